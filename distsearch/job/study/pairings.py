"""A job's `partners`: which trials belong together, and whether the later one shows its partner's row."""

from collections.abc import Sequence

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering
from distsearch.fmri.designs.trials.items import Pairing
from distsearch.fmri.designs.trials.task import Group
from distsearch.job.schema.trials import PartnersSection
from distsearch.job.study.runs import KindLookup, overlap
from distsearch.wording import counted

KEY = "constraints.partners"


def stated_pairings(rules: Sequence[PartnersSection], lookup: KindLookup, ordering: Ordering) -> list[Pairing]:
    """One for each of the job's rules. None shows its partner's row yet."""
    pairings = []
    for given in rules:
        lags = None if isinstance(given.after, str) else (given.after[0], given.after[-1])
        first, then = lookup.kinds(KEY, given.first), lookup.kinds(KEY, given.then)
        if not (first and then) or first & then or (lags and lags[0] > lags[1]):
            raise InputError(
                f"{KEY}: `first` and `then` must be different kinds, and `after` one number or [least, most]"
            )
        pairings.append(Pairing(first, then, lags, same_row=False))
    if overlap([each.first for each in pairings]) or overlap([each.then for each in pairings]):
        raise InputError(
            f"{KEY}: a kind may be `first` in only one rule, and `then` in only one. Split it into two kinds "
            "whose events share a name"
        )
    for pairing in pairings:
        if not pairing.lags and (lack := lack_of_partners(pairing, ordering)):
            raise InputError(f"{KEY}: {lack}. Change the counts")
    return pairings


def lack_of_partners(pairing: Pairing, ordering: Ordering) -> str | None:
    """The arithmetic, if some run has more trials of `then` than there are partners for."""
    first, then = (ordering.counts[:, list(kinds)].sum(axis=1) for kinds in (pairing.first, pairing.then))
    if not pairing.lags:
        first, then = first.cumsum() - first, then.cumsum()
    if (then <= first).all():
        return None
    run = int(np.argmax(then > first))
    return (
        f"{'in' if pairing.lags else 'by the end of'} run {run + 1} there are {counted(then[run], 'trial')} of "
        f"{ordering.named(pairing.then, quoted=True)}, and only {first[run]} of "
        f"{ordering.named(pairing.first, quoted=True)}{'' if pairing.lags else ' in the runs before it'}"
    )


def with_same_row(pairing: Pairing, groups: Sequence[Group], ordering: Ordering) -> list[Pairing]:
    """The rule with each later trial showing its partner's row. An `InputError` says why that cannot be.

    Where rows are tied to kinds the rule falls into several: a sad test trial can only follow a sad study trial.
    """
    may_show, has = {}, {}
    for group in groups:
        for kind, rows in zip(group.kinds, group.rows_for, strict=False):
            has[kind] = {group.labels[row - 1] for row in rows}
            may_show[kind] = has[kind] or set(group.labels)  # a kind with no rows of its own takes any partner's
    if bare := (pairing.first | pairing.then) - may_show.keys():
        raise InputError(
            f"{KEY}: same_row needs rows, and {ordering.named(bare, quoted=True)} has none. "
            "Give both groups the same values"
        )
    parts: dict[Kinds, set[int]] = {}
    for kind in sorted(pairing.then):
        firsts = frozenset(first for first in pairing.first if may_show[first] <= may_show[kind])
        parts.setdefault(firsts, set()).add(kind)
    if frozenset() in parts:
        raise InputError(
            f"{KEY}: {ordering.named(parts[frozenset()], quoted=True)} cannot show its partner's row, since its own "
            f"values, or their ties, lack rows that {ordering.named(pairing.first, quoted=True)} may show. Give both "
            "the same values, and tie both alike"
        )
    if overlap(list(parts)):
        raise InputError(
            f"{KEY}: the rows of {ordering.named(pairing.then, quoted=True)} are tied in ways that overlap, so it is "
            "unclear whose row each is to show. Write a rule for each"
        )
    pairings = [Pairing(first, frozenset(then), pairing.lags, same_row=True) for first, then in parts.items()]
    for part in pairings:
        if lack := lack_of_partners(part, ordering):
            raise InputError(f"{KEY}: {lack} whose row they can show. Change the counts")
    return pairings
