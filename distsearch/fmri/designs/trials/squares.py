"""Latin squares for counterbalancing, and the crossing of several counterbalanced factors over a growing cohort."""

import math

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
    size, cycle = math.prod(sizes), math.lcm(*sizes)
    turns = math.gcd(size, rotation)  # that it takes for every combination to meet every place in the rotation
    turn, group = divmod(person // size, rotation // turns)
    # The sum of the digits has no period, so it keeps step with none of the shorter cycles within a rotation.
    while group and turns > 1:
        group, digit = divmod(group, turns)
        turn += digit
    # Both factors cycle, and the second slips by one whenever a combination would come again.
    slips, step = divmod(person % size, cycle)
    more_slips, more_steps = divmod(turn % turns, math.gcd(turns, cycle))
    slips, step = (slips + more_slips) % (size // cycle), step + more_steps
    return step % sizes[0], (step + slips) % sizes[1]
