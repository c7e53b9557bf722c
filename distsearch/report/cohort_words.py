"""What a cohort's summary says, in the sentences of the terminal and of the page."""

from typing import Any

from distsearch.report import sentences, tables
from distsearch.report.headline import TOO_SMALL, gain_percent
from distsearch.wording import listing


def leak(value: float | None) -> str:
    return "-" if value is None else f"{round(100 * value, 1) + 0.0:+.1f}%"


def times(extremes: list[int]) -> str:
    return " to ".join(dict.fromkeys(f"{each:,}" for each in extremes))


def headline(summary: dict[str, Any]) -> list[str]:
    cohort, done = summary["cohort"], len(summary["participants"])
    who = f"each of {done:,} participants" if done > 1 else "the one participant"
    lines = []
    if gains := cohort["least_gain"]:
        least, median, most = (gain_percent(gains[key]) for key in ("least", "median", "most"))
        lines.append(
            f"Gain: at least {least} over a random design for {who}, whichever of these shapes the response has, in "
            f"{sentences.glm_name(cohort['model'])}."
        )
        if least != most:
            lines.append(f"The median participant has {median}, and the best {most}.")
        if gains["most"] < 1 + TOO_SMALL:
            lines.append("That is too small to matter: random orders would be about as precise.")
    highest = sentences.score(cohort["predictability"]["most"])
    lines.append(f"Predictability: at most {highest}. The default limit is 0; a shuffle typically has 2 or 3.")
    return lines


def balance(summary: dict[str, Any]) -> list[str]:
    cohort, done = summary["cohort"], len(summary["participants"])
    lines = []
    if pools := cohort["balance"]["rows"]:
        widest = _widest_difference(pools)
        how = f"to within {widest}" if widest else "exactly"
        lines.append(f"Balance: each row of values meets each of its kinds and runs as often as the others do, {how}.")
    opened = {tables.printable(name): count for name, count in _opened(cohort["balance"]["openings"]).items() if count}
    if len(opened) == 1:
        lines.append(f"Every run opens with {next(iter(opened))}.")
    else:
        each = [f"{name} ({count:,})" for name, count in opened.items()]
        lines.append(f"The runs open with {listing(each)}.")
    if (length := cohort["rotation"] or 1) > 1:
        whole = "" if done % length == 0 else f", and {done:,} is not a multiple of that"
        lines.append(f"A whole rotation takes {length:,} participants{whole}.")
    return lines


def _widest_difference(pools: list[dict[str, Any]]) -> int:
    return max(most - fewest for pool in pools for fewest, most in (*pool["kinds"].values(), *pool["runs"]))


def _opened(runs: list[dict[str, int]]) -> dict[str, int]:
    return {name: sum(run[name] for run in runs) for name in runs[0]}


def shared_biases(summary: dict[str, Any]) -> list[str]:
    done = len(summary["participants"])
    return [
        f'If responses saturate, "{each["name"]}" shows {leak(each["mean"])} of the response that all events have in '
        f"common, with that sign in {each['same_sign']:,} of {done:,} participants. A group mean does not remove that."
        for each in summary["cohort"]["common_leaks"]
        if each["is_shared"]
    ]


def methods(summary: dict[str, Any]) -> str:
    """To follow the paragraph about one design."""
    cohort = summary["cohort"]
    parts = [
        f"Each of the {len(summary['participants']):,} participants had a sequence of their own, optimised in this "
        "way; the figures above are for the one that gained least."
    ]
    if gains := cohort["least_gain"]:
        parts.append(f"The median participant's least gain was {gain_percent(gains['median'])}.")
    parts.append(f"No sequence's largest standard score exceeded {sentences.score(cohort['predictability']['most'])}.")
    if pools := cohort["balance"]["rows"]:
        widest = _widest_difference(pools)
        parts.append(
            "Stimuli were rotated across participants, so that those of one set occurred equally often"
            f"{f' (to within {widest})' if widest else ''} in each run and each kind of trial that could show them."
        )
    if sum(map(bool, _opened(cohort["balance"]["openings"]).values())) > 1:
        parts.append("The kind of trial that opened each run was rotated too.")
    return " ".join(parts)
