"""Numbers and lists as parts of a sentence."""

import math
import re
from collections.abc import Iterable
from itertools import groupby


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "not available"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}" if value else "0"


def listing(items: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def span(limits: list[float], unit: str = "") -> str:
    """Such as "2 to 4 s", or "2 s" if the two limits are equal."""
    low, high = limits
    return f"{low:g}{unit}" if low == high else f"{low:g} to {high:g}{unit}"


def runs_of_names(names: list[str]) -> str:
    """Names in a list, with three or more that count up written as "sub-01 to sub-09"."""

    def run_of(pair: tuple[int, str]) -> object:
        numbered = re.fullmatch(r"(\D+)(\d+)", pair[1])
        return (numbered[1], int(numbered[2]) - pair[0]) if numbered else pair

    runs = [[name for _, name in run] for _, run in groupby(enumerate(names), run_of)]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)


def some(names: Iterable[str], most: int = 12) -> str:
    """Whole names for a message, and how many more there are."""
    listed = [repr(name[:200]) for name in names]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def quoted(text: str) -> str:
    """User text for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
