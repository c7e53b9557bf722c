"""One pass of the proof: the bound that some multipliers give, and the designs that come nearest to it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsearch.fmri.bound.certificate import Certificate, as_quadratic, bar_close_pairs, proven_by
from distsearch.fmri.bound.tail import fit_tail
from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.kernels.slots.quadratic import Quadratic
from distsearch.fmri.kernels.slots.quadratic_anneal import anneal_quadratic

HOT, COLD, SWEEPS = 0.5, 0.02, 400  # the temperatures are shares of a slot's coupling to the others


@dataclass(frozen=True, eq=False)
class Bound:
    """No design's least Phi / reference over the grid is above `value`."""

    value: float
    certificate: Certificate
    designs: np.ndarray  # (n, slots) int8: seeds for a search; one alone may well be singular


class Blend(NamedTuple):
    """Designs and their shares in a mixture."""

    designs: np.ndarray
    shares: np.ndarray


# Begins `price` for a certificate and a blend, perhaps elsewhere, and returns a function that gives its result.
Pricing = Callable[[Certificate, Blend | None], Callable[[], Bound]]


def price(model: SlotModel, certificate: Certificate, blend: Blend | None) -> Bound:
    """The pricing problem: the bound that a certificate proves, with the design that comes nearest to it.

    Given a blend, the certificate first gains the tail that suits its band and those designs.
    """
    form, constant = as_quadratic(model, certificate)
    if not (blend and certificate.band):
        value, design = proven_by(certificate, form, constant)
        return Bound(value, certificate, design[None])
    annealed = _annealed(form, certificate.shortest_gaps, blend)
    scores, weights = fit_tail(form, certificate.band, certificate.is_averaged, *blend)
    certificate = replace(certificate, tail_scores=scores, tail_weights=weights)
    value, design = proven_by(certificate, form, constant)
    return Bound(value, certificate, np.array([design, annealed]))


def _annealed(form: Quadratic, shortest_gaps: np.ndarray | None, blend: Blend) -> np.ndarray:
    """A design with a high value of the whole quadratic, of which the dynamic program sees only a part."""
    rng = np.random.default_rng(zlib.crc32(form.single.tobytes()))
    slots, labels = form.single.shape
    coupling = np.sqrt((form.pair[form.row[slots // 2], 1:] ** 2).max(axis=(1, 2)).sum())
    temperatures = coupling * np.geomspace(HOT, COLD, SWEEPS)[:, None]
    form = form._replace(single=form.single.copy(), pair=form.pair.copy())
    bar_close_pairs(form, shortest_gaps, 1e3 * np.abs(form.single).max())
    design = blend.designs[blend.shares.argmax()].copy()
    offers = rng.integers(0, labels, (SWEEPS, slots))
    anneal_quadratic(form, offers, temperatures * rng.exponential(size=offers.shape), design)
    return design
