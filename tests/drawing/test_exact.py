"""Draws against the exact distribution, on jobs whose every design can be listed."""

from dataclasses import replace

import numpy as np
import pytest
from drawing.listing import JOBS, agreement, counts_of, listed

from distsearch.fmri.drawing import sampler as sampling
from distsearch.fmri.drawing.budget import best_guess, surprise_of
from distsearch.fmri.drawing.drawer import CHAINS, Drawer, begin
from distsearch.fmri.drawing.sampler import Tilt
from distsearch.fmri.drawing.state import DONE
from distsearch.fmri.kernels.trials import moves, reversible

pytestmark = pytest.mark.usefixtures("few_random_designs")
UNLIKELY = 1e-4


def cooled(request):
    cooling = begin(request)
    drawer = Drawer(request, cooling)
    while cooling.stage != DONE:
        cooling = drawer.after_round(cooling, [drawer.run_chain(cooling, chain) for chain in range(CHAINS)])
    return drawer, cooling


def cells_of(drawer, designs):
    effects = drawer.effects.effects
    places = [(effects.place_shares(each[None, :, 0]) * effects.runs_at).ravel() for each in designs]
    return np.hstack([effects.values(drawer.effects.orders(designs)), places])


def exact_chances(drawer, designs, tilt):
    """Each design is scored from nothing, and its cells and its limits by other code than the chain's."""
    sampler = drawer.sampler
    weights = np.array([tilt.beta * sampler.criterion.level(each) if tilt.beta else 0.0 for each in designs])
    if len(tilt.multipliers):
        weights += cells_of(drawer, designs) @ tilt.multipliers
    is_within = np.array([not drawer.request.genomes.predictability.excess(each) for each in designs])
    if sampler.limits:
        is_within &= sampler.limits.excess(drawer.effects.orders(designs)) <= 0
    chances = np.exp(weights - weights.max()) * is_within
    return chances / chances.sum()


def nats_of(chances):
    return (chances * np.log(np.maximum(chances, 1e-300) * len(chances))).sum()


@pytest.mark.parametrize("name", JOBS)
def test_the_frequencies_and_the_bits_are_the_exact_ones(name):
    request, designs = listed(name)
    drawer, cooling = cooled(replace(request, goes_beyond=False))
    chances = exact_chances(drawer, designs, cooling.chosen)
    assert cooling.slack == 0
    assert nats_of(chances) == pytest.approx(cooling.spent.nats, abs=4 * cooling.spent.error + 0.02)
    assert nats_of(chances) > 0.5 * request.nats
    is_spent_by_the_limits = cooling.curve[0].nats > 0.9 * request.nats
    assert is_spent_by_the_limits or nats_of(chances) < 1.05 * request.nats
    start, rng = designs[chances.argmax()], np.random.default_rng(1)
    found = drawer.sampler.run(request.genomes, start, rng, 1500, 8 * cooling.sweep, cooling.chosen, 0.0)
    counts = counts_of(found.genes, designs)
    assert agreement(counts, chances) > UNLIKELY
    assert agreement(counts, exact_chances(drawer, designs, Tilt()) + 1e-12) < UNLIKELY or is_spent_by_the_limits


@pytest.mark.parametrize(
    ("name", "move"),
    [
        ("repeats and ends", moves.FAR_KINDS),
        ("unequal trials", moves.FAR_KINDS),
        ("kinds and pauses", moves.NEAR_KINDS),
        ("kinds and pauses", moves.PAUSE_SWAP),
        ("unequal trials", moves.PAUSE_SWAP),
        ("modulators", moves.ROWS),
        ("unequal trials", moves.ROTATE),
        ("kinds and pauses", moves.REVERSE),
        ("balanced transitions", moves.REJOIN),
        ("balanced transitions", reversible.LOOPS),
        ("couples", reversible.COUPLES),
        ("unequal couples", reversible.COUPLES),
    ],
)
def test_each_move_alone_keeps_the_distribution_among_the_designs_that_it_reaches(name, move, monkeypatch):
    request, designs = listed(name)
    cooling = begin(request)
    drawer = Drawer(
        replace(request, is_balanced=True), replace(cooling, weights=0.4 ** np.arange(len(cooling.weights)))
    )
    rng = np.random.default_rng(2)
    levels = [drawer.sampler.criterion.level(each) for each in designs]
    tilt = Tilt(
        0.5 / np.std([level for level in levels if level > -np.inf]),
        0.15 * rng.normal(size=cells_of(drawer, designs[:1]).shape[1]),
    )
    chances = exact_chances(drawer, designs, tilt)
    monkeypatch.setattr(sampling, "move_kinds", lambda _: np.array([move]))
    found = drawer.sampler.run(request.genomes, designs[chances.argmax()], rng, 1200, 250, tilt, 0.0)
    counts = counts_of(found.genes, designs)
    assert (counts > 0).sum() >= 4
    assert agreement(counts, chances * (counts > 0)) > UNLIKELY


def test_whole_draws_from_new_shuffles_have_the_exact_frequencies():
    request, designs = listed("predictability", 0.4)
    drawer, cooling = cooled(replace(request, goes_beyond=False))
    counts = counts_of([drawer.draw(cooling, number, request.genomes) for number in range(200)], designs)
    assert agreement(counts, exact_chances(drawer, designs, cooling.chosen)) > UNLIKELY
    assert agreement(counts, exact_chances(drawer, designs, Tilt())) < UNLIKELY


def test_balanced_draws_have_the_cells_of_shuffles_and_still_gain():
    request, designs = listed("kinds and pauses")
    shifts = {}
    for is_balanced in (False, True):
        drawer, cooling = cooled(replace(request, is_balanced=is_balanced, goes_beyond=False))
        chances, cells = exact_chances(drawer, designs, cooling.chosen), cells_of(drawer, designs)
        shifts[is_balanced] = (abs(chances @ cells - cells.mean(axis=0)) / (cells.std(axis=0) + 1e-9)).max()
    values = np.array([request.objective.value(each) for each in designs])
    assert shifts[True] < 0.12 < 0.4 < shifts[False]
    assert nats_of(chances) == pytest.approx(cooling.spent.nats, abs=4 * cooling.spent.error + 0.02)
    assert cooling.spent.value == pytest.approx(chances @ values, rel=0.05)
    assert chances @ values > values.mean()


def test_the_curve_beyond_the_budget_has_the_exact_gain_for_its_bits():
    request, designs = listed("two runs")
    drawer, cooling = cooled(request)
    values = np.array([request.objective.value(each) for each in designs])
    exact = [exact_chances(drawer, designs, cooling.chosen.times(factor)) for factor in (0, *np.geomspace(0.1, 50, 30))]
    assert cooling.curve[-1].nats > 2 * request.nats
    for rung in cooling.curve:
        expected = np.interp(rung.nats, list(map(nats_of, exact)), np.array(exact) @ values)
        assert rung.value == pytest.approx(expected, rel=0.04)


def test_chains_that_cannot_reach_each_other_are_noticed(monkeypatch):
    request, _ = listed("kinds and pauses")
    assert cooled(request)[1].spent.disagreement < 1.1
    monkeypatch.setattr(sampling, "move_kinds", lambda _: np.array([moves.PAUSE_SWAP]))
    assert cooled(request)[1].spent.disagreement > 1.1


@pytest.mark.parametrize("name", ["outcomes", "two runs", "blocks", "repeats and ends", "distances", "switches"])
def test_a_shuffles_entropy_is_that_of_the_list_or_a_little_more(name):
    request, designs = listed(name)
    exact = np.log2(len(designs)) / designs.shape[1]
    assert exact - 0.01 < surprise_of(request.genomes.shuffler).entropy < 1.35 * exact + 0.01


def test_the_best_guess_spends_just_the_bits():
    rate = best_guess(0.5, 0.144)
    assert 1 + rate * np.log2(rate) + (1 - rate) * np.log2(1 - rate) == pytest.approx(0.144, abs=1e-4)
    assert (best_guess(0.3, 0.0), best_guess(0.5, 1.0)) == (0.3, 1.0)
