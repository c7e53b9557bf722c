"""The rules that every reader keeps, and the record of what it did.

1. An option that the user gave wins over all that a file says: readers only state a TR, a unit, a start or a
   length, and `Context.tr`, `Context.seconds_in` and `events.checked_runs` choose.
2. A row is used, or counted under a reason: `Context.leave_out`.
3. Names match as whole words: `has_word`.
4. Where two readings are plausible and change the figures, the user decides: `undecided`.
5. Limits are checked before the work: `check_limit`.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

from distsearch.errors import InputError
from distsearch.timing.read.steps.analysis import StatedAnalysis
from distsearch.timing.read.steps.cells import Event, Run
from distsearch.timing.read.steps.options import Expected, Reading

LIMITS = {"files": 2_000, "rows": 50_000, "columns": 2_000, "runs": 100, "events": 20_000}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")


@dataclass
class Context:
    """What a reader is given besides its files, and where it records what it did with them."""

    reading: Reading
    job: Expected | None = None
    given_tr: float | None = None  # by --tr, or by the job
    stated_trs: dict[float, str] = field(default_factory=dict)  # by the files, with where
    analyses: list[StatedAnalysis] = field(default_factory=list)  # of the files that hold one
    notes: list[str] = field(default_factory=list)
    columns: dict[str, dict[str, None]] = field(default_factory=dict)  # the headers that were used, by role
    left_out: dict[str, list[str]] = field(default_factory=dict)  # the places of rows, by reason

    @property
    def tr(self) -> float:
        first = next(iter(self.stated_trs), None)
        if (tr := first if self.given_tr is None else self.given_tr) is None:
            raise InputError("Give the seconds between scans with --tr. Neither the files nor a BIDS sidecar do.")
        if not 0.05 <= tr <= 60:
            source = "--tr" if self.given_tr is not None else f"{self.stated_trs[tr]}: the TR"
            raise InputError(f"{source}: {tr:g} is not from 0.05 to 60. Give --tr in seconds, not milliseconds.")
        return float(tr)

    def state_tr(self, tr: float, source: object) -> None:
        """Record the TR that a file gives."""
        if any(is_same_tr(tr, other) for other in self.stated_trs):
            return
        self.stated_trs[tr] = str(source)
        if self.given_tr is not None:
            if not is_same_tr(tr, self.given_tr):
                self.notes.append(f"Scored at a TR of {self.given_tr:g} s, though {source} gives {tr:g} s.")
        elif len(self.stated_trs) > 1:
            trs = " but ".join(f"{each:g} s in {where}" for each, where in self.stated_trs.items())
            raise InputError(f"The TR is {trs}. Score these runs apart, or choose with --tr.")
        else:
            self.notes.append(f"The TR of {tr:g} s is from {source}.")

    def seconds_in(self, stated: str | None) -> float:
        """The length of the files' unit of time, where they state this one or none."""
        return self.length_of(self.reading.unit or stated or "s")

    def in_seconds(self, events: list[Event], stated: str | None = None) -> list[Event]:
        unit = self.seconds_in(stated)
        return Run(events).moved(0, unit, unit).events

    def length_of(self, unit: str) -> float:
        return self.tr if unit == "scans" else {"s": 1.0, "ms": 1e-3, "0.1 ms": 1e-4}[unit]

    def leave_out(self, places: Sequence[str], reason: str, note: str = "") -> None:
        """Count rows that are not scored. A `note` is given with the first one's place."""
        if places:
            self.left_out.setdefault(reason, []).extend(places)
        if places and note:
            self.notes.append(f"{places[0]}: {note} ({len(places)} in all).")

    def without(
        self, events: list[Event], unwanted: Callable[[Event], bool], reason: str, note: str = ""
    ) -> list[Event]:
        self.leave_out([event.place for event in events if unwanted(event)], reason, note)
        return [event for event in events if not unwanted(event)]


def is_same_tr(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-3)


@cache
def has_word(name: str, pattern: str) -> bool:
    """Whether a whole word of `name` fits `pattern`: "key" is in key_left, leftKey and key2, and not in monkey."""
    return any(re.fullmatch(pattern, word.lower()) for word in _WORD.findall(name))


def undecided(place: object, doubt: str, options: str) -> InputError:
    return InputError(f"{place}: {doubt}. That changes the figures, so give {options}.")


def check_limit(place: object, count: int, what: str) -> None:
    if count > LIMITS[what]:
        raise InputError(f"{place}: more than {LIMITS[what]:,} {what}, the limit. Give only one person's trials.")
