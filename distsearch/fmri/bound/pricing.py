"""One pass of the proof: the bound that some multipliers give, and the designs that come nearest to it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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


# Begins a call of a function with some arguments, perhaps elsewhere, and returns a function that gives its result.
Start = Callable[..., Callable[[], Any]]


def start_pricing(model: SlotModel, certificate: Certificate, blend: Blend | None, start: Start) -> Callable[[], Bound]:
    """The pricing problem: the bound that a certificate proves, with the design that comes nearest to it.

    Given a blend, the certificate first gains the tail that suits its band and those designs.
    """
    if not (blend and certificate.band):
        return start(_price, model, certificate)
    form, constant = as_quadratic(model, certificate)
    proven = start(_price_with_tail, certificate, form, constant, blend)
    annealed = start(_annealed, form, certificate.shortest_gaps, blend)

    def result() -> Bound:
        design, bound = annealed(), proven()
        return replace(bound, designs=np.array([*bound.designs, design]))

    return result


def _price(model: SlotModel, certificate: Certificate) -> Bound:
    value, design = proven_by(certificate, *as_quadratic(model, certificate))
    return Bound(value, certificate, design[None])


def _price_with_tail(certificate: Certificate, form: Quadratic, constant: float, blend: Blend) -> Bound:
    assert certificate.band
    scores, weights = fit_tail(form, certificate.band, certificate.is_averaged, *blend)
    certificate = replace(certificate, tail_scores=scores, tail_weights=weights)
    value, design = proven_by(certificate, form, constant)
    return Bound(value, certificate, design[None])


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
