"""Views of an order: how it looks to someone who attends to one factor, one family or the two sides of a contrast."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from distsearch.wording import listing

MOST_VIEWS, MOST_RARE_VIEWS = 8, 4  # each costs the search time, and gives chance more tests to be high on
FEWEST_GAPS = 8
_MOST_NAMED = 3
_FURTHEST_GAP = 0.6  # of the mean gap


@dataclass(frozen=True)
class View:
    """A label for each kind of trial. Two views are equal if they tell the same kinds apart."""

    labels: tuple[int, ...]  # from 0, in the order in which the kinds first have them
    names: tuple[str, ...] = field(compare=False)  # of the labels, as they stand in a sentence

    @classmethod
    def of(cls, names: Sequence[str]) -> "View":
        """From the name of each kind's label."""
        distinct = tuple(dict.fromkeys(names))
        return cls(tuple(map(distinct.index, names)), distinct)


def any_of(names: Sequence[str]) -> str:
    """A label's name, where it has none but those of its kinds."""
    more = [f"one of {len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED + 1 else []
    return listing([repr(name) for name in (names[:_MOST_NAMED] if more else names)] + more, "or")


def distinct_views(views: Iterable[View]) -> tuple[View, ...]:
    """The first few that show something, and something other than the kinds themselves."""
    return tuple(dict.fromkeys(view for view in views if 1 < len(view.names) < len(view.labels)))[:MOST_VIEWS]


def views_of_names(names: Sequence[str]) -> Iterator[View]:
    """A view for each part of names such as old_face and new_house. A name of one part keeps it in every view."""
    parts = [re.findall(r"[^\W_]+", name) or [name] for name in names]
    lengths = {len(own) for own in parts} - {1}
    for at in range(lengths.pop()) if len(lengths) == 1 else (0, -1):
        yield View.of([repr(own[min(at, len(own) - 1)]) for own in parts])


def views_of_contrasts(names: Sequence[str], weights: np.ndarray) -> Iterator[View]:
    """A view for each row of `weights` (contrasts, kinds) that sets some kinds against others."""
    for signs in np.sign(weights.round(9)).astype(int).tolist():
        if {-1, 1} <= set(signs):
            sides = {sign: [name for name, own in zip(names, signs, strict=True) if own == sign] for sign in signs}
            yield View.of([f"({any_of(sides[sign])})" if sides[sign][1:] else any_of(sides[sign]) for sign in signs])


def rare_views(names: Sequence[str], counts: np.ndarray) -> list[View]:
    """Views with the label 1 for all rare kinds together, and for each. `counts` is (runs, kinds).

    A kind is rare if it has at most half as many trials as the commonest.
    """
    totals = counts.sum(axis=0)
    rare = np.flatnonzero((totals > 0) & (2 * totals <= totals.max())).tolist()
    views = []
    for kinds in dict.fromkeys([tuple(rare), *((kind,) for kind in sorted(rare, key=lambda kind: -totals[kind]))]):
        trials = counts[:, list(kinds)].sum(axis=1)
        if np.maximum(trials - 1, 0).sum() >= FEWEST_GAPS and 2 * trials.sum() <= totals.sum():
            labels = tuple(int(kind in kinds) for kind in range(len(names)))
            views.append(View(labels, ("the others", any_of([names[kind] for kind in kinds]))))
    return views[:MOST_RARE_VIEWS]


def gap_scores(view: View, counts: np.ndarray) -> np.ndarray:
    """For each distance between two of a view's rare trials, from 0, how much longer it is than the mean distance.

    The scores are clipped. Shuffles have a few very long gaps, which would otherwise hide any order in the others.
    """
    trials, rare = counts.sum(axis=1), counts @ view.labels
    mean = np.average((trials + 1) / (rare + 1), weights=np.maximum(rare - 1, 0))
    return np.clip(np.arange(trials.max()) / mean - 1, -_FURTHEST_GAP, _FURTHEST_GAP)
