"""A cohort's participants, their balance, and the biases that they share."""

import numpy as np

from distsearch.report.sections.blocks import Block, Picture, Rows, Section, Shown, Table, Text
from distsearch.report.sentences import gain_percent, score
from distsearch.summary.cohort import Cohort, CohortBalance, OrderBalance, RowBalance
from distsearch.summary.whole import Summary
from distsearch.wording import counted, listing, span


def has_fixed_orders(summary: Summary) -> bool:
    """Whether each trial stands for a block, so that a Williams square gives everyone's whole order."""
    return bool(summary.cohort and summary.cohort.balance.orders and summary.cohort.balance.orders.blocks_are_trials)


def participants(summary: Summary) -> Section | None:
    if not (summary.cohort and summary.participants):
        return None
    own = "Each has an order and pauses of their own"
    if (different := summary.cohort.balance.different_designs) < len(summary.participants):
        own = f"They have {counted(different, 'design')} among them"
    rows = [[each.file, gain_percent(each.least_gain), score(each.predictability)] for each in summary.participants]
    caption = "A dot for each participant. The lines are a typical random design, and where a clear pattern begins."
    blocks: list[Block] = [
        Text(f"{own}, with the same trials and rules.", Shown.ON_PAGE),
        Picture("participants", "Each participant's least gain and predictability", caption),
        Table("each", [["Design", "Least gain", "Predictability"], *rows], Shown.ON_PAGE, "Everyone's figures"),
    ]
    return Section("participants", "The participants", blocks)


def balance(summary: Summary) -> Section | None:
    if not (summary.cohort and summary.participants):
        return None
    counts = summary.cohort.balance
    header = ["Opening trial", *(f"Run {number}" for number in range(1, len(counts.openings) + 1))]
    openings = [[name, *(f"{run[name]:,}" for run in counts.openings)] for name in counts.openings[0]]
    advice = (
        "These are counted in the designs themselves. A kind or a run with more trials takes more of each row, and a "
        "kind opens runs in proportion to its trials, unless the rules bar it or it has under a quarter as many as "
        "another. Scan participants in the order of their numbers, and give the design of one who drops out to the "
        "replacement: then the balance holds wherever you stop."
    )
    blocks: list[Block] = [
        Text(" ".join(_balance_sentences(summary.cohort, len(summary.participants)))),
        *([Table("rows", _balance_rows(counts.rows), Shown.ON_PAGE)] if counts.rows else []),
        *([Table("orders", _order_rows(counts.orders), Shown.ON_PAGE)] if counts.orders else []),
        Table("openings", [header, *openings], Shown.ON_PAGE),
        Text(advice, Shown.ON_PAGE, "note"),
    ]
    return Section("balance", "Counterbalancing", blocks)


def _balance_sentences(cohort: Cohort, done: int) -> list[str]:
    sentences = _order_sentences(cohort.balance.orders)
    if pools := cohort.balance.rows:
        widest = _widest_difference(pools)
        how = f"to within {widest}" if widest else "exactly"
        sentences.append(f"Balance: each row of values meets each of its kinds and runs equally often, {how}.")
    if len(opened := _opened(cohort.balance)) == 1:
        sentences.append(f"Every run opens with {next(iter(opened))}.")
    else:
        sentences.append(f"The runs open with {listing([f'{name} ({count:,})' for name, count in opened.items()])}.")
    if (length := cohort.rotation or 1) > 1:
        whole = "" if done % length == 0 else f", and {done:,} is not a multiple of that"
        sentences.append(f"A whole rotation takes {length:,} participants{whole}.")
    return sentences


def _order_sentences(orders: OrderBalance | None) -> list[str]:
    """As counted, so that they hold for a cohort that stops short of a whole rotation."""
    if not orders:
        return []
    people = np.array(orders.participants)
    sentences = []
    for what, dealt, counts in (
        ("blocks", orders.blocks, people.sum(axis=1)),
        ("runs", orders.runs, people.sum(axis=0)),
    ):
        if len(dealt) > 1:
            how = "counterbalanced" if not np.ptp(counts) else "varied"
            sentences.append(
                f"The order of {what} was {how} over participants, with {_people(counts)} of {len(dealt)} orders."
            )
    if min(people.shape) > 1:
        sentences.append(f"There were {_people(people)} of their {people.size} combinations.")
    return sentences


def _people(counts: np.ndarray) -> str:
    return f"{span([counts.min(), counts.max()])} in each"


def _order_rows(orders: OrderBalance) -> Rows:
    header = [f"Runs in the order {', '.join(map(str, order))}" for order in orders.runs] or ["Participants"]
    names = [" / ".join(", ".join(run) for run in order) for order in orders.blocks] or ["As in the job"]
    rows = [[name, *(f"{count:,}" for count in row)] for name, row in zip(names, orders.participants, strict=True)]
    return [["Order of blocks", *header], *rows]


def _widest_difference(pools: list[RowBalance]) -> int:
    return max(most - fewest for pool in pools for fewest, most in (*pool.kinds.values(), *pool.runs))


def _opened(counts: CohortBalance) -> dict[str, int]:
    """The kinds of trial that open some run, and how often."""
    return {name: total for name in counts.openings[0] if (total := sum(run[name] for run in counts.openings))}


def _balance_rows(pools: list[RowBalance]) -> Rows:
    rows = [["Rows of values", "Times that a row is in each kind", "In each run"]]
    for pool in pools:
        by_run = {f"run {number}": extremes for number, extremes in enumerate(pool.runs, 1)}
        rows.append([f"{counted(pool.rows, 'row')} for {listing(list(pool.kinds))}", _each(pool.kinds), _each(by_run)])
    return rows


def _each(extremes: dict[str, list[int]]) -> str:
    times = {name: " to ".join(dict.fromkeys(f"{each:,}" for each in pair)) for name, pair in extremes.items()}
    if len(set(times.values())) == 1:
        return next(iter(times.values()))
    return "; ".join(f"{name}: {count}" for name, count in times.items())


def shared_bias(summary: Summary) -> Section | None:
    """Its table holds the cohort against random designs, which only the page draws."""
    text = (
        "A response is weaker soon after another. If one condition follows short pauses more often than the other, "
        "their contrast then shows a part of the response that they have in common, though they do not differ. Where "
        "the sign varies between people, the group mean removes it. Precise designs may all have the same sign."
    )
    if not (summary.cohort and summary.has_shapes):  # a time course is scored without saturation
        return None
    return Section("bias", "Bias that participants share", [Text(text, Shown.ON_PAGE)])


def leak(value: float) -> str:
    return f"{round(100 * value, 1) + 0.0:+.1f}%"


def shared_biases(summary: Summary) -> list[str]:
    if not (summary.cohort and summary.participants):
        return []
    return [
        f'If responses saturate, "{each.name}" shows {leak(each.mean)} of the response that all events have in '
        f"common, with that sign in {each.same_sign:,} of {len(summary.participants):,} participants. A group mean "
        "does not remove that."
        for each in summary.cohort.common_leaks
        if each.is_shared
    ]


def methods(summary: Summary) -> str:
    """To follow the paragraph about one design."""
    if not ((cohort := summary.cohort) and summary.participants):
        return ""
    people, different = len(summary.participants), cohort.balance.different_designs
    who = f"Each of the {people:,} participants had a sequence of their own"
    if different < people:
        who = f"The {people:,} participants shared {counted(different, 'sequence')}"
    searched = sum(not each.is_drawn for each in summary.participants)
    how = f"{'drawn' if searched < people else 'optimised'} in this way"
    if 0 < searched < people:
        how += f" except for {searched:,}, which an earlier release had optimised with no budget of information"
    if has_fixed_orders(summary):
        how = "whose order followed a Williams square and was not optimised"
    parts = [f"{who}, {how}; the figures above are for the one that gained least."]
    parts += _order_sentences(cohort.balance.orders)
    if gains := cohort.least_gain:
        parts.append(f"The median participant's least gain was {gain_percent(gains.median)}.")
    parts.append(f"No sequence's largest standard score exceeded {score(cohort.predictability.most)}.")
    if pools := cohort.balance.rows:
        widest = _widest_difference(pools)
        parts.append(
            "Stimuli were rotated across participants, so that those of one set occurred equally often"
            f"{f' (to within {widest})' if widest else ''} in each run and each kind of trial that could show them."
        )
    if len(_opened(cohort.balance)) > 1:
        parts.append("The kind of trial that opened each run was rotated too.")
    return " ".join(parts)
