"""Score timing files with no job."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from distsearch.errors import InputError
from distsearch.fmri.model.contrast_metrics import contrast_metrics
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.lookalikes import lookalike_notes
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.power import check_power, power_metrics
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import examine_all
from distsearch.formats.contrasts import factor_means, mean_notes, parse_contrast
from distsearch.formats.job.schema.common import HrfSection, NoiseSection
from distsearch.formats.job.study.model import drift_terms, parameter_space
from distsearch.formats.timing import Discovered, Reading, discover_design
from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.read.options import plain
from distsearch.runner.control import Observer
from distsearch.workflow.given_designs import PathLike, order_and_reading, paths_of
from distsearch.workflow.phases.warmup import announcing_compilation


def score(
    files: PathLike | Sequence[PathLike],
    tr: float | None = None,
    *,
    contrasts: Sequence[str] | None = None,
    rho: float | Sequence[float] = 0.3,
    drift_order: int = 2,
    high_pass: float | None = None,
    known_shape: bool = False,
    tsnr: float | None = None,
    effect: float | None = None,
    spread: float | None = None,
    alpha: float | None = None,
    format: str | None = None,
    reading: Reading | Mapping[str, Any] | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """The metrics of a design whose conditions, runs and lengths are taken from its timing files.

    Args:
        files: One person's timing files, or a folder of them.
        tr: Seconds between scans; by default a BIDS sidecar's.
        contrasts: Such as `["faces - houses"]`; by default each regressor against rest.
        rho: The AR(1) noise's autocorrelation, or its lowest and highest.
        drift_order: Of the polynomial drift.
        high_pass: The filter's period in seconds.
        known_shape: Whether the nonlinear fit takes the response's shape as known.
        tsnr: The temporal SNR, for standard errors and power.
        effect: The true contrast in percent signal change, for the people needed.
        spread: Its SD between people, in the same units.
        alpha: The two-sided level; 0.05 by default.
        format: The files' format, if it is not to be detected.
        reading: The command's reading options by name, such as `{"ignore": ["response"], "scans": 240}`.
        observer: Gets messages, such as that kernels are being compiled.

    Returns:
        What `score --json` prints. Read its `notes`: they say what was assumed.
    """
    tr, contrasts, rho, high_pass = map(plain, (tr, contrasts, rho, high_pass))
    options = {"tsnr": tsnr, "effect": effect, "spread": spread, "alpha": alpha}
    if power := {name: value for name, value in options.items() if value is not None}:
        check_power(**power)
    noise = _noise(rho, drift_order, high_pass)
    design = discover_design(paths_of(files), tr, format, Reading.of(reading))
    contrasts = [contrasts] if isinstance(contrasts, str) else contrasts or None
    model = Model(design, Drift(noise.drift_order, noise.high_pass), contrasts=contrast_rows(contrasts, design))
    _check_lengths(model)
    space = parameter_space(HrfSection(estimate=not known_shape), noise, design.tr)
    runs = design.events()
    with announcing_compilation(observer or Observer()):
        scorer = EventScorer(model, runs)
        examined = examine_all(scorer, space)
        each = contrast_metrics(model, runs, space, contrasts, examined.worst.place())
        order = order_and_reading(design)
    warnings = lookalike_notes(scorer, space) or _shape_notes(each)
    return {
        "format_version": 2,
        "conditions": list(design.shown),
        "counts": design.counts(),
        "regressors": list(design.conditions),
        "tr": design.tr,
        "scans": design.scans,
        "noise": noise.model_dump(),
        "optimality": model.optimality,
        "min_phi": examined.worst.phi,
        "worst": examined.worst.place(),
        "grid": examined.words,
        "refined_min_phi": examined.refined.phi,
        "refined_worst": examined.refined.place(),
        "predictability": order["predictability"],
        "contrasts": each,
        **({"power": power_metrics(each, **power)} if power else {}),
        "read": order["read"],
        "notes": [
            *warnings,
            *order["notes"],
            *design.notes,
            *mean_notes(contrasts or (), design.conditions),
            *(cut_off_notes(model, runs, space) if design.scans_known else []),
        ],
    }


def _noise(rho: float | Sequence[float], drift_order: int, high_pass: float | None) -> NoiseSection:
    try:
        rhos = list(rho) if isinstance(rho, Sequence) else [rho]
        return NoiseSection(rho=rhos, drift_order=drift_order, high_pass=high_pass)
    except ValidationError as error:
        problem = error.errors()[0]
        option, mend = str(problem["loc"][0]).replace("_", "-"), problem["msg"].removeprefix("Value error, ")
        raise InputError(f"--{option}: {problem['input']!r} is not allowed; {mend.replace('Input', 'it')}") from None


def contrast_rows(contrasts: Sequence[str] | None, design: Discovered) -> tuple[tuple[float, ...], ...] | None:
    rows = []
    for text in contrasts or ():
        try:
            rows.append(tuple(parse_contrast(text, design.conditions, factor_means(design.conditions))))
        except ValueError as error:
            raise InputError(f'--contrast: {error}; write something like "a - b"') from None
        if not all(abs(weight) <= 1e6 for weight in rows[-1]) or max(map(abs, rows[-1])) < 1e-6:
            raise InputError(f"--contrast: the weights of {quoted(text)} must be finite, and not all zero")
    return tuple(rows) or None


def _check_lengths(model: Model[Discovered]) -> None:
    for number, scans in enumerate(model.experiment.scans, 1):
        try:
            terms = drift_terms(model, scans)
        except InputError as error:
            raise InputError(str(error).replace("noise.high_pass", "--high-pass")) from None
        if terms >= scans:
            raise InputError(
                f"Run {number}: {terms} drift terms leave nothing of its {scans} scans. "
                "Check --tr and --scans, or use a lower --drift-order or a longer --high-pass."
            )


def _shape_notes(contrasts: list[dict[str, Any]]) -> list[str]:
    if all(each["precision"] >= 1e-3 * each["canonical_efficiency"] for each in contrasts):
        return []
    return [
        "These scans cannot show the response's shape, as when there is one scan a trial, so the worst case is near 0. "
        "If the analysis takes the shape as known, give --known-shape."
    ]
