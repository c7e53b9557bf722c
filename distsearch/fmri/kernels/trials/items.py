"""The rules on which item each trial of a run shows: their check, and a search for a dealing that keeps them.

A trial's origin is itself, or for a trial that shows its partner's item, the first showing that it goes back to.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.rng import below, uniform
from distsearch.fmri.kernels.trials.event_table import KIND, ROW

NO_ITEM = NO_PILE = -1
KINDS, ITEMS, ORIGINS, TAKEN, GUILTY = range(5)
SEEN, LEFT, LATEST = range(3)
TRIALS, SPARE = range(2)
LONG_AGO = -(10**6)
REPAIR_TEMPERATURE = 0.15


class ItemRules(NamedTuple):
    """A task's rules on items as arrays, and room to count in. A pile is a run's trials that draw on one pool."""

    watched: bool  # whether a move must keep these rules; if not, the items are dealt once the order is fixed
    run_start: np.ndarray  # (runs + 1,)
    run_of: np.ndarray  # (trials,)
    block_end: np.ndarray  # (trials,): the first trial after each one's block
    group: np.ndarray  # (kinds,)
    item_of: np.ndarray  # (groups, rows + 1)
    pile: np.ndarray  # (runs, kinds): the first kind of the pile, if its items are spread evenly
    pile_items: np.ndarray  # (runs, kinds): how many items that pile may show
    gap: np.ndarray  # (runs, kinds): the fewest other trials between two showings
    follows: np.ndarray  # (kinds, kinds): whether the first shows the item of a partner of the second, in its run
    lags: np.ndarray  # (kinds, 2): how many places after that partner it comes, at least and at most; or 0
    trials: np.ndarray  # (5, most trials in a run): the run that is being counted, by KINDS to GUILTY
    tally: np.ndarray  # (kinds, items): showings by pile, which are 0 between counts
    by_item: np.ndarray  # (3, items)
    by_pile: np.ndarray  # (2, kinds)


@step
def _blame(rules: ItemRules, breaches: int, trial: int) -> int:
    rules.trials[GUILTY, min(breaches, rules.trials.shape[1] - 1)] = trial
    return breaches + 1


@step
def _unmatched(rules: ItemRules, size: int) -> int:
    """Find each trial's origin, and count those whose item no free partner has shown. The earliest is taken."""
    kinds, items, origins, taken = (
        rules.trials[KINDS], rules.trials[ITEMS], rules.trials[ORIGINS], rules.trials[TAKEN],
    )  # fmt: skip
    breaches = 0
    for trial in range(size):
        kind = kinds[trial]
        origins[trial], taken[trial] = trial, 0
        if rules.lags[kind, 0]:
            for earlier in range(max(trial - rules.lags[kind, 1], 0), trial - rules.lags[kind, 0] + 1):
                if items[earlier] == items[trial] and rules.follows[kind, kinds[earlier]] and not taken[earlier]:
                    origins[trial], taken[earlier] = origins[earlier], 1
                    break
            if origins[trial] == trial:
                breaches = _blame(rules, breaches, trial)
    return breaches


@step
def _too_close(rules: ItemRules, run: int, size: int, breaches: int) -> int:
    kinds, items, origins, latest = (
        rules.trials[KINDS], rules.trials[ITEMS], rules.trials[ORIGINS], rules.by_item[LATEST],
    )  # fmt: skip
    for trial in range(size):
        if items[trial] != NO_ITEM:
            latest[items[trial]] = LONG_AGO
    for trial in range(size):
        if items[trial] == NO_ITEM:
            continue
        earlier = latest[items[trial]]
        latest[items[trial]] = trial
        if earlier != LONG_AGO and origins[earlier] != origins[trial]:
            gap = max(rules.gap[run, kinds[origins[earlier]]], rules.gap[run, kinds[origins[trial]]])
            if trial - earlier <= gap:
                breaches = _blame(rules, breaches, trial)
    return breaches


@step
def _uneven(rules: ItemRules, run: int, low: int, high: int, breaches: int) -> int:
    """Add the showings among trials low..high that are too many. Of n trials and m items, n % m may have one more."""
    kinds, items, piles, counts = rules.trials[KINDS], rules.trials[ITEMS], rules.pile[run], rules.by_pile
    for pile in range(counts.shape[1]):
        counts[TRIALS, pile] = counts[SPARE, pile] = 0
    for trial in range(low, high):
        if piles[kinds[trial]] != NO_PILE:
            counts[TRIALS, piles[kinds[trial]]] += 1
    for trial in range(low, high):
        pile = piles[kinds[trial]]
        if pile != NO_PILE:
            each, spare = divmod(counts[TRIALS, pile], rules.pile_items[run, pile])
            rules.tally[pile, items[trial]] += 1
            surplus = rules.tally[pile, items[trial]] - each
            counts[SPARE, pile] += surplus == 1
            if surplus > 1 or (surplus == 1 and counts[SPARE, pile] > spare):
                breaches = _blame(rules, breaches, trial)
    for trial in range(low, high):
        if piles[kinds[trial]] != NO_PILE:
            rules.tally[piles[kinds[trial]], items[trial]] = 0
    return breaches


@kernel
def count_breaches(rules: ItemRules, run: int) -> int:
    """How often the run that is in `rules.trials` breaks the rules. The trials at fault are listed as GUILTY."""
    start = rules.run_start[run]
    size = rules.run_start[run + 1] - start
    breaches = _uneven(rules, run, 0, size, _too_close(rules, run, size, _unmatched(rules, size)))
    low = 0 if rules.block_end[start] - start < size else size
    while low < size:
        high = rules.block_end[start + low] - start
        breaches = _uneven(rules, run, low, high, breaches)
        low = high
    return int(breaches)


@step
def keeps_items(rules: ItemRules, genes: np.ndarray, trial: int) -> bool:
    """Whether the run of this trial keeps the rules that a move must keep. No watched row ever leaves its run."""
    if not rules.watched:
        return True
    run = rules.run_of[trial]
    start = rules.run_start[run]
    for at in range(rules.run_start[run + 1] - start):
        kind = genes[start + at, KIND]
        rules.trials[KINDS, at] = kind
        rules.trials[ITEMS, at] = rules.item_of[rules.group[kind], genes[start + at, ROW]]
    return not count_breaches(rules, run)


@step
def _exchange(rules: ItemRules, sources: np.ndarray, one: int, other: int) -> None:
    """Exchange two trials' items, and hand them on to the trials that show their partners'."""
    items = rules.trials[ITEMS]
    items[one], items[other] = items[other], items[one]
    for trial in range(min(one, other), len(sources)):
        items[trial] = items[sources[trial]]


@kernel
def lay_items(rules: ItemRules, run: int, sources: np.ndarray, hands: np.ndarray, in_turn: bool) -> None:
    """Give each trial in its turn the most fitting item that its hand has left.

    Trials of one hand may exchange their items, and those with a negative one may not. `sources` has each trial's
    origin. The best item is far enough from its last showing, the least shown in the block, and the one with the most
    showings to come. Items that come `in_turn` go round in one cycle, which keeps the tightest gaps.
    """
    kinds, items, start = rules.trials[KINDS], rules.trials[ITEMS], rules.run_start[run]
    seen, left, latest = rules.by_item[SEEN], rules.by_item[LEFT], rules.by_item[LATEST]
    for item in range(len(left)):
        seen[item], left[item], latest[item] = 0, 0, LONG_AGO
    for trial in range(len(hands)):
        if hands[trial] >= 0:
            left[items[trial]] += 1
    for trial in range(len(hands)):
        if trial and rules.block_end[start + trial - 1] == start + trial:
            seen.fill(0)
        if hands[trial] >= 0:
            best, least = trial, np.inf
            for other in range(trial, len(hands)):
                if hands[other] == hands[trial]:
                    item = items[other]
                    is_close = trial - latest[item] <= rules.gap[run, kinds[trial]]
                    cost = 1e4 * (latest[item] if in_turn else 1e4 * is_close + seen[item]) - left[item]
                    if cost < least:
                        best, least = other, cost
            items[trial], items[best] = items[best], items[trial]
            seen[items[trial]] += 1
            left[items[trial]] -= 1
        items[trial] = items[sources[trial]]
        if items[trial] != NO_ITEM:
            latest[items[trial]] = trial


@kernel
def shuffle_items(
    rules: ItemRules, run: int, sources: np.ndarray, hands: np.ndarray, stream: np.ndarray, repairs: int, swaps: int
) -> int:
    """Exchange items until the run keeps the rules, in at most `repairs` steps, and return the breaches that are left.

    Then try so many random `swaps`, and keep those that break no rule. Those are reversible, so that all valid
    dealings within their reach become equally likely.
    """
    size = len(hands)
    breaches = count_breaches(rules, run)
    suspect = rules.trials[GUILTY, 0]
    while (repairs if breaches else swaps) > 0:
        if breaches:
            repairs -= 1
        else:
            swaps -= 1
        one = sources[suspect] if breaches and below(stream, 2) else below(stream, size)
        other = below(stream, size)
        if hands[one] < 0:
            continue
        while hands[other] != hands[one]:
            other = below(stream, size)
        _exchange(rules, sources, one, other)
        after = count_breaches(rules, run)
        room = -REPAIR_TEMPERATURE * np.log(uniform(stream)) if breaches else 0.0
        if after - breaches <= room:
            breaches = after
            suspect = rules.trials[GUILTY, below(stream, min(max(breaches, 1), size))]
        else:
            _exchange(rules, sources, one, other)
    return int(breaches)
