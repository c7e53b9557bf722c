"""The budget of information: its default, and what it lets an observer guess."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.designs.shuffles import Shuffler

DEFAULT_SHARE, LEAST_DEFAULT, MOST_DEFAULT = 0.15, 0.05, 0.2  # of a shuffle's entropy; then in bits a trial
SAMPLED_TRIALS, FEWEST_SHUFFLES = 40_000, 40
LONGEST_STREAK = 12
SCALINGS = 8


class Surprise(NamedTuple):
    """How hard the next trial's kind is to guess in a shuffle, for someone who knows the counts and the rules."""

    entropy: float  # in bits a trial
    guessed: float  # the share of trials that the best guess gets right


def surprise_of(shuffler: Shuffler) -> Surprise:
    """Predict each trial of some shuffles from what its block has left, and from the streak before it.

    That is exact for an order without rules, and with rules it errs a little towards too much entropy.
    """
    ordering = shuffler.ordering
    orders = shuffler.many(max(SAMPLED_TRIALS // len(ordering.run_of), FEWEST_SHUFFLES)).astype(np.int64)
    if (orders == orders[0]).all():
        return Surprise(0.0, 1.0)
    shown = np.eye(len(ordering.names))[orders]
    left = np.empty_like(shown)
    sizes = [quota.size for run in range(len(ordering.counts)) for quota in ordering.blocks(run)]
    for block in np.split(np.arange(orders.shape[1]), np.cumsum(sizes)[:-1]):
        left[:, block] = shown[:, block[::-1]].cumsum(axis=1)[:, ::-1]
    context = _contexts(orders, ordering.run_start).ravel()
    shown, left = shown.reshape(len(context), -1), left.reshape(len(context), -1)

    def by_context(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(context, column) for column in values.T])

    seen = by_context(shown)
    weights = np.ones_like(seen)
    for _ in range(SCALINGS):  # iterative proportional fitting
        chances = left * weights[context]
        chances /= chances.sum(axis=1, keepdims=True)
        weights *= seen / np.maximum(by_context(chances), 1e-12)
    return Surprise(float(-np.log2(chances[shown > 0]).mean()), float(chances.max(axis=1).mean()))


def _contexts(orders: np.ndarray, run_start: np.ndarray) -> np.ndarray:
    """A number for the kind before each trial and the length of its streak; 0 at the start of a run."""
    trial = np.arange(orders.shape[1])
    opens_run = np.isin(trial, run_start)
    opens_streak = opens_run | (orders != np.roll(orders, 1, axis=1))
    streak = trial + 1 - np.maximum.accumulate(np.where(opens_streak, trial, 0), axis=1)
    return np.where(opens_run, 0, np.roll(orders * LONGEST_STREAK + streak.clip(max=LONGEST_STREAK), 1, axis=1))


def default_budget(surprise: Surprise) -> float:
    return round(float(np.clip(DEFAULT_SHARE * surprise.entropy, LEAST_DEFAULT, MOST_DEFAULT)), 3)


def best_guess(chance: float, bits: float) -> float:
    """The most often that anyone can be right who has `bits` a trial more than one who is right with this `chance`.

    Being right or wrong is a function of the design, so its divergence cannot exceed the design's.
    """
    if chance * 2**bits >= 1:
        return 1.0
    rates = np.linspace(chance, 1, 2001)[:-1]
    divergence = rates * np.log2(rates / chance) + (1 - rates) * np.log2((1 - rates) / (1 - chance))
    return float(np.interp(bits, divergence, rates))
