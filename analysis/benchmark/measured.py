"""What distsearch prints, against what a GLM gets on measured responses and in real noise."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.benchmark.common import job_file
from analysis.benchmark.responses import measured_phi, read_responses
from analysis.output import markdown_table
from distsearch import fit_noise, run
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_metrics import glm_result
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.power import PowerSettings
from distsearch.job.read import load_study

TASKS = ("slow-actions", "stop-signal", "reappraisal", "incentive-delay", "mixed-gambles", "go-nogo", "four-conditions")
SOURCE = "a folder with nsd-responses.tsv, and rest-*.npz that hold `tr` and `percent` (people, scans, series)"
SHIFTS = 16  # of the design against each person's rest
HIGH_PASS = 128.0
MOST_OVERSTATED, MOST_ERROR = 0.03, 0.15


@dataclass(frozen=True, eq=False)
class Rest:
    """A set of resting runs, and the keys that `distsearch noise` fits to it."""

    name: str
    tr: float
    percent: np.ndarray  # (people, scans, series)
    fitted: dict[str, float]

    @classmethod
    def read(cls, path: Path, folder: Path) -> "Rest":
        with np.load(path) as file:
            tr, percent = float(file["tr"]), file["percent"].astype(float)
        runs = [folder / f"{path.stem}-{number}.npy" for number in range(len(percent))]
        for each, series in zip(runs, percent, strict=True):
            np.save(each, series)
        fit = fit_noise(runs, tr, high_pass=HIGH_PASS, percent=True)
        for each in runs:
            each.unlink()
        return cls(path.stem, tr, percent, {key: fit[key] for key in ("slow_share", "slow_seconds")})

    def windows(self, scans: int) -> np.ndarray:
        """(scans, all stretches of all series). They wrap round, or a short set would give a single sample."""
        length = self.percent.shape[1]
        level = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), 2)
        series = np.hstack(list(self.percent))
        series -= level @ np.linalg.lstsq(level, series)[0]  # so that the two ends meet
        starts = np.arange(SHIFTS) * length // SHIFTS
        return np.hstack([series.take(start + np.arange(scans), axis=0, mode="wrap") for start in starts])


def measure(folder: Path, data: Path, names: Sequence[str] = TASKS) -> str:
    responses = read_responses(data / "nsd-responses.tsv")
    rests = [Rest.read(path, folder) for path in sorted(data.glob("rest-*.npz"))]
    rows, overstated, ratios = [], [], []
    for name in names:
        job = tomllib.loads(job_file(f"tasks/{name}").read_text()) | {"analysis": {"model": "spm"}}
        result, study = run(job, folder / name), load_study(job)
        printed = result.summary["glm"]["least_gain"]
        own, random = measured_phi(study, study.designs.events(result.design), responses)
        gain = own.mean() / random.mean()
        least = (own[random > 0] / random[random > 0]).min()
        first_run = study.designs.drawn_events(result.design, np.random.default_rng(0))[0]  # type: ignore[attr-defined]
        errors = [error_ratios(job, first_run, rest) for rest in rests]
        overstated.append(printed / gain - 1)
        ratios += errors
        cells = [f"{by_default:.2f}, {fitted:.2f}" for by_default, fitted in errors]
        rows.append([f"`{name}`", *(f"{each:.3f}" for each in (printed, gain, least)), *cells])
    header = ["task", "printed least gain", "gain on the measured responses", "on the worst one"]
    header += [f"real over printed error, `{rest.name}` (TR {rest.tr:g} s)" for rest in rests]
    fits = "; ".join(f"`{r.name}` {r.fitted['slow_share']:.2f} and {r.fitted['slow_seconds']:.1f} s" for r in rests)
    off = np.abs(np.array(ratios) - 1).max(axis=0)
    return (
        f"{markdown_table(header, rows)}\n\nEach pair of ratios is with the default noise, and with the set's own fit: "
        f"{fits}.\nThe printed gain is at most {max(overstated):+.1%} off the measured one, where "
        f"{MOST_OVERSTATED:+.0%} is allowed. Real errors are within {off[0]:.0%} of the printed ones by default and "
        f"{off[1]:.0%} when fitted, where {MOST_ERROR:.0%} is allowed."
    )


def error_ratios(job: dict[str, Any], events: Events, rest: Rest) -> list[float]:
    """A run's real standard error over the printed one, by default and with fitted noise: the contrast furthest from 1.

    The run is scanned at the set's TR, and cut where the set ends.
    """
    scans = min(round(events.scans * job["experiment"]["tr"] / rest.tr), rest.percent.shape[1])
    kept = events.onsets < (scans - 1) * rest.tr
    fields = {key: getattr(events, key)[kept] for key in ("onsets", "durations", "labels", "weights")}
    events = replace(events, scans=scans, **fields)
    job = job | {"experiment": job["experiment"] | {"tr": rest.tr}}
    settings = [load_study(job | {"noise": job.get("noise", {}) | keys}).glm for keys in ({}, rest.fitted)]
    real = real_errors(events, load_study(job).model, rest)
    worst = []
    for setting in settings:
        assert setting
        printed = glm_result(setting, [events], power=PowerSettings(tsnr=100)).power
        assert printed
        ratios = real / np.array([each.answers.standard_error for each in printed.contrasts])
        worst.append(float(ratios[np.abs(ratios - 1).argmax()]))
    return worst


def real_errors(events: Events, model: Model, rest: Rest) -> np.ndarray:
    """Each contrast's root mean square in nilearn's AR(1) GLM of rest, with every series at a tSNR of 100."""
    from nilearn.glm.first_level import compute_regressor, run_glm
    from nilearn.signal import create_cosine_drift

    times = rest.tr * np.arange(events.scans)
    columns = []
    for label in range(1, model.regressors + 1):
        own = [each[events.labels == label] for each in (events.onsets, events.durations, events.weights)]
        if not len(own[0]):  # an outcome that never came
            columns.append(np.zeros(len(times)))
            continue
        lone_event = np.array([[0.0], [own[1].mean()], [1.0]])
        lone = compute_regressor(lone_event, "spm", rest.tr * np.arange(0, 99, 0.1), oversampling=5)  # as fine as below
        columns.append(compute_regressor(np.array(own), "spm", times)[0][:, 0] / lone[0].max())
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(times)), model.drift.order)
    if model.drift.high_pass:
        drift = np.hstack([drift, create_cosine_drift(1 / model.drift.high_pass, times)[:, :-1]])
    series = rest.windows(len(times))
    series = series / (series - drift @ np.linalg.lstsq(drift, series)[0]).std(axis=0)
    _, fits = run_glm(series, np.column_stack([*columns, drift]), noise_model="ar1")
    amplitudes = np.hstack([fit.theta[: model.regressors] for fit in fits.values()])
    return np.sqrt(((model.contrast_matrix @ amplitudes) ** 2).mean(axis=1))
