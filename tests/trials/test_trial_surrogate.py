"""The surrogate's estimates against exact scores, and what the search makes of its moves and crosses."""

import numba
import numpy as np
import pytest
from trials.tasks import JOBS, job, simple, space

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.trials.active import TangentPoints
from distsearch.fmri.designs.trials.move_probabilities import MoveProbabilities
from distsearch.fmri.designs.trials.surrogate import TrialSurrogate
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.trials import moves
from distsearch.fmri.kernels.trials.event_table import KIND, NEW, lay_out_stretches
from distsearch.fmri.kernels.trials.moves import MOVED, PAUSE_SWAP, REVERSE, ROWS, SPENT, propose_trials
from distsearch.fmri.kernels.trials.surrogate import estimate, finish_estimate, load_surrogate
from distsearch.fmri.model.parameters import Grid
from distsearch.job.read import load_study


def longer(name, times):
    fields = JOBS[name] | {"constraints": {}}
    groups = [group | {"count": (np.array(group["count"]) * times).tolist()} for group in fields["trials"]]
    return fields | {"trials": groups}


@numba.njit
def estimated(templates, rules, order, drawn, stream, kind, surrogate, table):
    """The surrogate's estimate for a move of this kind, which the table's new side then holds."""
    load_surrogate(templates, surrogate, table)
    stretches = drawn.stretches[: propose_trials(templates, rules, order, drawn, table.genes, stream, kind)]
    lay_out_stretches(templates, table, stretches)
    gain = estimate(templates, surrogate, table, stretches)[0]
    finish_estimate(surrogate, False)
    return gain


FREE = simple(60, {"iti": {"min": 1.0, "mean": 2.0, "max": 6.0}})
OUTCOMES, SWITCHES = longer("outcomes and modulators", 6), longer("switches and a matrix", 4)
OFFERS = {
    "names": "offer",
    "count": 60,
    "events": [{"name": "offer", "duration": 1.0, "modulators": "gain"}],
    "values": {"gain": [1, 2, 5, 9]},
}
MOVES = [
    *((name, FREE) for name in ("FAR_KINDS", "NEAR_KINDS", "PAUSE_SWAP", "PAUSE_SHARE", "ROTATE", "REVERSE", "TWINS")),
    *((name, OUTCOMES) for name in ("FAR_KINDS", "ROWS", "PAUSE_SWAP", "REVERSE")),
    ("ROWS_ACROSS_RUNS", job([OFFERS], {"runs": 2})),
    *((name, SWITCHES) for name in ("NEAR_KINDS", "ROTATE")),
    ("ROTATE", FREE | {"analysis": {"model": "spm"}}),
    ("FAR_KINDS", OUTCOMES | {"analysis": {"model": "glover + derivative"}}),
    ("REJOIN", simple(60, constraints={"balanced_transitions": "run"})),
]


def test_every_kind_of_move_is_tried():
    assert {getattr(moves, name) for name, _ in MOVES} == set(range(moves.MOVE_KINDS))


@pytest.mark.parametrize(("name", "fields"), MOVES, ids=[name for name, _ in MOVES])
def test_the_surrogate_foretells_what_a_move_does_to_phi(name, fields):
    trials, rng = space(fields), np.random.default_rng(0)
    genomes, genes = trials.genomes, trials.genomes.random(rng)
    scorer = trials.scorer(Grid.at(np.array([0.3, 6.0, 0.0, *np.ones(trials.model.regressors)])))
    before, first = np.log(scorer.phi(genes).item()), np.zeros(1, int)
    surrogate = TrialSurrogate(scorer)
    surrogate.follow(TangentPoints(first, scorer.latest_grams(first), scorer.grid.thetas, np.ones(1)))
    drawing = genomes.shuffler.loaded(genes[:, KIND])[0], MoveProbabilities(genomes).moves(True), new_stream(rng)
    table, sums, pairs = scorer.new_table(), scorer.new_sums(1, 1), []
    while len(pairs) < 40:
        scorer.load(genes, scorer.hrf, sums, table, 0, 1)
        gain = estimated(
            genomes.templates, genomes.shuffler.rules, *drawing, getattr(moves, name), surrogate.tables, table
        )
        if not np.isnan(gain) and (table.genes[NEW] != genes).any():
            pairs.append((gain, np.log(scorer.phi(table.genes[NEW].copy()).item()) - before))
    gains, exact = np.transpose(pairs)
    assert np.std(gains - exact) < 0.35 * np.std(exact)


def test_a_move_that_pays_is_drawn_more_and_none_is_given_up():
    probabilities = MoveProbabilities(space(simple()).genomes)
    first = probabilities.moves(loose=False)
    first.record[:, SPENT], first.record[REVERSE, MOVED] = 1e6, 1e4
    before, after = np.bincount(first.kinds), np.bincount(probabilities.moves(loose=False).kinds)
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
