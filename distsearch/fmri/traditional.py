"""The sequences that labs use without a search: blocks and m-sequences."""

from functools import cache
from itertools import product

import numpy as np


def block_design(types: int, slots: int, size: int, rest: int | None = None) -> np.ndarray:
    """Repeats of 0..0 1..1 ... Q..Q, with `size` slots a block; the rests may have another size."""
    cycle = np.repeat(np.arange(types + 1), [size if rest is None else rest] + [size] * types)
    return np.resize(cycle, slots).astype(np.int8)


def _prime_power(number: int) -> tuple[int, int] | None:
    prime = next(factor for factor in range(2, number + 1) if number % factor == 0)
    exponent = round(np.log(number) / np.log(prime))
    return (prime, exponent) if prime**exponent == number else None


def has_m_sequence(types: int) -> bool:
    return _prime_power(types + 1) is not None


def _longest_recurrence(add: list[list[int]], times: list[list[int]], degree: int) -> list[int]:
    """One period of the first linear recurrence over the field that visits every non-zero state."""
    size, start = len(add), [0] * (degree - 1) + [1]
    for taps in product(range(1, size), *[range(size)] * (degree - 1)):
        sequence = list(start)
        while len(sequence) == degree or sequence[-degree:] != start:
            following = 0
            for tap, value in zip(taps, sequence[-degree:], strict=True):
                following = add[following][times[tap][value]]
            sequence.append(following)
        if len(sequence) - degree == size**degree - 1:
            return sequence[:-degree]
    raise AssertionError("every finite field has a primitive polynomial of every degree")


def _field(prime: int, exponent: int) -> tuple[list[list[int]], list[list[int]]]:
    """Addition and multiplication tables of GF(prime^exponent); an element's digits are its coordinates."""
    digits = np.arange(prime)
    add, times = np.add.outer(digits, digits) % prime, np.outer(digits, digits) % prime
    # Successive windows of an m-sequence are the successive powers of a generator of the larger field.
    cycle = np.array(_longest_recurrence(add.tolist(), times.tolist(), exponent))
    places, steps = prime ** np.arange(exponent), np.arange(len(cycle))
    powers = cycle[np.add.outer(steps, np.arange(exponent)) % len(cycle)] @ places
    coordinates = np.arange(prime**exponent)[:, None] // places % prime
    sums = (coordinates[:, None] + coordinates) % prime @ places
    products = np.zeros_like(sums)
    products[np.ix_(powers, powers)] = powers[np.add.outer(steps, steps) % len(cycle)]
    return sums.tolist(), products.tolist()


@cache
def _m_sequence_period(types: int, degree: int) -> tuple[int, ...]:
    order = _prime_power(types + 1)
    if order is None:
        raise ValueError(f"there is no m-sequence of {types} types: {types + 1} is not a prime power")
    return tuple(_longest_recurrence(*_field(*order), degree))


def m_sequence(types: int, slots: int) -> np.ndarray:
    """The m-sequence whose period is nearest to `slots` in ratio, cut short or continued from its start."""
    degree = max(round(np.log(slots + 1) / np.log(types + 1)), 2)
    return np.resize(_m_sequence_period(types, degree), slots).astype(np.int8)
