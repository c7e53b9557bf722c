from itertools import groupby

import numpy as np
import pytest
from cases import all_designs, experiment
from hypothesis import given, settings
from hypothesis import strategies as st

from distsearch import InputError
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.slots.annealing import CoolingSchedule, SlotAnnealer
from distsearch.fmri.designs.slots.constraints import Constraints, check_feasible
from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid


def keeps(limits, timing, design):
    """The constraints as the manual words them."""
    slots = [slot for slot, label in enumerate(design) if label]
    labels = [int(design[slot]) for slot in slots]
    if limits.counts and tuple(labels.count(q + 1) for q in range(timing.types)) != limits.counts:
        return False
    if limits.max_repeats and any(len(list(streak)) > limits.max_repeats for _, streak in groupby(labels)):
        return False
    for label, early, late in zip(labels, slots, slots[1:], strict=False):
        gap = (late - early) * timing.isi
        if gap < limits.min_gap or gap > (limits.max_gap or gap):
            return False
        if gap < timing.durations[label - 1] and not limits.allow_overlap:
            return False
    return not (labels and (labels[0] in limits.not_first or labels[-1] in limits.not_last))


@st.composite
def constrained(draw, slots, most_count, counted=True):
    types = draw(st.integers(1, 3))
    barred = st.sets(st.integers(1, types), max_size=types - 1).map(tuple)
    durations = [draw(st.sampled_from([0.0, 0.0, 3.0])) for _ in range(types)]
    limits = Constraints(
        counts=tuple(draw(st.integers(1, most_count)) for _ in range(types)) if counted else None,
        max_repeats=draw(st.sampled_from([None, 1, 2, 3])),
        min_gap=draw(st.sampled_from([0.0, 0.0, 3.0])),
        max_gap=draw(st.sampled_from([None, 4.0, 9.0])),
        allow_overlap=draw(st.booleans()),
        not_first=draw(barred),
        not_last=draw(barred),
    )
    return limits, experiment(types, slots, isi=2.0, durations=durations)


def is_feasible(limits, timing):
    try:
        check_feasible(limits, timing)
    except InputError:
        return False
    return True


@settings(max_examples=300)
@given(constrained(slots=8, most_count=4))
def test_constraints_are_refused_exactly_when_no_design_meets_them(case):
    limits, timing = case
    designs = all_designs(timing.types, 8)
    for label, count in enumerate(limits.counts, 1):
        designs = designs[(designs == label).sum(axis=1) == count]
    assert is_feasible(limits, timing) == any(keeps(limits, timing, design) for design in designs)


@settings(max_examples=200)
@given(constrained(60, 22) | constrained(10, 4) | constrained(60, 0, counted=False))
def test_every_way_to_make_a_design_keeps_the_constraints(case):
    limits, timing = case
    if not is_feasible(limits, timing):
        return
    rng, designs = np.random.default_rng(0), DesignClass(timing, limits)
    wrecks = [rng.integers(0, timing.types + 1, timing.slots), np.zeros(timing.slots), np.ones(timing.slots)]
    made = [designs.immigrant(rng) for _ in range(30)] + [designs.repair(w.astype(np.int8), rng) for w in wrecks]
    assert all(keeps(limits, timing, design) for design in made)
    assert not any(limits.broken_by(timing.events(design)[0]) for design in made)
    assert bool(limits.broken_by(timing.events(wrecks[0])[0])) != keeps(limits, timing, wrecks[0])

    grid = Grid(np.array([0.3]), np.array([[6.0, 0.0]]), np.ones((1, timing.types)))
    annealer = SlotAnnealer(Objective(SlotScorer(Model(timing), grid)), designs)
    for start in made[:3]:
        assert keeps(limits, timing, annealer.run(start, CoolingSchedule(1.0, 0.1, 5, 1), rng).design)


def test_a_valid_design_needs_no_repair():
    rng = np.random.default_rng(0)
    designs = DesignClass(experiment(2, 90, isi=1.0), Constraints((12, 8), 2, min_gap=2.0, max_gap=7.0, not_last=(1,)))
    for design in (designs.random(rng) for _ in range(20)):
        assert np.array_equal(designs.repair(design, rng), design)


def test_a_repeat_limit_allows_that_many_and_rests_do_not_end_a_streak():
    timing, limits = experiment(2, 8), Constraints(max_repeats=3)
    assert not limits.broken_by(timing.events(np.array([1, 1, 1, 2, 0, 0, 0, 0]))[0])
    assert limits.broken_by(timing.events(np.array([1, 1, 0, 1, 0, 1, 2, 0]))[0]) == ["max_repeats"]


@pytest.mark.parametrize(
    ("limits", "arithmetic"),
    [
        (Constraints((10, 10), min_gap=8.0), r"10 x 2 \+ 10 x 2 slots.* 39 slots \(156 s\), and there are 30"),
        (Constraints((20, 4), max_repeats=3), "4 other trials cut 'a' into at most 5 streaks of 3, room for 15"),
        (Constraints(min_gap=5.0, max_gap=7.0), "2 x 4 = 8 s apart, which is more than max_gap = 7"),
        (Constraints((5, 4), max_repeats=1, not_first=(1,)), "starts or ends on a barred condition"),
    ],
)
def test_a_refusal_shows_the_arithmetic(limits, arithmetic):
    with pytest.raises(InputError, match=arithmetic):
        check_feasible(limits, experiment())
