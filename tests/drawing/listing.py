"""Jobs that are small enough to list every design, and the exact distribution over such a list."""

from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.stats import chi2

from distsearch.fmri.criteria import Findings
from distsearch.fmri.drawing.drawer import Request
from distsearch.job.read import load_study


def _job(trials, iti=2.0, experiment=None, **sections):
    timing = {"tr": 1.0, "lead_out": 14.0, "iti": iti} | (experiment or {})
    return {"experiment": timing, "trials": trials, "analysis": {"model": "spm"}} | sections


def _kinds(names, count, **more):
    return [{"names": list(names), "count": count, "duration": 1.0} | more]


_DIFFERENCE = {"contrasts": ["a - b"]}
_WAIT = [{"name": "cue", "duration": 1.0, "pause": [1.0, 3.0]}, {"name": "go", "duration": 0.5}]
_STAKES = {"events": [{"name": "{trial}", "duration": 1.0, "modulators": ["stake"]}], "values": {"stake": [1, 2, 4, 9]}}
_FEEDBACK = {"outcomes": {"hit": 0.7, "miss": 0.3}, "events": [{"name": "{trial}_{outcome}", "duration": 1.0}]}
_COUPLES = {"partners": [{"first": first, "then": then, "after": [1, 3]} for first, then in ("ac", "bd")]}
JOBS = {
    "kinds and pauses": _job(_kinds("ab", [3, 2]), [1.0, 1.0, 4.0], objective=_DIFFERENCE),
    "unequal trials": _job([*_kinds("a", 2), {"names": "b", "count": 2, "events": _WAIT}], [1.0, 5.0]),
    "modulators": _job([{"names": ["a", "b"], "count": 2} | _STAKES], 4.0),
    "outcomes": _job([{"names": ["a", "b"], "count": 4} | _FEEDBACK]),
    "two runs": _job(_kinds("ab", [2, 3]), experiment={"runs": 2}, objective=_DIFFERENCE),
    "blocks": _job(_kinds("abc", 2), experiment={"blocks": 2, "rest": 6.0}),
    "nonlinear": _job(_kinds("ab", 4), 3.5, analysis={"model": "nonlinear"}),
    "prior": _job(_kinds("ab", 4), objective={"criterion": "bayesian"}),
    "repeats and ends": _job(
        _kinds("abc", [3, 2, 2]), constraints={"max_repeats": 2, "not_first": "c", "not_last": "a"}
    ),
    "neighbours and pins": _job(_kinds("abc", [3, 2, 2]), constraints={"not_next": [["a", "b"]], "pinned": {"3": "a"}}),
    "distances": _job(_kinds("ab", [9, 3]), constraints={"min_between": {"b": 2}, "max_between": {"b": 4}}),
    "switches": _job(_kinds("ab", 5), constraints={"switches": 4}),
    "balanced transitions": _job(_kinds("abc", [4, 3, 3]), constraints={"balanced_transitions": "run"}),
    "partners": _job(_kinds("abc", [2, 2, 3]), constraints={"partners": {"first": "a", "then": "b", "after": [1, 3]}}),
    "couples": _job(_kinds("abcd", 2), objective=_DIFFERENCE, constraints=_COUPLES),
    "unequal couples": _job([*_kinds("abc", 2), *_kinds("d", 2, duration=3.0)], constraints=_COUPLES),
    "predictability": _job(_kinds("ab", 5), objective=_DIFFERENCE, constraints={"max_predictability": 0.5}),
}


def _orders(counts):
    if not any(counts):
        return [()]
    left = (([*counts[:kind], count - 1, *counts[kind + 1 :]], kind) for kind, count in enumerate(counts) if count)
    return [(kind, *rest) for fewer, kind in left for rest in _orders(fewer)]


@cache
def listed(name, bits=0.15):
    """A job's request for draws, and (designs, trials, fields): every design that keeps its rules."""
    job = JOBS[name]
    study = load_study(job | {"constraints": {"max_predictability": 6} | job.get("constraints", {})})
    task, designs = study.designs.task, []
    rows = range(1, task.groups[0].rows + 1)
    for runs in product(*(_orders(counts.tolist()) for counts in task.ordering.counts)):
        if task.ordering.broken_by([list(run) for run in runs]):
            continue
        kinds = np.concatenate(runs)
        pools = [sorted(set(permutations(pool))) if np.ptp(pool) else [pool[0]] for pool in _pools(task)]
        for shown, *pauses in product(permutations(rows) if rows else [0], *pools):
            genes = np.zeros((len(kinds), 2 + task.step_pool.shape[1]), np.int32)
            genes[:, 0], genes[:, 1] = kinds, shown
            for pool, own in enumerate(pauses):
                genes[:, 2:][task.step_pool[kinds] == pool] = own
            designs.append(genes)
    return Request(study.criterion.objective(Findings()), study.designs.genomes, bits, seed=1), np.array(designs)


def _pools(task):
    return [pool if len(pool) else [0] for pool in task.pauses[0]]


def counts_of(samples, designs):
    """How often each design of the list was drawn. A design that is not on it is an error."""
    index = {each.tobytes(): at for at, each in enumerate(designs)}
    return np.bincount([index[each.tobytes()] for each in samples], minlength=len(designs))


def agreement(counts, chances):
    """The p-value of Pearson's test, with rare designs pooled with their neighbours in probability."""
    expected = counts.sum() * chances / chances.sum()
    assert not counts[expected == 0].any()
    order = np.argsort(expected)[(expected == 0).sum() :]
    bins = np.unique((np.cumsum(expected[order]) // 10).clip(1, counts.sum() // 10 - 1), return_inverse=True)[1]
    seen, due = np.bincount(bins, counts[order]), np.bincount(bins, expected[order])
    return chi2.sf(((seen - due) ** 2 / due).sum(), len(due) - 1)
