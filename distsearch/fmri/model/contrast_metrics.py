"""What a lab asks about each contrast of any events. docs/report.md defines the metrics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np

from distsearch.fmri.model.contrast_variance import fixed_variances, ridged, worst_variances
from distsearch.fmri.model.events import Events, counts_and_seconds
from distsearch.fmri.model.glm_run import peak_heights
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, HRF_SECONDS, HrfFamily, area_under
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import FINE_SHAPE_STEP, RHO_STEP, ParameterSpace, ticks
from distsearch.fmri.model.scorer import EventScorer
from distsearch.summary.contrasts import ContrastResult
from distsearch.summary.precision import Point

CANONICAL = np.array([[6.0, 0.0]])  # SPM's response, in the double-gamma family
SURVEY_STEP = 0.5  # seconds between the shapes that are looked at first
_PEAK_LAGS = np.arange(0, HRF_SECONDS, 0.02)


def contrast_metrics(
    model: Model,
    runs: Sequence[Events],
    space: ParameterSpace,
    names: Sequence[str | None] | None = None,
    suspect: Point | None = None,
) -> list[ContrastResult]:
    """An entry for each of the model's contrasts. One that cannot be estimated has 0 and None.

    A contrast with no name is spelt out. `suspect` is a point, such as Phi's worst case, that must be looked at.
    """
    rows = model.contrast_matrix
    seconds = counts_and_seconds(runs, model.regressors)[1]
    columns = _under_glm(model, runs, space) if model.analysis.is_glm else _under_nonlinear(model, runs, space, suspect)
    results = []
    for name, row, precision, efficiency, *others in zip(contrast_names(model, names), rows, *columns, strict=True):
        vif, bias, leak, noise_gain, canonical_noise_gain = (float(x) if np.isfinite(x) else None for x in others)
        result = ContrastResult(
            name=name,
            weights=row.tolist(),
            precision=float(precision),
            canonical_efficiency=float(efficiency),
            vif=vif,
            bias=bias,
            leak=leak,
            noise_gain=noise_gain,
            canonical_noise_gain=canonical_noise_gain,
            event_seconds=sorted(set(seconds[row != 0].round(3).tolist())),
            degrees_of_freedom=degrees_of_freedom(model, runs),
        )
        results.append(result)
    return results


def contrast_names(model: Model, names: Sequence[str | None] | None) -> list[str]:
    named = zip_longest(model.contrast_matrix, names or [])
    return [name or contrast_text(row, model.experiment.conditions) for row, name in named]


def degrees_of_freedom(model: Model, runs: Sequence[Events], fits: int = 1) -> int:
    """Scans less drift terms and regressors, and less a GLM's other curves, if the runs are shared by so many fits."""
    spare = sum(run.share * (run.scans - model.drift.terms(run.scans, model.experiment.tr)) for run in runs)
    return round(spare) - fits * model.regressors * (model.analysis.readout.shape[1] if model.analysis.is_glm else 1)


def peak_heights_of(model: Model, runs: Sequence[Events]) -> np.ndarray:
    """Under a GLM, what turns each contrast's amplitudes into the heights of lone events: (contrasts,)."""
    if not model.analysis.has_shapes:  # its weights are heights already
        return np.ones(len(model.contrast_matrix))
    seconds = counts_and_seconds(runs, model.regressors)[1]
    return _by_contrast(peak_heights(model.analysis.name, seconds), model.contrast_matrix)


def _by_contrast(heights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return heights @ (np.abs(rows).T / np.abs(rows).sum(axis=1))


def _under_glm(model: Model, runs: Sequence[Events], space: ParameterSpace) -> list[np.ndarray]:
    """The figures of `ContrastResult`, in its order. The canonical GLM is then the model's own."""
    rows = model.contrast_matrix
    fine, survey = (space.shapes(step, step) for step in (FINE_SHAPE_STEP, SURVEY_STEP))
    rhos = ticks(space.rho, RHO_STEP)
    scorers = [GlmScorer(model, runs, rho) for rho in rhos]
    variances = np.array([scorer.variances for scorer in scorers])
    precisions = np.array([scorer.contrast_phi(scorer.captures(fine)).min(axis=0) for scorer in scorers])
    scales = np.outer([model.noise_scale(runs, rho) for rho in rhos], peak_heights_of(model, runs))
    main_errors = scales * np.sqrt([scorer.main_variances for scorer in scorers])
    captures = np.array([scorer.captures(fine).min(axis=0).clip(0) for scorer in scorers])
    with np.errstate(divide="ignore"):
        errors = (main_errors / captures).max(axis=0), main_errors.max(axis=0)
    transfers = [[scorer.estimates(survey, alone) for alone in np.eye(model.regressors)] for scorer in scorers]
    biases = _largest_errors(np.vstack([np.dstack(each) for each in transfers]) - rows, rows)
    plain = GlmScorer(replace(model, drift=Drift(0), slow_noise=None), runs, 0.0)
    vifs = _vifs(plain.gram[None], plain.main_contrasts)
    bias, leak = np.where(np.isfinite(errors[1]), biases, np.nan)
    return [precisions.min(axis=0), 1 / variances.max(axis=0), vifs, bias, leak, *errors]


def _under_nonlinear(
    model: Model, runs: Sequence[Events], space: ParameterSpace, suspect: Point | None
) -> list[np.ndarray]:
    """The figures of `ContrastResult`, in its order."""
    rows = model.contrast_matrix
    rhos = ticks(space.rho, RHO_STEP)
    seconds = counts_and_seconds(runs, model.regressors)[1]
    precision, error = _worst_cases(EventScorer(model, runs), space, seconds, suspect)
    canonical = EventScorer(replace(model, family=DOUBLE_GAMMA), runs)
    variance = fixed_variances(canonical.amplitude_grams(rhos, CANONICAL), rows)
    peaks = _peaks(DOUBLE_GAMMA, CANONICAL, seconds, rows)
    canonical_error = _errors(canonical, variance[:, None], rhos, peaks).max(axis=(0, 1))
    bias, leak = np.where(np.isfinite(canonical_error), _biases(model, runs, space), np.nan)
    plain = EventScorer(replace(canonical.model, drift=Drift(0), slow_noise=None), runs)
    vifs = _vifs(plain.amplitude_grams(np.zeros(1), CANONICAL), rows)
    return [precision, 1 / variance.max(axis=0), vifs, bias, leak, error, canonical_error]


def contrast_text(row: np.ndarray, regressors: Sequence[str]) -> str:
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
    return _by_contrast(np.column_stack([heights[each] for each in seconds.tolist()]), rows)


def _errors(scorer: EventScorer, variances: np.ndarray, rhos: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """From amplitudes and innovations of variance 1, to peak heights and noise of variance 1."""
    if scorer.model.slow_noise:  # drift terms take much of such noise, and a temporal SNR is measured without them
        return peaks * np.sqrt(variances) * scorer.model.noise_scale(scorer.runs, rhos[0])
    return peaks * np.sqrt(variances * (1 - rhos**2)[:, None, None])


def _worst_cases(
    scorer: EventScorer, space: ParameterSpace, seconds: np.ndarray, suspect: Point | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each contrast's least precision and largest error. From the worst shapes of a survey, climb the fine grid."""
    model = scorer.model
    rows = model.contrast_matrix
    rhos = ticks(space.rho, RHO_STEP)
    fine = space.grid(FINE_SHAPE_STEP, np.zeros((1, model.regressors))).shapes
    fresh = space.grid(SURVEY_STEP, np.zeros((1, model.regressors))).shapes.tolist()
    if suspect:
        fresh.append([suspect.time_to_peak, suspect.time_to_onset])
    seen: dict[tuple[float, ...], np.ndarray] = {}
    while shapes := sorted({tuple(shape) for shape in fresh} - set(seen)):
        grams = scorer.grams(rhos, np.array(shapes))
        variances = fixed_variances(grams[:, ::3, ::3], rows) if space.shape_known else worst_variances(grams, rows)
        variances = variances.reshape(len(rhos), len(shapes), -1)
        errors = _errors(scorer, variances, rhos, _peaks(model.family, np.array(shapes), seconds, rows))
        seen.update(zip(shapes, np.hstack([variances.max(axis=0), errors.max(axis=0)]), strict=True))
        worst = np.array(list(seen))[np.unique(np.argmax(list(seen.values()), axis=0))]
        fresh = fine[(np.abs(fine[:, None] - worst).max(axis=2) < 1.5 * FINE_SHAPE_STEP).any(axis=1)].tolist()
    variance, error = np.split(np.max(list(seen.values()), axis=0), 2)
    return 1 / variance, error


def _vifs(gram: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Mumford's, for the `gram` of the design matrix as it is usually inspected: centred in each run, not whitened."""
    return fixed_variances(gram, rows * ridged(gram)[1])[0] / (rows**2).sum(axis=1)


def _biases(model: Model, runs: Sequence[Events], space: ParameterSpace) -> np.ndarray:
    """The canonical GLM's `_largest_errors`."""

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
    return _largest_errors(errors, rows)


def _largest_errors(errors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The largest error for amplitudes from -1 to 1, and the largest where the contrast is truly 0: (2, contrasts).

    `errors` (scenarios, contrasts, regressors) are those of unit amplitudes. Each result is a share of the largest
    value that the contrast can have.
    """
    leaks = []
    for row, error in zip(rows, errors.swapaxes(0, 1), strict=True):
        # By duality the largest e.theta with c.theta = 0 is the least |e - x c|, and one of its terms is 0 there.
        factors = error[:, row != 0] / row[row != 0]
        leaks.append(np.abs(error[:, None] - factors[..., None] * row).sum(axis=2).min(axis=1).max())
    return np.array([np.abs(errors).sum(axis=2).max(axis=0), leaks]) / np.abs(rows).sum(axis=1)
