"""Averaging over the relabellings of the conditions, and the directions at which a proof may do so."""

import math
from collections import Counter, defaultdict

import numpy as np

from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.model.parameters import unit


def is_symmetric(model: SlotModel) -> bool:
    """Whether relabelling a design and theta together leaves Phi as it is."""
    return not SlotSpace(model).asymmetry()


def averaged_grams(grams: np.ndarray) -> np.ndarray:
    """The mean over all relabellings of matrices (..., 3 types, 3 types)."""
    types = grams.shape[-1] // 3
    tiles = grams.reshape(*grams.shape[:-2], types, 3, types, 3)
    same = np.einsum("...qaqb->...ab", tiles) / types
    different = (tiles.sum(axis=(-4, -2)) - types * same) / max(types * (types - 1), 1)
    is_same = np.eye(types, dtype=bool)[:, None, :, None]
    return np.where(is_same, same[..., None, :, None, :], different[..., None, :, None, :]).reshape(grams.shape)


def averaged_drifts(drifts: np.ndarray) -> np.ndarray:
    """The same for rows (..., 3 types)."""
    return np.tile(drifts.reshape(*drifts.shape[:-1], -1, 3).mean(axis=-2), drifts.shape[-1] // 3)


def whole_orbits(thetas: np.ndarray) -> list[list[int]]:
    """The indices of each set of directions that holds all the relabellings of its members, up to sign and length."""
    rounded = unit(thetas).round(10) + 0.0
    signed = [(tuple(plus), tuple(minus)) for plus, minus in zip(rounded.tolist(), (-rounded).tolist(), strict=True)]
    orbits = defaultdict(list)
    for index, both in enumerate(signed):
        orbits[frozenset(tuple(sorted(each)) for each in both)].append(index)
    return [
        members
        for entries, members in orbits.items()
        if len({each for index in members for each in signed[index]}) == sum(map(_arrangements, entries))
    ]


def _arrangements(entries: tuple[float, ...]) -> int:
    return math.factorial(len(entries)) // math.prod(map(math.factorial, Counter(entries).values()))
