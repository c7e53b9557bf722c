from dataclasses import replace

import dense
import numpy as np
import pandas as pd
import pytest
from cases import experiment, models, random_design, random_grid
from hypothesis import given
from hypothesis import strategies as st

from distsearch.fmri.designs.slots.scorer import SlotScorer, slot_sampling
from distsearch.fmri.designs.slots.traditional import block_design
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, INVERSE_LOGIT
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, ParameterSpace
from distsearch.fmri.model.scorer import EventScorer

generators = st.integers(0, 2**32).map(np.random.default_rng)


@given(models(), generators)
def test_impulses_agree_with_the_dense_reference(model, rng):
    design, grid = random_design(model, rng), random_grid(model, rng)
    assert SlotScorer(model, grid).phi(design) == pytest.approx(dense.phi(model, design, grid), rel=1e-9)


@given(models(durations=(0.0, 0.3, 2.2, 9.0)), generators, st.sampled_from([DOUBLE_GAMMA, INVERSE_LOGIT]))
def test_lasting_stimuli_agree_with_the_dense_reference(model, rng, family):
    model = replace(model, family=family, experiment=replace(model.experiment, slots=24))
    design, grid = random_design(model, rng), random_grid(model, rng)
    grid = Grid(grid.rhos[:1], grid.shapes[:1], grid.thetas)
    assert SlotScorer(model, grid).phi(design) == pytest.approx(dense.phi(model, design, grid), rel=1e-6)


@given(models(durations=(0.0, 2.0)), generators)
def test_events_of_any_time_weight_and_run_length_agree_with_the_dense_reference(model, rng):
    runs = [
        Events(
            rng.uniform(-5, 125, count),
            rng.choice([0.0, 1.3, rng.uniform(0, 20)], count),
            1 + np.arange(count) % model.regressors,
            rng.normal(size=count),
            round(seconds / model.experiment.tr),
        )
        for count, seconds in ((20, 150), (13, 110), (0, 60))
    ]
    grid = random_grid(model, rng)
    grid = Grid(grid.rhos[:1], grid.shapes[:1], grid.thetas)
    assert EventScorer(model, runs).phi(grid) == pytest.approx(dense.phi(model, runs, grid), rel=1e-6)


@given(models(), generators)
def test_lemma_1_no_direction_is_easier_than_zero(model, rng):
    phi = SlotScorer(model, random_grid(model, rng)).phi(random_design(model, rng))
    assert (phi[:, 1:] > 0).all()
    assert (phi[:, 1:] <= phi[:, :1]).all()


@given(models(), generators, st.sampled_from([-3.0, -1.0, 0.01, 250.0]))
def test_lemma_2_only_the_direction_matters(model, rng, factor):
    design, grid = random_design(model, rng), random_grid(model, rng)
    scaled = dense.phi(model, design, grid.with_thetas(factor * grid.thetas))
    assert SlotScorer(model, grid).phi(design) == pytest.approx(scaled, rel=1e-8)


@given(models(durations=(0.0, 2.0), symmetric=True), generators)
def test_lemma_a1_relabelling_design_and_direction_together_changes_nothing(model, rng):
    design, grid = random_design(model, rng), random_grid(model, rng)
    order = rng.permutation(model.experiment.types)
    relabelled = SlotScorer(model, grid).phi(np.append(0, order + 1)[design])
    assert SlotScorer(model, grid.with_thetas(grid.thetas[:, order])).phi(design) == pytest.approx(relabelled, rel=1e-9)


@pytest.mark.parametrize("optimality", "AD")
@pytest.mark.parametrize("design", [[0] * 30, [1, 0] * 15, [1, 0] * 14 + [0, 2]], ids=["empty", "no b", "b unseen"])
def test_a_singular_design_scores_zero(design, optimality):
    model = Model(experiment(isi=2.0), optimality=optimality)
    assert not SlotScorer(model, random_grid(model, np.random.default_rng(0))).phi(np.array(design)).any()


def test_a_design_can_be_regular_at_zero_alone():
    model, design = Model(experiment(1)), np.array([0] * 29 + [1])  # one scan sees its one trial
    grid = Grid(np.array([0.3]), np.array([[6.0, 0.0]]), np.array([[0.0], [1.0]]))
    phi = SlotScorer(model, grid).phi(design)
    assert phi[0, 0] == pytest.approx(dense.phi(model, design, grid)[0, 0])
    assert phi[0, 0] > 0 == phi[0, 1]


@pytest.mark.parametrize(("types", "slots", "known"), [(1, 255, 42.89), (2, 242, 11.12), (3, 255, 4.67)])
def test_blocks_of_four_score_their_known_values(types, slots, known):
    phi = SlotScorer(Model(experiment(types, slots)), ParameterSpace().fine_grid(types)).phi(
        block_design(types, slots, 4)
    )
    assert phi.min() == pytest.approx(known, abs=0.005)


def test_decimal_times_fall_on_the_right_side_of_a_boundary():
    timing = experiment(1, slots=25, isi=2.04, tr=0.68)  # 25 * 2.04 / 0.68 is 74.999... in floats
    assert timing.scans == 75
    assert slot_sampling(timing).first_scan[0].tolist() == list(range(0, 75, 3))


@pytest.mark.parametrize("duration", [0.0, 2.2])
@pytest.mark.filterwarnings("ignore:.*null duration")
def test_regressors_agree_with_nilearn(duration):
    from nilearn.glm.first_level import make_first_level_design_matrix

    model = Model(experiment(2, 60, isi=3.0, tr=0.68, durations=duration, lead_in=4.0))
    (run,) = model.experiment.events(random_design(model, np.random.default_rng(0)))
    events = pd.DataFrame({"onset": run.onsets, "duration": run.durations, "trial_type": run.labels})
    times = 0.68 * np.arange(model.experiment.scans)
    theirs = make_first_level_design_matrix(times, events, "spm", drift_model=None, oversampling=200)
    ours = dense.regressors(model, [run], (6.0, 0.0))[:, :, 0]
    for column in range(2):
        assert np.corrcoef(theirs.iloc[:, column], ours[:, column])[0, 1] > 0.9999
