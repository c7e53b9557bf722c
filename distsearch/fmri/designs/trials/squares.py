"""Latin squares for counterbalancing, and the crossing of several counterbalanced factors over a growing cohort."""

import math
from functools import cache
from itertools import product

Levels = tuple[int, int]


def williams_square(size: int) -> list[list[int]]:
    """Orders in which each item takes each place, and directly follows each other item, equally often.

    An odd size needs two squares, the second the mirror of the first (Williams, 1949). The first order is 0, 1, 2...
    """
    zigzag = [(place + 1) // 2 if place % 2 else -(place // 2) % size for place in range(size)]
    rows = [[zigzag.index((item + shift) % size) for item in zigzag] for shift in range(size)]
    return rows + [row[::-1] for row in rows] if size % 2 and size > 1 else rows


def crossed(person: int, sizes: Levels, rotation: int) -> Levels:
    """A person's level of each of two factors that have so many levels. People and levels count from 0.

    After any number of people, the levels of each factor have been used equally often, to within one, and each group
    of as many people as there are combinations has every combination once. A third factor goes round by itself every
    `rotation` people. Each group's levels are shifted, so that all three are crossed and none keeps step with another.
    """
    size = math.prod(sizes)
    shifts = _shifts(sizes, math.gcd(size, rotation))
    turn, group = divmod(person // size, rotation // len(shifts))
    # The sum of the digits has no period, so it keeps step with none of the shorter cycles within a rotation.
    while group and len(shifts) > 1:
        group, digit = divmod(group, len(shifts))
        turn += digit
    return _levels(person % size, shifts[turn % len(shifts)], sizes)


def _levels(member: int, shift: Levels, sizes: Levels) -> Levels:
    """Both factors cycle, and the second slips by one whenever a combination would come again."""
    return (member + shift[0]) % sizes[0], (member + member // math.lcm(*sizes) + shift[1]) % sizes[1]


@cache
def _shifts(sizes: Levels, phases: int) -> list[Levels]:
    """Shifts that between them give each combination to each of a group's `phases` in the rotation."""
    members = range(math.prod(sizes))
    left = list(product(range(sizes[0]), range(sizes[1])))
    chosen: list[Levels] = []
    met: set[tuple[int, Levels]] = set()

    def meetings(shift: Levels) -> set[tuple[int, Levels]]:
        return {(member % phases, _levels(member, shift, sizes)) for member in members}

    for _ in range(phases):
        chosen.append(next((shift for shift in left if met.isdisjoint(meetings(shift))), left[0]))
        left.remove(chosen[-1])
        met |= meetings(chosen[-1])
    return chosen
