"""A simulated participant who guesses each trial's kind: an online Bayesian mixture of context models.

It shares nothing with the tests of predictability, so it can find a pattern that a search has hidden from them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

DEPTH, FURTHEST = 4, 8  # the longest stretch of kinds that it remembers, and the furthest single one
PRIOR_TRIALS = 2.0  # trials' worth of belief that a context changes nothing
MEMORY = 200  # trials over which a context's record fades
PAUSE_CLASSES = 3


def share_guessed(kinds: Sequence[np.ndarray], pauses: Sequence[np.ndarray]) -> float:
    """The share of trials guessed, given each run's kinds (from 0) and the pause before each trial.

    It knows how common each kind is. Each context, such as the last two kinds, predicts from what has followed it in
    all runs so far, and is weighted by how well it has predicted. A tie is a guess at random.
    """
    present, truth = np.unique(np.concatenate(kinds), return_inverse=True)
    seen = np.eye(len(present))[truth]
    trials = np.arange(len(truth))
    runs = np.split(truth, np.cumsum([len(run) for run in kinds])[:-1])
    classes = _classes(pauses)
    contexts = np.hstack([list(_contexts(run, each, len(present))) for run, each in zip(runs, classes, strict=True)])
    usual = seen.mean(axis=0)
    forecasts = np.array([np.broadcast_to(usual, seen.shape), *(_forecast(each, seen, usual) for each in contexts)])
    fading = (1 - 1 / MEMORY) ** trials
    record = np.zeros((len(forecasts), len(trials)))  # each context's log-likelihood before each trial
    record[:, 1:] = (fading * np.cumsum(np.log(forecasts[:, trials, truth]) / fading, axis=1))[:, :-1]
    mixed = np.einsum("ct,ctk->tk", np.exp(record - record.max(axis=0)), forecasts)
    guesses = mixed >= mixed.max(axis=1, keepdims=True) * (1 - 1e-9)
    return float((guesses[trials, truth] / guesses.sum(axis=1)).mean())


def _classes(pauses: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Short, middling or long; and the shortest of all apart, since a pool may be mostly that."""
    every = np.concatenate(pauses).round(3)
    longer = every[every > every.min()]
    edges = np.quantile(longer, np.arange(1, PAUSE_CLASSES) / PAUSE_CLASSES) if len(longer) else []
    return [np.searchsorted([every.min(), *edges], run.round(3)) for run in pauses]


def _contexts(run: np.ndarray, pause: np.ndarray, kinds: int) -> Iterator[np.ndarray]:
    """What is known before each trial, as a whole number, in several ways."""
    trials = np.arange(len(run))
    base = kinds + 1
    back = [np.concatenate([np.full(lag, kinds), run])[: len(run)] for lag in range(1, FURTHEST + 1)]
    yield from back
    stretch = back[0]
    for earlier in back[1:DEPTH]:
        yield (stretch := stretch * base + earlier)
    streak = trials - np.maximum.accumulate(np.where(back[0] != back[1], trials, 0))
    yield back[0] + base * streak
    last_seen = np.maximum.accumulate(np.where(back[0][:, None] == np.arange(kinds), trials[:, None], -1))
    yield last_seen.argmin(axis=1)  # the kind that is most overdue
    yield pause
    yield back[0] + base * pause


def _forecast(context: np.ndarray, seen: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each trial's probabilities, from the earlier trials that had its context: (trials, kinds)."""
    order = np.argsort(context, kind="stable")
    before = np.cumsum(seen[order], axis=0) - seen[order]
    counts = np.empty_like(seen)
    counts[order] = before - before[np.searchsorted(context[order], context[order])]
    return (counts + PRIOR_TRIALS * usual) / (counts.sum(axis=1, keepdims=True) + PRIOR_TRIALS)
