"""What a lab asks about each contrast of any events. docs/report.md defines the metrics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distsearch.fmri.model.contrast_variance import fixed_variances, ridged, worst_variances
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.expected import counts_and_seconds
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, HRF_SECONDS, HrfFamily, area_under
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import FINE_SHAPE_STEP, RHO_STEP, ParameterSpace, ticks
from distsearch.fmri.model.scorer import EventScorer

CANONICAL = np.array([[6.0, 0.0]])  # SPM's response, in the double-gamma family
SURVEY_STEP = 0.5  # seconds between the shapes that are looked at first
_PEAK_LAGS = np.arange(0, HRF_SECONDS, 0.02)


def contrast_metrics(
    model: Model,
    runs: Sequence[Events],
    space: ParameterSpace,
    names: Sequence[str | None] | None = None,
    suspect: dict[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """An entry for each of the model's contrasts, ready for JSON. One that cannot be estimated has 0 and None.

    A contrast with no name is spelt out. `suspect` is a point, such as Phi's worst case, that must be looked at.
    """
    rows = model.contrast_matrix
    rhos = ticks(space.rho, RHO_STEP)
    seconds = counts_and_seconds(runs, model.regressors)[1]
    precision, error = _worst_cases(EventScorer(model, runs), space, seconds, suspect)
    canonical = replace(model, family=DOUBLE_GAMMA)
    variance = fixed_variances(EventScorer(canonical, runs).grams(rhos, CANONICAL)[:, ::3, ::3], rows)
    canonical_error = _errors(variance[:, None], rhos, _peaks(DOUBLE_GAMMA, CANONICAL, seconds, rows)).max(axis=(0, 1))
    bias, leak = np.where(np.isfinite(canonical_error), _biases(model, runs, space), np.nan)
    columns = {
        "precision": precision,
        "canonical_efficiency": 1 / variance.max(axis=0),
        "vif": _vifs(canonical, runs),
        "bias": bias,
        "leak": leak,
        "noise_gain": error,
        "canonical_noise_gain": canonical_error,
    }
    spare = sum(run.share * (run.scans - model.drift.terms(run.scans, model.experiment.tr)) for run in runs)
    return [
        {"name": (names and names[index]) or spelt(row, model.experiment.conditions), "weights": row.tolist()}
        | {key: float(values[index]) if np.isfinite(values[index]) else None for key, values in columns.items()}
        | {
            "event_seconds": sorted(set(seconds[row != 0].round(3).tolist())),
            "degrees_of_freedom": round(spare) - model.regressors,
        }
        for index, row in enumerate(rows)
    ]


def spelt(row: np.ndarray, regressors: Sequence[str]) -> str:
    """A row of weights as text, such as "a - 0.5 * b"."""
    terms = []
    for at in np.flatnonzero(row).tolist():
        factor = "" if abs(row[at]) == 1 else f"{abs(row[at]):.4g} * "
        terms.append(f"{'-' if row[at] < 0 else '+'} {factor}{regressors[at]}")
    return " ".join(terms).removeprefix("+ ")


def _peaks(family: HrfFamily, shapes: np.ndarray, seconds: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The height of the response to one event alone, averaged over each contrast's regressors: (shapes, contrasts)."""
    heights = {}
    if not seconds.all():
        heights[0.0] = np.array([family.curve(_PEAK_LAGS, *shape)[:, 0].max() for shape in shapes])
    if seconds.any():
        areas = area_under(partial(family.curves, shapes), family.earliest, HRF_SECONDS)(_PEAK_LAGS)[..., 0]
        for lasting in set(seconds[seconds > 0].tolist()):
            heights[lasting] = np.array(
                [(area - np.interp(_PEAK_LAGS - lasting, _PEAK_LAGS, area, left=0)).max() for area in areas]
            )
    return np.column_stack([heights[each] for each in seconds.tolist()]) @ (np.abs(rows).T / np.abs(rows).sum(axis=1))


def _errors(variances: np.ndarray, rhos: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """From amplitudes and innovations of variance 1, to peak heights and noise of variance 1."""
    return peaks * np.sqrt(variances * (1 - rhos**2)[:, None, None])


def _worst_cases(
    scorer: EventScorer, space: ParameterSpace, seconds: np.ndarray, suspect: dict[str, Any] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each contrast's least precision and largest error. From the worst shapes of a survey, climb the fine grid."""
    model = scorer.model
    rows = model.contrast_matrix
    rhos = ticks(space.rho, RHO_STEP)
    fine = space.grid(FINE_SHAPE_STEP, np.zeros((1, model.regressors))).shapes
    fresh = space.grid(SURVEY_STEP, np.zeros((1, model.regressors))).shapes.tolist()
    if suspect:
        fresh.append([suspect["time_to_peak"], suspect["time_to_onset"]])
    seen: dict[tuple[float, ...], np.ndarray] = {}
    while shapes := sorted({tuple(shape) for shape in fresh} - set(seen)):
        grams = scorer.grams(rhos, np.array(shapes))
        variances = fixed_variances(grams[:, ::3, ::3], rows) if space.shape_known else worst_variances(grams, rows)
        variances = variances.reshape(len(rhos), len(shapes), -1)
        errors = _errors(variances, rhos, _peaks(model.family, np.array(shapes), seconds, rows))
        seen.update(zip(shapes, np.hstack([variances.max(axis=0), errors.max(axis=0)]), strict=True))
        worst = np.array(list(seen))[np.unique(np.argmax(list(seen.values()), axis=0))]
        fresh = fine[(np.abs(fine[:, None] - worst).max(axis=2) < 1.5 * FINE_SHAPE_STEP).any(axis=1)].tolist()
    variance, error = np.split(np.max(list(seen.values()), axis=0), 2)
    return 1 / variance, error


def _vifs(model: Model, runs: Sequence[Events]) -> np.ndarray:
    """Mumford's, on the design matrix as it is usually inspected: centred in each run, and not whitened."""
    gram = EventScorer(replace(model, drift=Drift(0)), runs).grams(np.zeros(1), CANONICAL)[:, ::3, ::3]
    rows = model.contrast_matrix
    return fixed_variances(gram, rows * ridged(gram)[1])[0] / (rows**2).sum(axis=1)


def _biases(model: Model, runs: Sequence[Events], space: ParameterSpace) -> np.ndarray:
    """The canonical GLM's largest error for amplitudes from -1 to 1, and the largest where the contrast is truly 0.

    Each is a share of the largest value that the contrast can have then: (2, contrasts).
    """

    def fitted_and_true(t: np.ndarray, p1: float, p6: float) -> np.ndarray:
        fitted = DOUBLE_GAMMA.curve(t, *CANONICAL[0])[:, 0]
        return np.column_stack([fitted, model.family.curve(t, p1, p6)[:, 0], np.zeros(len(t))])

    # With these in place of a response and its derivatives, the scorer's sums are the cross-products.
    paired = replace(model, family=replace(model.family, curve=fitted_and_true))
    rows = model.contrast_matrix
    grid = space.grid(SURVEY_STEP, np.zeros((1, model.regressors)))
    grams = EventScorer(paired, runs).grams(grid.rhos, grid.shapes)
    fitted, lengths = ridged(grams[:, ::3, ::3])
    errors = rows / lengths[:, None] @ np.linalg.solve(fitted, grams[:, ::3, 1::3] / lengths[..., None]) - rows
    leaks = []
    for row, error in zip(rows, errors.swapaxes(0, 1), strict=True):
        # By duality the largest e.theta with c.theta = 0 is the least |e - x c|, and one of its terms is 0 there.
        factors = error[:, row != 0] / row[row != 0]
        leaks.append(np.abs(error[:, None] - factors[..., None] * row).sum(axis=2).min(axis=1).max())
    return np.array([np.abs(errors).sum(axis=2).max(axis=0), leaks]) / np.abs(rows).sum(axis=1)
