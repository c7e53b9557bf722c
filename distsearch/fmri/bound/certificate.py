"""The multipliers that prove a bound, and their check.

The bound's truth rests on this file and what it calls, and not on how the multipliers were found.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound.limits import follows_patterns, whole_band, why_no_bound, widest_band
from distsearch.fmri.bound.patterns import maximise_over_patterns
from distsearch.fmri.bound.relabelling import averaged_drifts, averaged_grams, is_symmetric
from distsearch.fmri.bound.tail import add_tail
from distsearch.fmri.designs.slots.active import ActiveSet
from distsearch.fmri.designs.slots.band import empty_quadratic
from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.kernels.slots.quadratic import Quadratic
from distsearch.fmri.kernels.slots.viterbi import empty_trellis, maximise
from distsearch.fmri.model.parameters import Grid, unit

# Added to the bound, as a share of the summed sizes of its terms.
ROUNDING_ALLOWANCE = 1e-9
NORMALISATION_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Certificate:
    """For every design, min Phi / reference <= sum of weight / reference * |E N - L B - S G|^2.

    Both run over the n points. There are r contrasts C, and L is taken at theta scaled to length 1.
    The fields that may be None add to that argument, as docs/bound.md explains.
    """

    points: np.ndarray  # (n, 3 + types): rho, p1, p6, theta
    weights: np.ndarray  # (n,): none negative, with sum 1
    references: np.ndarray  # (n,): positive
    amplitude_multipliers: np.ndarray  # (n, types, r): N, scaled as `_scales` says
    shape_multipliers: np.ndarray  # (n, 2, r): B
    drift_series: np.ndarray  # (n, runs, scans, r): S G, which unlike G is the same in any basis of the drift
    averaged: np.ndarray | None = None  # (n,): whether a point stands for all its relabellings
    counts: np.ndarray | None = None  # (types,): the bound holds only for designs with these counts
    count_multipliers: np.ndarray | None = None  # (types,)
    shortest_gaps: np.ndarray | None = None  # (types,): and with so many slots from each onset to the next
    band: int | None = None  # how many slots apart the dynamic program follows pairs; by default as far as they meet
    tail_scores: np.ndarray | None = None  # (types, types + 1), as in tail.py
    tail_weights: np.ndarray | None = None  # (types, whole band + 1)

    @property
    def is_averaged(self) -> bool:
        return self.averaged is not None

    def stored(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def recheck(model: SlotModel, certificate: Certificate) -> float:
    """The bound that the certificate proves on the least Phi / reference over its points.

    Whether those points, references and constraints belong to a job is for `Scope.overreach` to say.
    """
    if reason := why_no_bound(model):
        raise InputError(reason)
    if fault := _layout_fault(model, certificate) or _fault(model, certificate):
        raise InputError(f"the bound's certificate proves nothing: {fault}; run the job again for a new one")
    with np.errstate(all="ignore"):
        value, _ = proven_by(certificate, *as_quadratic(model, certificate))
    if not np.isfinite(value):
        raise InputError("the bound's certificate gives no finite value; run the job again for a new one")
    return value


def _layout_fault(model: SlotModel, certificate: Certificate) -> str | None:
    experiment, count = model.experiment, np.size(certificate.weights)
    rows, types = model.contrast_matrix.shape
    layout: dict[str, tuple[tuple[int, ...], type]] = {
        "points": ((count, 3 + types), np.float64),
        "weights": ((count,), np.float64),
        "references": ((count,), np.float64),
        "amplitude_multipliers": ((count, types, rows), np.float64),
        "shape_multipliers": ((count, 2, rows), np.float64),
        "drift_series": ((count, experiment.runs, experiment.scans, rows), np.float64),
    }
    for optional in (
        {"averaged": ((count,), np.bool_)},
        {"counts": ((types,), np.int64), "count_multipliers": ((types,), np.float64)},
        {"shortest_gaps": ((types,), np.int64)},
        {"band": ((), np.int64)},
        {
            "tail_scores": ((types, types + 1), np.float64),
            "tail_weights": ((types, whole_band(experiment) + 1), np.float64),
        },
    ):
        if optional.keys() & certificate.stored():
            layout |= optional
    for name, (shape, kind) in layout.items():
        array = np.asarray(getattr(certificate, name))
        if array.shape != shape:
            return f"{name} has shape {array.shape}, where this model needs {shape}"
        if array.dtype != kind or not np.isfinite(array).all():
            return f"{name} must hold finite {kind.__name__} values"
    return None


def _fault(model: SlotModel, certificate: Certificate) -> str | None:
    if (certificate.weights < 0).any() or abs(certificate.weights.sum() - 1) > NORMALISATION_TOLERANCE:
        return "weights must sum to 1, with none negative"
    if (certificate.references <= 0).any():
        return "references must be positive"
    if (np.abs(certificate.points[:, 0]) >= 1).any():
        return "every rho in points must lie between -1 and 1"
    if not (np.abs(_scales(model, certificate) - 1) <= NORMALISATION_TOLERANCE).all():
        needed = "|determinant|^(2/r) = 1/r" if model.optimality == "D" else "trace 1"
        return f"the contrasts times amplitude_multipliers must have {needed}"
    if certificate.is_averaged and not is_symmetric(model):
        return "it averages over relabellings, and this job's conditions are not interchangeable"
    band = whole_band(model.experiment) if certificate.band is None else certificate.band
    widest = widest_band(model.experiment, certificate.is_averaged)
    if not 1 <= band <= widest:
        return f"its band must be from 1 to {widest} slots"
    return None


def _scales(model: SlotModel, certificate: Certificate) -> np.ndarray:
    """For each point, the number whose square times Phi is at most trace(N' M N). It should be 1."""
    products = model.contrast_matrix @ certificate.amplitude_multipliers
    if model.optimality == "D":
        rows = products.shape[1]
        return np.sqrt(rows) * np.exp(np.linalg.slogdet(products)[1] / rows)
    return np.trace(products, axis1=1, axis2=2)


def _active_set(model: SlotModel, points: np.ndarray) -> ActiveSet:
    rhos, rho = np.unique(points[:, 0], return_inverse=True)
    shapes, shape = np.unique(points[:, 1:3], axis=0, return_inverse=True)
    scenarios, thetas = rho * len(shapes) + shape.ravel(), points[:, 3:]
    return ActiveSet(SlotScorer(model, Grid(rhos, shapes, thetas)), scenarios, thetas)


def as_quadratic(model: SlotModel, certificate: Certificate) -> tuple[Quadratic, float]:
    """The right side of the certificate's inequality: a quadratic in the labels, and a constant."""
    points, (count, types, rows) = certificate.points, certificate.amplitude_multipliers.shape
    # Dividing by the sum and the scales leaves nothing to gain from the tolerance on them.
    shares = certificate.weights / certificate.weights.sum() / certificate.references
    shares = (shares / _scales(model, certificate) ** 2)[:, None, None]
    by_shape = -unit(points[:, 3:])[:, :, None, None] * certificate.shape_multipliers[:, None]
    by_column = np.concatenate([certificate.amplitude_multipliers[:, :, None], by_shape], axis=2)
    by_column = by_column.reshape(count, 3 * types, rows)
    # Projecting on the basis discards whatever part of a series is not drift.
    series = zip(points[:, 0], certificate.drift_series, strict=True)
    by_drift = np.array([model.drift_basis(model.experiment.scans, rho).T @ each for rho, each in series]).reshape(
        count, -1, rows
    )
    weights, pulls = shares * by_column @ by_column.mT, shares * by_drift @ by_column.mT
    if (averaged := certificate.averaged) is not None:
        weights[averaged], pulls[averaged] = averaged_grams(weights)[averaged], averaged_drifts(pulls)[averaged]
    form = empty_quadratic(model, whole_band(model.experiment))
    _active_set(model, points).expand(weights, pulls, form)
    constant = float((shares * by_drift**2).sum())
    if certificate.counts is not None and certificate.count_multipliers is not None:
        form.single[:, 1:] += certificate.count_multipliers
        constant -= float(certificate.count_multipliers @ certificate.counts)
    return form, constant


def proven_by(certificate: Certificate, form: Quadratic, constant: float) -> tuple[float, np.ndarray]:
    """`highest` of the certificate's own quadratic, to which its tail is first added in place."""
    if certificate.tail_scores is not None and certificate.tail_weights is not None:
        constant += add_tail(form, certificate.tail_scores, certificate.tail_weights)
    band = certificate.band or form.pair.shape[1] - 1
    by_pattern = follows_patterns(form.single.shape[1] - 1, certificate.is_averaged)
    return highest(form, constant, band, by_pattern, certificate.shortest_gaps)


def highest(
    form: Quadratic, constant: float, band: int, by_pattern: bool = False, shortest_gaps: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """A number that the quadratic plus the constant exceeds for no design, and a design that comes near it.

    Slots up to `band` apart, which is at least 1, are followed exactly. Each pair that is further apart counts
    with its largest term, which is never negative, since a rest adds nothing. With `shortest_gaps`, only designs
    that keep them count.
    """
    near = form._replace(pair=form.pair[:, : band + 1].copy())
    bar_close_pairs(near, shortest_gaps, np.inf)
    if by_pattern:
        largest, design = maximise_over_patterns(near)
    else:
        design = np.empty(len(form.single), dtype=np.int8)
        largest = maximise(near, empty_trellis(near), design)
    largest += form.pair[:, band + 1 :].max(axis=(2, 3))[form.row].sum()
    sizes = np.abs(form.single).max(axis=1).sum() + np.abs(form.pair).max(axis=(2, 3))[form.row].sum()
    return float(largest + constant + ROUNDING_ALLOWANCE * (sizes + abs(constant))), design


def bar_close_pairs(form: Quadratic, shortest_gaps: np.ndarray | None, cost: float) -> None:
    for label, gap in enumerate([] if shortest_gaps is None else shortest_gaps, 1):
        form.pair[:, 1 : max(gap, 1), label, 1:] -= cost


def narrowest_band(form: Quadratic, loss: float) -> int:
    """The least band with which `highest` is sure to be within `loss` of the true maximum."""
    by_lag = np.ptp(form.pair[:, 2:], axis=(2, 3))[form.row].sum(axis=0)
    return 1 + int((np.cumsum(by_lag[::-1]) > loss).sum())
