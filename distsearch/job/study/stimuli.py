"""A job's rows of values as stimuli: their ties, pools and partners put together, and what is said of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering, Rule
from distsearch.fmri.designs.rules.items import EnoughItems
from distsearch.fmri.designs.rules.partners import Partners
from distsearch.fmri.designs.trials.items import Pairing, RowPool
from distsearch.fmri.designs.trials.task import Group
from distsearch.job.schema.trials import FIRST_EDITION, TrialJob
from distsearch.job.study.kinds import Catalog
from distsearch.job.study.pairings import stated_pairings, with_same_row
from distsearch.job.study.pools import Pools
from distsearch.job.study.runs import KindLookup
from distsearch.job.study.ties import with_ties
from distsearch.job.study.unused_columns import unused_column_notes
from distsearch.job.study.values import as_number
from distsearch.wording import counted, listing, quoted, some


@dataclass(frozen=True)
class Stimuli:
    groups: tuple[Group, ...]  # with their labels and ties
    pools: tuple[RowPool, ...]
    pairings: tuple[Pairing, ...]
    ordering: Ordering  # with the rules that partners and items put on it
    notes: tuple[str, ...]


def stimuli_of(job: TrialJob, catalog: Catalog, ordering: Ordering) -> Stimuli:
    lookup = KindLookup(job, catalog)
    groups = tuple(_labelled(with_ties(job, at, group, lookup.kinds)) for at, group in enumerate(catalog.groups))
    _check_keys(job, groups)
    stated = stated_pairings(job.constraints.partners, lookup, ordering)
    by_rule = _settled(job, groups, stated, ordering)
    pairings = tuple(pairing for parts in by_rule for pairing in parts)
    pools = Pools(job, groups, pairings, ordering)
    pools.check()
    rules: list[Rule] = [Partners(each.first, each.then, each.lags) for each in pairings if each.lags]
    rules += _order_rules(pools)
    notes = [note for at, group in enumerate(groups) for note in unused_column_notes(job, at, group, lookup)]
    notes += _unequal_showings(groups, pools, ordering)
    if job.constraints.edition > FIRST_EDITION:
        notes += _table_notes(job, groups, pools)
        notes += _partner_notes(groups, stated, by_rule, ordering)
    ordering = replace(ordering, rules=(*ordering.rules, *rules))
    return Stimuli(groups, pools.all, pairings, ordering, tuple(notes))


def _labelled(group: Group) -> Group:
    """Rows are items if some column of text differs in every row. Other rows are known by their number and cells."""
    columns = sorted(  # so that the order of the columns does not tell two tables apart
        list(map(str, cells))
        for cells in group.values.values()
        if len(set(cells)) == len(cells) > 1 and any(as_number(cell) is None for cell in cells)
    )
    if columns:
        return replace(group, labels=tuple(zip(*columns, strict=True)), are_items=True)
    rows = enumerate(zip(*group.values.values(), strict=True), 1)
    labels = ((f"row {row}", *(str(as_number(cell) or cell) for cell in cells)) for row, cells in rows)
    return replace(group, labels=tuple(labels))


def _check_keys(job: TrialJob, groups: tuple[Group, ...]) -> None:
    for number, given in enumerate(job.trials, 1):
        if not given.values and (given.spread_items or given.run_column):
            key = "spread_items" if given.spread_items else "run_column"
            raise InputError(f"trials[{number}].{key}: is a rule on rows of values, and this group has none")
    if job.constraints.min_between_items and not any(group.are_items for group in groups):
        raise InputError(
            "constraints.min_between_items: no group has items, which are rows of values with a column of text that "
            "differs in every row. List each stimulus once; or for kinds of trial, use min_between"
        )


def _settled(
    job: TrialJob, groups: tuple[Group, ...], stated: list[Pairing], ordering: Ordering
) -> list[list[Pairing]]:
    """Each rule's pairings, with `same_row` as it says. By default, a partner's item is shown where it can be."""
    by_rule, doubtful = [], []
    labels = {kind: set(group.labels) for group in groups if group.are_items for kind in group.kinds}
    for index, (given, pairing) in enumerate(zip(job.constraints.partners, stated, strict=True)):
        first, then = (
            set().union(*(labels.get(kind, ()) for kind in kinds)) for kinds in (pairing.first, pairing.then)
        )
        by_default = given.same_row is None and job.constraints.edition > FIRST_EDITION and bool(first & then)
        by_rule.append([pairing])
        # A test in a later run is of the items that were studied, so what stands in the way of that is an error.
        if given.same_row or (by_default and not pairing.lags):
            by_rule[index] = with_same_row(pairing, groups, ordering)
        elif by_default:
            try:
                by_rule[index] = with_same_row(pairing, groups, ordering)
                doubtful.append(index)
            except InputError:
                pass
    _check_no_circle([pairing for parts in by_rule for pairing in parts], ordering)
    while doubtful:
        pools = Pools(job, groups, [pairing for parts in by_rule for pairing in parts], ordering)
        uneven = [
            at for at in doubtful if not all(pools.divides(p) for each in by_rule[at] for p in pools.behind(each))
        ]
        if not uneven:
            break
        doubtful.remove(uneven[-1])
        by_rule[uneven[-1]] = [stated[uneven[-1]]]
    return by_rule


def _check_no_circle(pairings: list[Pairing], ordering: Ordering) -> None:
    left = [pairing for pairing in pairings if pairing.same_row]
    while opening := [one for one in left if not any(other.then & one.first for other in left)]:
        left = [pairing for pairing in left if pairing not in opening]
    if left:
        kinds = ordering.named({kind for pairing in left for kind in pairing.then}, quoted=True)
        raise InputError(f"constraints.partners: {kinds} would show each other's rows in a circle. Remove a rule")


def _order_rules(pools: Pools) -> list[Rule]:
    """A pool with more items than its gap can be dealt to any order. A smaller one needs its trials thinned out."""
    alike: dict[object, list[RowPool]] = {}
    for pool in pools.all:
        alike.setdefault((pools.labels(pool), pool.run), []).append(pool)
    rules: dict[Kinds, Rule] = {}
    for own in sorted(alike.values(), key=lambda own: -len(own[0].rows)):  # of a kind's runs, the tightest counts
        kinds, items = frozenset(kind for pool in own for kind in pool.kinds), len(own[0].rows)
        if items <= (gap := min(pool.gap for pool in own)) and sum(map(pools.trials_of, own)) > items:
            rules[kinds] = EnoughItems(kinds, items, gap)
    return list(rules.values())


def _unequal_showings(groups: tuple[Group, ...], pools: Pools, ordering: Ordering) -> Iterator[str]:
    for number, group in enumerate(groups, 1):
        own = (pool for pool in pools.all if pool.kinds[0] in group.kinds)
        shown = {pools.trials_of(pool) // len(pool.rows): pool for pool in own}
        if len(shown) > 1:
            each = [
                f"{counted(times, 'time')} for {ordering.names[pool.kinds[0]]!r}"
                + ("" if pool.run is None else f" in run {pool.run + 1}")
                for times, pool in shown.items()
            ]
            yield f"Each row of trials[{number}].values is shown {listing(each)}."


def _table_notes(job: TrialJob, groups: tuple[Group, ...], pools: Pools) -> Iterator[str]:
    """Count the rows of each table of stimuli, and say how they are dealt, in one line of a short summary."""
    for number, (given, group) in enumerate(zip(job.trials, groups, strict=True), 1):
        own = [pool for pool in pools.all if set(pool.kinds) & set(group.kinds)]
        if not (given.duration_columns or any(isinstance(cells[0], str) for cells in group.values.values())):
            continue
        header = quoted(next(iter(group.values)))
        note = f"trials[{number}].values has {counted(group.rows, 'row')} below the header {header}"
        if any(pool.spread for pool in own):
            note += ", spread over runs and blocks (spread_items)"
        elif group.are_items and own:
            note += ", not spread, as spread_items = false"
        yield f"{note}."
        if broken := [name for name, cells in group.values.items() if any("\n" in str(cell) for cell in cells)]:
            yield f"Line breaks in {some(broken)} are spaces in a design's .tsv. Each export keeps them or says so."


def _partner_notes(
    groups: tuple[Group, ...], stated: list[Pairing], by_rule: list[list[Pairing]], ordering: Ordering
) -> Iterator[str]:
    with_rows = {kind for group in groups if group.values for kind in group.kinds}
    same = {kind for parts in by_rule for part in parts if part.same_row for kind in part.then}
    other = {kind for rule in stated if with_rows & (rule.first | rule.then) for kind in rule.then} - same
    if same:
        yield (
            f"Each trial of {ordering.named(same)} shows the same row of values as its partner. If the two are to "
            "differ, as a prime and its target do, add same_row = false to that rule of partners."
        )
    if other:
        yield (
            f"A trial of {ordering.named(other)} does not show the same row of values as its partner. If it is to "
            "repeat that stimulus, give both the same values, and add same_row = true to that rule of partners."
        )
