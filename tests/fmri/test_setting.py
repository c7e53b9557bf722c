import numpy as np
import pytest
from cases import random_design, random_grid, small_job

from distsearch import load_job
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.job.study.study import study_of


def setting(**sections):
    return study_of(load_job(small_job(**sections))).designs


@pytest.mark.parametrize(
    "change",
    [
        {"search": {"seed": 9, "islands": 3, "strategy": "cyclic"}},
        {"experiment": {"conditions": 2, "lead_out": 1.0}},  # too short for another scan
        {"hrf": {"time_to_peak": [5.0, 9.0]}},
        {"objective": {"contrasts": ["houses", "-faces"]}},
        {"constraints": {"min_gap": 6.0, "allow_overlap": True}},
    ],
)
def test_the_key_ignores_what_leaves_the_optima_alone(change):
    assert setting(**change).key() == setting().key()


CHANGES = [
    *({"experiment": {key: value}} for key, value in [("slots", 37), ("isi", 5.0), ("tr", 1.5), ("conditions", 3)]),
    *({"experiment": {key: value}} for key, value in [("durations", 1.0), ("lead_in", 1.0), ("lead_out", 4.0)]),
    {"experiment": {"run_offsets": [0.0, -1.0]}},
    {"experiment": {"durations": [1.0, 8.0]}},
    {"experiment": {"durations": [1.0, 8.0]}, "constraints": {"allow_overlap": True}},
    {"noise": {"drift_order": 1}},
    {"noise": {"high_pass": 128.0}},
    {"hrf": {"family": "inverse-logit"}},
    {"objective": {"optimality": "D"}},
    {"objective": {"contrasts": [[1, -1]]}},
    {"objective": {"contrasts": [[1, -1], [2, 0.3]], "optimality": "D"}},
    *({"constraints": {key: value}} for key, value in [("counts", 9), ("max_repeats", 2), ("min_gap", 7.0)]),
    *(
        {"constraints": {key: value}}
        for key, value in [("max_gap", 12.0), ("not_first", "faces"), ("not_last", "faces")]
    ),
]


def test_every_change_to_the_optima_changes_the_key():
    assert len({setting(**change).key() for change in [{}, *CHANGES]}) == len(CHANGES) + 1


@pytest.mark.parametrize("change", CHANGES)
def test_a_key_rebuilds_its_setting(change):
    given, rng = setting(**change), np.random.default_rng(0)
    rebuilt = SlotSpace.from_key(given.key())
    design, grid = random_design(given.model, rng), random_grid(given.model, rng)
    assert SlotScorer(rebuilt.model, grid).phi(design) == pytest.approx(
        SlotScorer(given.model, grid).phi(design), rel=1e-9
    )
    rules = (each.constraints.rules(each.model.experiment) for each in (given, rebuilt))
    assert all(np.array_equal(*pair) for pair in zip(*rules, strict=True))


@pytest.mark.parametrize(
    ("change", "culprit"),
    [
        ({"constraints": {"counts": [9, 9], "max_repeats": 2}, "experiment": {"durations": 2.0}}, None),
        ({"objective": {"contrasts": [[1, -1]]}}, None),
        ({"objective": {"contrasts": [[1, 0], [1, 1]], "optimality": "D"}}, None),
        ({"objective": {"contrasts": [[1, 0], [1, 1]]}}, "objective.contrasts"),
        ({"objective": {"contrasts": [[1, -1, 0]]}, "experiment": {"conditions": 3}}, "objective.contrasts"),
        ({"constraints": {"counts": [9, 8]}}, "constraints.counts"),
        ({"constraints": {"not_first": "faces"}}, "constraints.not_first"),
        ({"experiment": {"durations": [1.0, 2.0]}}, "experiment.durations"),
    ],
)
def test_symmetry_is_claimed_only_where_it_holds(change, culprit):
    assert setting(**change).asymmetry() == culprit
