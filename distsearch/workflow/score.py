"""Score timing files with no job."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from distsearch.errors import InputError
from distsearch.evaluation.summarise import Setting, explained, outline
from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.glm import GLMS
from distsearch.fmri.model.lookalikes import lookalike_notes
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import SHORT_TR
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.contrasts import factor_means, mean_notes, parse_contrast
from distsearch.job.options import blaming_options, checked, power_keys
from distsearch.job.schema.common import AnalysisSection, HrfSection, NoiseSection
from distsearch.job.study.analysis import analyses_of, check_columns
from distsearch.job.study.model import default_glm_setting, drift_terms, parameter_space, with_noise
from distsearch.runner.control import Observer
from distsearch.store.versions import job_version
from distsearch.summary.glm import AssumedNoise
from distsearch.summary.whole import Order, Scanning, Summary
from distsearch.timing import Discovered, Reading
from distsearch.timing.read.steps.analysis import high_pass_of, model_keys_of
from distsearch.timing.read.steps.options import plain
from distsearch.timing.read.steps.sources import Frame, frames_among
from distsearch.wording import quoted
from distsearch.workflow.given_designs import PathLike, order_and_reading, paths_of
from distsearch.workflow.given_people import design_and_group
from distsearch.workflow.phases.warmup import announcing_compilation, compiling_beside


def score(
    files: PathLike | Sequence[PathLike] | Frame | Sequence[Frame],
    tr: float | None = None,
    *,
    contrasts: Sequence[str] | None = None,
    rho: float | Sequence[float] | None = None,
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
    model: str | None = None,
    slow_share: float | None = None,
    slow_seconds: float | None = None,
    saturation: float | None = None,
    recovery: float | None = None,
    trial_spread: float | None = None,
    people: int | None = None,
    groups: int | None = None,
    window: Sequence[float] | None = None,
    step: float | None = None,
    runs: str | None = None,
) -> dict[str, Any]:
    """Score a design from its timing files alone, which give its conditions, its runs and their lengths.

    Args:
        files: One person's timing files, or a folder of them. A pandas DataFrame with the columns of a BIDS events
            file will do too, or a list with one for each run. For the files of several people, such as sub-01 and
            sub-02, `cohort.shifts` has the order effects that they share.
        tr: The seconds between scans. By default it is taken from the files or from a BIDS sidecar.
        contrasts: The contrasts, such as `["faces - houses"]`. By default each regressor is tested against rest.
        rho: The autocorrelation of AR(1) noise, or its lowest and highest value. By default a GLM has slow noise,
            and the nonlinear fit has 0.3.
        drift_order: The order of the polynomial drift.
        high_pass: The filter's period in seconds, or 0 for none. By default it is that of a `design.fsf` or an
            `SPM.mat`.
        known_shape: Whether the nonlinear fit takes the response's shape as known.
        tsnr: The temporal signal-to-noise ratio, for standard errors and power.
        effect: The contrast's mean over people in percent signal change, for the people needed.
        spread: The SD of that effect between people, in the same units.
        alpha: The two-sided level of the test, which is 0.05 by default.
        format: The format of the files. By default it is detected.
        reading: The command's reading options by name, such as `{"ignore": ["response"], "scans": 240}`.
        observer: An `Observer` that receives messages, such as that kernels are being compiled.
        model: The GLM that will be fitted, such as "spm + derivative". By default it is that of a `design.fsf` or an
            `SPM.mat`. Without any, `glm` is for "spm" and the other metrics are for the nonlinear fit.
        slow_share: In place of `rho`, the share of the noise's variance that is slow.
        slow_seconds: The time constant of that slow part.
        saturation: The share that a brief response loses just after another.
        recovery: The seconds in which that loss falls by a factor of e.
        trial_spread: The SD of single events' amplitudes in percent signal change, for power and single trials.
        people: A group size whose power you want.
        groups: With 2, the effect is the difference between two groups, and `people` are for each.
        window: Under the model "fir" or "tent", the first and the last lag in seconds. By default they are 0 and 20.
        step: The seconds between those lags. By default it is the TR.
        runs: Whether the GLM's power is for runs that are fitted "apart", as by default, or "together".

    Returns:
        What `score --json` prints. Read its `notes`, which say what was assumed. See docs/reference/summary.md.
    """
    tr, contrasts, rho = map(plain, (tr, contrasts, rho))
    power = _given(tsnr=tsnr, effect=effect, spread=spread, alpha=alpha, trial_spread=trial_spread, people=people)
    power = power_keys(None, power | _given(groups=groups))
    if rho is not None and _given(slow_share=slow_share, slow_seconds=slow_seconds):
        raise InputError("--rho: is for AR(1) noise, and --slow-share and --slow-seconds replace it; give one kind")
    rhos = list(rho) if isinstance(rho, Sequence) else rho
    design, group = design_and_group(frames_among(files) or paths_of(files), tr, format, Reading.of(reading))
    stated = model_keys_of(design.analyses, design.notes) if model is None and not known_shape else {}
    high_pass = high_pass_of(design.analyses, design.notes) if high_pass is None else plain(high_pass) or None
    noise_keys = _given(
        rho=rhos, slow_share=slow_share, slow_seconds=slow_seconds, drift_order=drift_order, high_pass=high_pass
    )
    hrf_keys = _given(saturation=saturation, recovery=recovery)
    analysis_keys = _given(model=model, window=None if window is None else list(plain(window)), step=step)
    section = checked(AnalysisSection, {"model": "nonlinear"} | stated | analysis_keys)
    runs_apart = checked(AnalysisSection, {"model": "spm"} | _given(runs=runs)).runs != "together"
    analysis = _analysis(section, design)
    noise = checked(NoiseSection, noise_keys)
    checked(HrfSection, hrf_keys)

    contrasts = [contrasts] if isinstance(contrasts, str) else contrasts or None
    scored = with_noise(Model(design, contrasts=contrast_rows(contrasts, design)), noise)
    space = parameter_space(HrfSection(estimate=not known_shape), noise, design.tr)
    _check_lengths(scored)
    glm = default_glm_setting(scored, analysis if analysis.is_glm else GLMS["spm"], noise_keys, hrf_keys)
    glm, assumed = replace(glm, runs_apart=runs_apart), AssumedNoise.from_json(noise.model_dump())
    if analysis.is_glm:
        scored, space, assumed = glm.model, glm.space, glm.noise
    glm_version = job_version({"analysis": glm.model.analysis.job_keys})
    setting = Setting(
        format_version=glm_version if analysis.is_glm or scored.slow_noise else 2,
        model=scored,
        space=space,
        noise=assumed,
        glm=glm,
        names=contrasts,
        power=power,
        lengths_are_known=design.scans_known,
    )
    with announcing_compilation(observer or Observer()):
        summary = _summary_of(design, setting)
    summary = replace(summary, people=group.people).noting("several-people", group.notes)
    if rho is None and not scored.slow_noise and design.tr < SHORT_TR:
        note = (
            "The nonlinear fit's figures assume AR(1) noise of 0.3, a default that flatters at a TR of "
            f"{design.tr:g} s. Those for the GLM assume slow noise, which holds at any TR. To use that for all, give "
            "--model or --slow-share."
        )
        summary = summary.noting("default-noise", [note])
    return summary.noting("mean-contrast", mean_notes(contrasts or (), design.conditions)).to_json()


def _summary_of(design: Discovered, setting: Setting) -> Summary:
    runs = design.events()
    with nullcontext() if setting.model.analysis.is_glm else compiling_beside("worst-directions"):
        found = order_and_reading(design, setting.model.contrast_matrix)
    order = Order(counts=design.counts(), predictability=found["predictability"], regressors=list(design.conditions))
    lookalikes = lookalike_notes(EventScorer(setting.model, runs), setting.space)
    summary = outline(setting, runs, order)[0].noting("lookalikes", lookalikes)  # first, as it causes other notes
    summary = explained(setting, runs, summary)
    summary = summary.noting("hidden-shape", [] if lookalikes else _shape_notes(summary))
    summary = summary.noting("order", found["notes"]).noting("reading", design.notes)
    scanning = Scanning(tr=design.tr, scans=list(design.scans), conditions=list(design.shown))
    return replace(summary, scanning=scanning, read=found["read"])


def _given(**options: Any) -> dict[str, Any]:
    return {name: plain(value) for name, value in options.items() if value is not None}


@blaming_options()
def _analysis(section: AnalysisSection, design: Discovered) -> Analysis:
    analysis, *others = analyses_of(section, design.tr)
    check_columns(analysis, len(design.conditions))
    if others:
        raise InputError("--model: a list of models is compared by its gains, which need a job; name one model")
    return analysis


def contrast_rows(contrasts: Sequence[str] | None, design: Discovered) -> tuple[tuple[float, ...], ...] | None:
    rows = []
    for text in contrasts or ():
        try:
            rows.append(tuple(parse_contrast(text, design.conditions, factor_means(design.conditions))))
        except ValueError as error:
            mend = 'write something like "a - b"'
            if "trial" in design.summary["columns"]:
                mend += ". A plan's outcomes and modulators need its job: use `distsearch evaluate JOB`"
            raise InputError(f"--contrast: {error}; {mend}") from None
        if not all(abs(weight) <= 1e6 for weight in rows[-1]) or max(map(abs, rows[-1])) < 1e-6:
            raise InputError(f"--contrast: the weights of {quoted(text)} must be finite, and not all zero")
    return tuple(rows) or None


@blaming_options()
def _check_lengths(model: Model[Discovered]) -> None:
    for number, scans in enumerate(model.experiment.scans, 1):
        if (terms := drift_terms(model, scans)) >= scans:
            raise InputError(
                f"Run {number}: {terms} drift terms leave nothing of its {scans} scans. "
                "Check --tr and --scans, or use a lower --drift-order or a longer --high-pass."
            )


def _shape_notes(summary: Summary) -> list[str]:
    is_shown = all(each.precision >= 1e-3 * each.canonical_efficiency for each in summary.contrasts or [])
    if is_shown or summary.has_one_analysis:
        return []
    return [
        "These scans cannot show the response's shape, as when there is one scan a trial, so the worst case is near 0. "
        "If the analysis takes the shape as known, give --known-shape."
    ]
