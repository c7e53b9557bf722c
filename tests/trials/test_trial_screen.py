"""The screen's estimates against exact scores, and what the search makes of its moves and crosses."""

import numba
import numpy as np
import pytest
from trials.tasks import JOBS, simple, space

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.trials.active import Pressing
from distsearch.fmri.designs.trials.move_probabilities import MoveProbabilities
from distsearch.fmri.designs.trials.surrogate import TrialScreen
from distsearch.fmri.kernels.trials.event_table import NEW, lay_out
from distsearch.fmri.kernels.trials.moves import MOVED, PAUSE_SWAP, REVERSE, ROWS, SPENT
from distsearch.fmri.kernels.trials.surrogate import estimate, load_screen
from distsearch.fmri.model.parameters import Grid
from distsearch.formats.job.read import load_study


def longer(name, times):
    fields = JOBS[name] | {"constraints": {}}
    groups = [group | {"count": (np.array(group["count"]) * times).tolist()} for group in fields["trials"]]
    return fields | {"trials": groups}


@numba.njit
def estimated(templates, screen, laid, stretches):
    load_screen(templates, screen, laid)
    return estimate(templates, screen, laid, stretches)


@pytest.mark.parametrize(
    "fields", [simple(40), longer("outcomes and modulators", 6), longer("switches and a matrix", 4)], ids=range(3)
)
def test_the_screen_foretells_what_a_move_does_to_phi(fields):
    trials, rng = space(fields), np.random.default_rng(0)
    templates, genes = trials.genomes.templates, trials.genomes.random(rng)
    scorer = trials.scorer(Grid.at(np.array([0.3, 6.0, 0.0, *np.ones(trials.model.regressors)])))
    before, first = np.log(scorer.phi(genes).item()), np.zeros(1, int)
    tangent = Pressing(first, scorer.latest_grams(first), scorer.grid.thetas, np.ones(1))
    laid, sums, pairs = scorer.new_laid(), scorer.new_sums(1, 1), []
    for low in rng.integers(trials.task.spans[0].stop - 12, size=40):
        (screen := TrialScreen(scorer)).follow(tangent)
        scorer.load(genes, scorer.sampler, sums, laid, 0, 1)
        laid.genes[NEW, low : low + 3] = genes[low : low + 3][::-1]
        lay_out(templates, laid, low, low + 4)
        gain = estimated(templates, screen.tables, laid, np.array([[low, low + 4]]))[0]
        pairs.append((gain, np.log(scorer.phi(laid.genes[NEW].copy()).item()) - before))
    gains, exact = np.transpose(pairs)
    assert np.std(gains - exact) < 0.35 * np.std(exact)


def test_a_move_that_pays_is_drawn_more_and_none_is_given_up():
    menu = MoveProbabilities(space(simple()).genomes)
    first = menu.moves(loose=False)
    first.record[:, SPENT], first.record[REVERSE, MOVED] = 1e6, 1e4
    before, after = np.bincount(first.menu), np.bincount(menu.moves(loose=False).menu)
    assert after[REVERSE] > 5 * before[REVERSE]
    assert 0 < after[PAUSE_SWAP] < before[PAUSE_SWAP]
    assert after[ROWS] == before[ROWS] == 0


def test_a_cross_takes_the_better_runs_of_both_parents():
    trials, rng = load_study(simple(experiment={"runs": 2})).designs, np.random.default_rng(0)
    objective = Objective(trials.scorer(Grid.at(np.array([0.3, 6.0, 0.0, 0.0, 0.0]))))
    problem = trials.problem(objective)
    twice = [np.tile(trials.random(rng).reshape(2, -1)[0], 2) for _ in range(20)]
    poor, good = (pick(twice, key=objective.value).reshape(2, -1)[0] for pick in (min, max))
    child = problem.cross_genomes(np.hstack([good, poor]), np.hstack([poor, good]), rng)
    assert np.array_equal(child, np.hstack([good, good]))
