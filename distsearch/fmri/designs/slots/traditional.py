"""The sequences that labs use without a search: blocks and m-sequences."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

CayleyTable = list[list[int]]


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


def _power_of_x(add: CayleyTable, times: CayleyTable, taps: Sequence[int], exponent: int) -> list[int]:
    """Coefficients of x^exponent, lowest first, where x^degree is the sum of taps[i] x^i."""

    def times_x_plus(polynomial: list[int], factor: int, other: list[int]) -> list[int]:
        terms = zip([0, *polynomial[:-1]], taps, other, strict=True)
        return [add[add[low][times[polynomial[-1]][tap]]][times[factor][more]] for low, tap, more in terms]

    unity = times.index(list(range(len(times))))  # not always the label 1
    power = [unity] + [0] * (len(taps) - 1)
    for bit in f"{exponent:b}":
        square = [0] * len(taps)
        for coefficient in reversed(power):
            square = times_x_plus(square, coefficient, power)
        power = times_x_plus(square, 0, square) if bit == "1" else square
    return power


def _primitive_taps(add: CayleyTable, times: CayleyTable, degree: int) -> Sequence[int]:
    """The first taps under which x returns to 1 after the longest possible period, and no sooner."""
    size, one = len(add), _power_of_x(add, times, [0] * degree, 0)
    period = size**degree - 1
    small = [factor for factor in range(1, math.isqrt(period) + 1) if period % factor == 0]
    divisors = {*small, *(period // factor for factor in small)} - {period}
    # The lowest tap varies fastest, because some of its values never work.
    for backwards in product(*[range(size)] * (degree - 1), range(1, size)):
        taps = backwards[::-1]
        if _power_of_x(add, times, taps, period) == one and all(
            _power_of_x(add, times, taps, divisor) != one for divisor in divisors
        ):
            return taps
    raise AssertionError("every finite field has a primitive polynomial of every degree")


def _longest_recurrence(add: CayleyTable, times: CayleyTable, degree: int) -> list[int]:
    """One period of a linear recurrence over the field that visits every non-zero state."""
    taps = _primitive_taps(add, times, degree)
    sequence = [0] * (degree - 1) + [1]
    for _ in range(len(add) ** degree - 1 - degree):
        following = 0
        for tap, value in zip(taps, sequence[-degree:], strict=True):
            following = add[following][times[tap][value]]
        sequence.append(following)
    return sequence


def _field(prime: int, exponent: int) -> tuple[CayleyTable, CayleyTable]:
    """Addition and multiplication tables of GF(prime^exponent); an element's digits are its coordinates."""
    digits = np.arange(prime)
    add, times = np.add.outer(digits, digits) % prime, np.outer(digits, digits) % prime
    # Successive windows of an m-sequence are the successive powers of a generator of the larger field.
    cycle = np.array(_longest_recurrence(add.tolist(), times.tolist(), exponent))
    powers_of_prime, steps = prime ** np.arange(exponent), np.arange(len(cycle))
    powers = cycle[np.add.outer(steps, np.arange(exponent)) % len(cycle)] @ powers_of_prime
    coordinates = np.arange(prime**exponent)[:, None] // powers_of_prime % prime
    sums = (coordinates[:, None] + coordinates) % prime @ powers_of_prime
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
