import dense
import numpy as np
import pytest
from cases import all_designs, experiment, models, random_design, random_grid
from hypothesis import given
from hypothesis import strategies as st

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.slots.active import ActiveSet, OneScenarioSet
from distsearch.fmri.designs.slots.annealing import CoolingSchedule, SlotAnnealer
from distsearch.fmri.designs.slots.band import empty_quadratic
from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.fmri.designs.slots.problem import NonlinearProblem
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.slots.anneal import Stage, run_stage
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, ParameterSpace, hemisphere
from distsearch.search import MEMETIC, Plan, Stopping, evolve

generators = st.integers(0, 2**32).map(np.random.default_rng)


@given(models(durations=(0.0, 1.0)), generators)
def test_running_sums_match_fresh_ones_after_many_moves(model, rng):
    scorer, designs = SlotScorer(model, random_grid(model, rng)), DesignClass(model.experiment)
    scenarios, directions = np.indices(scorer.grid.shape).reshape(2, -1)
    active, start = ActiveSet(scorer, scenarios, scorer.grid.thetas[directions]), random_design(model, rng)
    active.aim(np.ones(len(scenarios)), np.full(len(scenarios), scorer.phi(start).min()))
    active.set_weights()
    design = start.copy()
    active.load(design)
    _, scored, accepted = run_stage(
        active.blocks, active.sums, model.sweep(), active.soft_min, empty_quadratic(model, 0), designs.moves(),
        designs.rules, Stage(0.01, 4, np.inf, 10**6, 100, 100), new_stream(rng), design, design.copy(),
    )  # fmt: skip
    assert 10 < accepted < scored
    fresh = scorer.grams(design).repeat(len(scorer.grid.thetas), axis=0)
    assert np.abs(active.grams() - fresh).max() < 1e-10 * np.abs(fresh).max()


@given(models(), generators)
def test_the_surrogates_gradient_predicts_a_small_change(model, rng):
    grid = random_grid(model, rng)
    scorer = SlotScorer(model, grid)
    thetas, gram = grid.thetas, scorer.grams(random_design(model, rng))[0]
    change = 1e-6 * scorer.grams(random_design(model, rng))[0]

    def log_phi(gram, theta):
        amplitudes = np.kron(np.eye(len(theta)), [[1], [0], [0]])
        slopes = np.kron(theta[:, None], [[0, 0], [1, 0], [0, 1]])
        cross = amplitudes.T @ gram @ slopes
        matrix = amplitudes.T @ gram @ amplitudes - cross @ np.linalg.pinv(slopes.T @ gram @ slopes) @ cross.T
        return np.log(dense.criterion(model, matrix))

    gradients = model.log_phi_gradients(np.array([gram] * len(thetas)), thetas)
    actual = [log_phi(gram + change, theta) - log_phi(gram, theta) for theta in thetas]
    assert (gradients * change).sum(axis=(1, 2)) == pytest.approx(actual, rel=1e-3)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize(("types", "slots", "optimality"), [(1, 12, "A"), (2, 8, "A"), (2, 8, "D")])
def test_the_search_finds_the_optimum_that_brute_force_finds(types, slots, optimality, average):
    model = Model(experiment(types, slots, isi=6.0, lead_out=10.0), optimality=optimality)
    grid = ParameterSpace().grid(1.5, hemisphere(types, 0.1))
    objective = Objective(SlotScorer(model, grid), weights=np.full(grid.shape, 1 / grid.size) if average else None)
    problem = NonlinearProblem(objective, DesignClass(model.experiment))
    *_, last = evolve(problem, Plan(breeding=MEMETIC, stopping=Stopping(6)))
    assert last.best_fitness == pytest.approx(max(map(objective.value, all_designs(types, slots))), rel=1e-12)
    reference = dense.phi(model, last.best, grid)
    assert last.best_fitness == pytest.approx(reference.mean() if average else reference.min(), rel=1e-9)


@pytest.mark.parametrize("optimality", "AD")
def test_worse_directions_between_a_coarse_grids_are_found_and_real(optimality):
    rng, model = np.random.default_rng(0), Model(experiment(6, 42, isi=5.0), optimality=optimality)
    design, grid = random_design(model, rng), ParameterSpace().grid(3.0, hemisphere(6, 0.1))
    survey = Objective(SlotScorer(model, grid), between=True).survey(design)
    sampled = SlotScorer(model, grid.with_thetas(rng.normal(size=(200_000, 6)))).phi(design).min()
    assert survey.value < sampled < SlotScorer(model, grid).phi(design).min()
    worst = survey.thetas[survey.values.min(axis=0).argmin()]
    assert survey.value == pytest.approx(dense.phi(model, design, grid.with_thetas(worst)).min(), rel=1e-9)


def test_a_floor_never_changes_a_value_above_it():
    rng, model = np.random.default_rng(0), Model(experiment())
    grid = ParameterSpace(rho=(0.0, 0.2)).grid(0.5, hemisphere(2, 0.1))
    objective = Objective(SlotScorer(model, grid), rng.uniform(1, 2, grid.shape))
    for design in (random_design(model, rng) for _ in range(10)):
        exact = objective.value(design)
        assert objective.value(design, floor=exact) == exact
        assert exact <= objective.value(design, floor=1.2 * exact) < 1.2 * exact


@pytest.mark.parametrize(("types", "slots"), [(2, 41), (3, 40), (4, 40)])
def test_annealing_stays_in_the_cyclic_class(types, slots):
    rng, model = np.random.default_rng(0), Model(experiment(types, slots))
    designs = DesignClass(model.experiment, cyclic=True)
    objective = Objective(SlotScorer(model, ParameterSpace().grid(1.5, np.ones((1, types)))))
    start = designs.expand(designs.random(rng))
    found = SlotAnnealer(objective, designs).run(start, CoolingSchedule(0.1, 0.01, 20, 2), rng)
    assert found.value > objective.value(start)
    early, late = found.design[: slots - designs.length], found.design[designs.length :]
    assert np.array_equal(late, np.where(early > 0, early % types + 1, 0))


@given(models(durations=(0.0, 1.0)), generators)
def test_one_scenarios_packed_sums_anneal_as_the_full_ones_do_to_the_bit(model, rng):
    point = random_grid(model, rng).points(0)
    start, ends = random_design(model, rng), []
    for kind in (ActiveSet, OneScenarioSet):
        made = []

        def recorded(*arguments, kind=kind, made=made):
            made.append(kind(*arguments))
            return made[-1]

        annealer = SlotAnnealer(Objective(SlotScorer(model, Grid.at(point))), DesignClass(model.experiment), recorded)
        found = annealer.run(start, CoolingSchedule(0.1, 0.01, effort=20, checks=1), np.random.default_rng(0))
        ends.append([found.design, found.moves, made[0].sums.gram, made[0].drifts()])
    assert ends[0][1].all()
    for full, packed in zip(*ends, strict=True):
        np.testing.assert_array_equal(full, packed)
