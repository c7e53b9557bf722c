from itertools import islice

import numpy as np
import pytest

from analysis.benchmark import tasks
from distsearch.formats.job.read import load_study

EVENTS = [{"name": "cue", "pause": [1, 2, 3], "modulators": ["size"]}, {"name": "{trial}", "duration": 1}]
JOB = {
    "experiment": {"tr": 2, "runs": 2, "iti": {"min": 1, "mean": 2, "max": 6}},
    "trials": [
        {"names": ["a", "b"], "count": 6, "events": EVENTS, "values": {"size": [1, 2, 4, 8]}},
        {"names": "catch", "run_counts": [2, 4], "duration": 1},
    ],
    "constraints": {"max_repeats": 3, "not_first": ["catch"]},
}


def test_the_rival_shuffles_keep_the_rules_the_limit_and_the_designs_pools(monkeypatch):
    monkeypatch.setattr(tasks, "PER_SPLIT", 10)
    monkeypatch.setattr(tasks, "PATIENCE", 300)
    trials, rng = load_study(JOB).designs, np.random.default_rng(0)
    like = trials.random(rng)
    pauses = np.flatnonzero(trials.genes(like)[:14, -1] > 1e6)[:2]
    trials.genes(like)[pauses, -1] += [100_000, -100_000]  # a pool that only the search would choose

    def pools(design):
        return [sorted(trial.events[-1].pause for trial in run.trials) for run in trials.planned(design)]

    assert pools(like) != pools(trials.random(rng))
    found = list(islice(tasks.unpredictable_shuffles(trials, like, rng), 20))
    assert len({np.concatenate(trials.orders(design)).tobytes() for design in found}) == 20
    for design in found:
        assert (trials.broken_by(design), pools(design)) == ([], pools(like))
        assert trials.describe(design)["predictability"] <= 0


@pytest.mark.parametrize(("limit", "patience", "count"), [(-1, 0.2, 0), ("none", 300, 3)])
def test_it_ends_where_no_shuffle_keeps_the_limit(monkeypatch, limit, patience, count):
    monkeypatch.setattr(tasks, "PATIENCE", patience)
    trials = load_study(JOB | {"constraints": {"max_predictability": limit}}).designs
    rng = np.random.default_rng(0)
    assert len(list(islice(tasks.unpredictable_shuffles(trials, trials.random(rng), rng), 3))) == count
