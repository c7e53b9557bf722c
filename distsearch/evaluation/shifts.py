"""The largest order effects of some designs, beside those of as many shuffles, and the limits that they should keep."""

import numpy as np

from distsearch.fmri.designs.order_effects import MOST_SHIFT, PLACE, WAIT, Chance, LargestShift, Orders
from distsearch.summary.shifts import Shift, Transitions
from distsearch.wording import listing

MOST_ERRORS, MOST_AT_A_PLACE = 4.0, 4.7  # standard errors, for the largest of a family over several people
FEWEST_RUNS = 4  # in which a kind can be said to have a favourite place


def shifts_of(chance: Chance, orders: Orders) -> dict[str, Shift]:
    """By family. One that cannot vary is left out."""
    people = len(orders.kinds)
    runs = people * chance.effects.runs_at.max()
    return with_limits(chance.largest_shifts(orders), chance.typical_shifts(people), people, runs)


def with_limits(
    largest: dict[str, LargestShift], typical: dict[str, float], people: int, runs: int
) -> dict[str, Shift]:
    """`typical` is what as many shuffles have, and `runs` counts those of all the people."""
    shifts = {}
    for family, found in largest.items():
        if family == PLACE and runs < FEWEST_RUNS:
            continue
        limit = MOST_AT_A_PLACE if family == PLACE else MOST_ERRORS / np.sqrt(people)
        shifts[family] = Shift(
            shift=float(found.shift),
            cell=found.cell,
            observed=float(found.observed),
            expected=float(found.expected),
            shuffled=typical[family],
            limit=max(float(limit) if people > 1 else MOST_SHIFT, typical[family]),
        )
    return shifts


def transitions_of(chance: Chance, orders: Orders) -> Transitions | None:
    """None if no transition can vary."""
    kinds = len(chance.effects.names)
    if not chance.precision[: kinds**2].any():
        return None
    shifts = chance.shifts(orders)[: kinds**2].reshape(kinds, kinds)
    return Transitions(kinds=list(chance.effects.names), shifts=shifts.round(4).tolist())


def shift_words(family: str, shift: Shift) -> str:
    form = {PLACE: "{:.0%} of runs", WAIT: "{:.2f} s"}.get(family, "{:.3g}")
    return f"{shift.cell} is {form.format(shift.observed)}, where shuffles have {form.format(shift.expected)}"


def missed_limits(shifts: dict[str, Shift]) -> list[str]:
    """A note on the families whose limit the designs were drawn to keep, and do not."""
    missed = [
        f"{family} ({each.shift:.2f} for {each.limit:.2f}: {shift_words(family, each)})"
        for family, each in shifts.items()
        if each.shift > each.limit
    ]
    return [f"The limit on order effects was not met for {listing(missed)}."] if missed else []


def what_is_shared(shifts: dict[str, Shift]) -> str:
    """A sentence on the designs' worst order effect."""
    family = max(shifts, key=lambda each: shifts[each].shift / shifts[each].limit, default=None)
    if not family or shifts[family].shift <= shifts[family].limit:
        return "So far, none is larger than chance allows among so many people."
    return f"A group mean keeps them: {shift_words(family, shifts[family])}."
