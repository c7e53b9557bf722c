"""The multipliers that prove a bound. The bound's truth rests on this file, not on how they were found."""

from dataclasses import dataclass, fields

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound.limits import whole_band, why_no_bound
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
    """For every design, min Phi_A / reference <= sum of weight / reference * |E N - L B - S G|^2.

    Both run over the n points. There are r contrasts C, and L is taken at theta scaled to length 1.
    """

    points: np.ndarray  # (n, 3 + types): rho, p1, p6, theta
    weights: np.ndarray  # (n,): none negative, with sum 1
    references: np.ndarray  # (n,): positive
    amplitude_multipliers: np.ndarray  # (n, types, r): N, with trace(C N) = 1
    shape_multipliers: np.ndarray  # (n, 2, r): B
    drift_series: np.ndarray  # (n, runs, scans, r): S G, which unlike G is the same in any basis of the drift


def recheck(model: SlotModel, certificate: Certificate, band: int | None = None) -> float:
    """The bound that the certificate proves on the least Phi_A / reference over its points; `band` is as in `highest`.

    Whether those points and references belong to a job is for the caller to check.
    """
    if reason := why_no_bound(model):
        raise InputError(reason)
    if fault := _fault(model, certificate):
        raise InputError(f"the bound's certificate proves nothing: {fault}; run the job again for a new one")
    with np.errstate(all="ignore"):
        form, constant = as_quadratic(model, certificate, whole_band(model.experiment))
        value, _ = highest(form, constant, band or whole_band(model.experiment))
    if not np.isfinite(value):
        raise InputError("the bound's certificate gives no finite value; run the job again for a new one")
    return value


def _fault(model: SlotModel, certificate: Certificate) -> str | None:
    experiment, count = model.experiment, np.size(certificate.weights)
    rows, types = model.contrast_matrix.shape
    shapes = [(3 + types,), (), (), (types, rows), (2, rows), (experiment.runs, experiment.scans, rows)]
    for field, shape in zip(fields(certificate), shapes, strict=True):
        array = np.asarray(getattr(certificate, field.name))
        if array.shape != (count, *shape):
            return f"{field.name} has shape {array.shape}, where this model needs {(count, *shape)}"
        if array.dtype != np.float64 or not np.isfinite(array).all():
            return f"{field.name} must hold finite float64 numbers"
    if (certificate.weights < 0).any() or abs(certificate.weights.sum() - 1) > NORMALISATION_TOLERANCE:
        return "weights must sum to 1, with none negative"
    if (certificate.references <= 0).any():
        return "references must be positive"
    if (np.abs(certificate.points[:, 0]) >= 1).any():
        return "every rho in points must lie between -1 and 1"
    if not (np.abs(_traces(model, certificate) - 1) <= NORMALISATION_TOLERANCE).all():
        return "the contrasts times amplitude_multipliers must have trace 1"
    return None


def _traces(model: SlotModel, certificate: Certificate) -> np.ndarray:
    return np.einsum("rq,nqr->n", model.contrast_matrix, certificate.amplitude_multipliers)


def _active_set(model: SlotModel, points: np.ndarray) -> ActiveSet:
    rhos, rho = np.unique(points[:, 0], return_inverse=True)
    shapes, shape = np.unique(points[:, 1:3], axis=0, return_inverse=True)
    scenarios, thetas = rho * len(shapes) + shape.ravel(), points[:, 3:]
    return ActiveSet(SlotScorer(model, Grid(rhos, shapes, thetas)), scenarios, thetas)


def as_quadratic(model: SlotModel, certificate: Certificate, band: int) -> tuple[Quadratic, float]:
    """The right side of the certificate's inequality: a quadratic in the labels, and a constant."""
    points, (count, types, rows) = certificate.points, certificate.amplitude_multipliers.shape
    # Dividing by the sum and the traces leaves nothing to gain from the tolerance on them.
    shares = certificate.weights / certificate.weights.sum() / certificate.references
    shares = (shares / _traces(model, certificate) ** 2)[:, None, None]
    by_shape = -unit(points[:, 3:])[:, :, None, None] * certificate.shape_multipliers[:, None]
    by_column = np.concatenate([certificate.amplitude_multipliers[:, :, None], by_shape], axis=2)
    by_column = by_column.reshape(count, 3 * types, rows)
    # Projecting on the basis discards whatever part of a series is not drift.
    series = zip(points[:, 0], certificate.drift_series, strict=True)
    by_drift = np.array([model.drift_basis(model.experiment.scans, rho).T @ each for rho, each in series]).reshape(
        count, -1, rows
    )
    form = empty_quadratic(model, band)
    _active_set(model, points).expand(shares * by_column @ by_column.mT, shares * by_drift @ by_column.mT, form)
    return form, float((shares * by_drift**2).sum())


def highest(form: Quadratic, constant: float, band: int) -> tuple[float, np.ndarray]:
    """A number that the quadratic plus the constant exceeds for no design, and a design that comes near it.

    Slots up to `band` apart, which is at least 1, are followed exactly. Each pair that is further apart counts
    with its largest term, which is never negative, since a rest adds nothing.
    """
    near = form._replace(pair=form.pair[:, : band + 1].copy())
    design = np.empty(len(form.single), dtype=np.int8)
    largest = maximise(near, empty_trellis(near), design) + form.pair[:, band + 1 :].max(axis=(2, 3))[form.row].sum()
    sizes = np.abs(form.single).max(axis=1).sum() + np.abs(form.pair).max(axis=(2, 3))[form.row].sum()
    return float(largest + constant + ROUNDING_ALLOWANCE * (sizes + constant)), design


def narrowest_band(form: Quadratic, loss: float) -> int:
    """The least band with which `highest` is sure to be within `loss` of the true maximum."""
    by_lag = np.ptp(form.pair[:, 2:], axis=(2, 3))[form.row].sum(axis=0)
    return 1 + int((np.cumsum(by_lag[::-1]) > loss).sum())
