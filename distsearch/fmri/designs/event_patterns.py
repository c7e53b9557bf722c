"""The predictability of any events, each taken as a trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from distsearch.fmri.designs.ordering import Ordering, Rule
from distsearch.fmri.designs.pattern_statistics import REVISION
from distsearch.fmri.designs.pattern_words import NOTICEABLE, pattern_words
from distsearch.fmri.designs.predictability import PermutationTests, Series
from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.designs.views import distinct_views, views_of_contrasts, views_of_names
from distsearch.fmri.model.events import Events


def predictability_of_events(
    runs: Sequence[Events],
    names: Sequence[str],
    rules: Sequence[Rule] = (),
    modulators: Mapping[str, np.ndarray] | None = None,
    contrasts: np.ndarray | None = None,
    revision: int = REVISION,
) -> tuple[float, str | None]:
    """The predictability of their order, gaps and `modulators`; and, if it is noticeable, the pattern in words.

    A modulator has a value or NaN for each event of all runs. Shuffles keep the rules that are given, unless the
    events themselves do not. The parts of the `names`, and the signs of any `contrasts` (rows of weights for the
    names), are tested as orders of their own.
    """
    runs = [run for run in runs if len(run.labels)]
    if not runs:
        return 0.0, None
    sortings = [np.argsort(run.onsets, kind="stable") for run in runs]
    orders = [run.labels[at].astype(np.int64) - 1 for run, at in zip(runs, sortings, strict=True)]
    free = Ordering(tuple(names), np.array([np.bincount(order, minlength=len(names)) for order in orders]))
    ordering, kinds = replace(free, rules=tuple(rules)), np.concatenate(orders)
    if ordering.broken_by([order.tolist() for order in orders]):
        ordering = free
    gaps = _gaps([(run.onsets[at], run.durations[at]) for run, at in zip(runs, sortings, strict=True)])
    gaps = gaps.round(6)  # equal ones must tie in their ranks
    numbers = {}
    if gaps.std() > 1e-6:
        numbers[Series("the pause", np.zeros(len(names), int), is_pause=True, deck=-1)] = gaps - gaps.mean()
    in_time = np.concatenate([start + at for start, at in zip(free.run_start, sortings, strict=False)])
    numbers |= _modulator_series(
        {name: values[in_time] for name, values in (modulators or {}).items()}, kinds, len(names)
    )
    signs = views_of_contrasts(names, contrasts) if contrasts is not None else ()
    views = distinct_views([*views_of_names(names), *signs])
    tests = PermutationTests(Shuffler(ordering, kinds), list(numbers), views, revision)
    patterns = tests.scores(kinds, np.array([*numbers.values()]).reshape(-1, len(kinds)))
    return patterns.value, pattern_words(patterns, names, orders) if patterns.value > NOTICEABLE else None


def _modulator_series(modulators: Mapping[str, np.ndarray], kinds: np.ndarray, count: int) -> dict[Series, np.ndarray]:
    """Values are shuffled within a kind, since the task may tie them to it. A kind with a missing value has none."""
    numbers = {}
    decks: dict[bytes, int] = {}
    for name, values in modulators.items():
        has = np.bincount(kinds, np.isnan(values), count) == 0
        if (own := values[has[kinds]]).size and own.std() > 1e-9 * np.abs(own).max():
            piles, deck = np.where(has, np.arange(count), -1), decks.setdefault(has.tobytes(), len(decks))
            series = Series(f"the value of {name!r}", piles, is_pause=False, deck=deck)
            numbers[series] = np.where(has[kinds], (values - own.mean()) / own.std(), np.nan)
    return numbers


def _gaps(runs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """From each onset, or from each end if those vary less, to the next onset; after a run's last, their mean.

    Otherwise the kinds' own durations would pass for a pattern.
    """
    from_onsets = [np.diff(onsets) for onsets, _ in runs]
    from_ends = [np.diff(onsets) - durations[:-1] for onsets, durations in runs]
    if not len(np.concatenate(from_onsets)):
        return np.zeros(len(runs))
    gaps = min(from_onsets, from_ends, key=lambda way: np.concatenate(way).std())
    return np.concatenate([np.append(run, np.concatenate(gaps).mean()) for run in gaps])
