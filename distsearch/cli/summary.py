"""A design's metrics in plain words."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from distsearch.evaluation.gain import LEAST_GAIN
from distsearch.fmri.criteria import CRITERIA
from distsearch.report import cohort_words, sentences, tables
from distsearch.report.headline import headline
from distsearch.report.sentences import predictability, rounded_down, under_glm
from distsearch.wording import counted, runs_of_names, span

WIDTH = 116


def _decimals(value: float) -> int:
    """Four, or as many as show four digits."""
    return max(4, 3 - math.floor(math.log10(abs(value)))) if value else 4


def _number(value: float) -> str:
    return f"{value:.{_decimals(value)}f}"


def _listed(entry: dict[str, Any], criterion: str) -> str:
    repeats = CRITERIA[criterion].is_min_phi or entry["value"] is None
    value = "" if repeats else f"{criterion} criterion {_number(entry['value'])}, "
    return f"  {entry['file']}: {value}worst-case precision {_number(entry['min_phi'])}"


def _where(metrics: dict[str, Any], key: str) -> str:
    point = metrics[key]
    amplitudes = ", ".join(f"{x:.2f}" for x in point["theta"])
    shape = f"time to peak {point['time_to_peak']:.3g} s, time to onset {point['time_to_onset']:.3g} s"
    text = f"{shape}, undershoot {point['undershoot']:.3g}" if "undershoot" in point else shape
    if metrics.get("noise", {}).get("slow_share") is None:
        text += f", rho {point['rho']:.3g}"
    return f"{text}, amplitudes ({amplitudes})" if any(point["theta"]) else text


def _wrapped(texts: Iterable[str]) -> list[str]:
    return [line for each in texts for line in textwrap.wrap(each, WIDTH, subsequent_indent="  ")]


def leading_lines(metrics: dict[str, Any]) -> list[str]:
    """The gain, the predictability and the notes, of which any may be absent."""
    lines = [*headline(metrics), *filter(None, [predictability(metrics)])]
    return lines + [f"Note: {note}" for note in metrics.get("notes", [])]


def _precision_lines(metrics: dict[str, Any]) -> list[str]:
    lines = [f"Worst-case precision (min Phi_{metrics['optimality']}; higher is better): {_number(metrics['min_phi'])}"]
    if not metrics["min_phi"]:
        lines.append("  This design cannot estimate every condition; one may have too few trials, or none.")
    return lines


def analysis_lines(metrics: dict[str, Any]) -> list[str]:
    """Precision, contrasts and power: for the GLM, and then for the nonlinear fit. Each says which it assumes."""
    own = [*_precision_lines(metrics), *(_criterion_lines(metrics) if "criterion" in metrics else [])]
    lines = []
    if glm := metrics.get("glm"):
        lines += ["", *_wrapped([sentences.glm_assumptions(glm)]), *tables.aligned(tables.glm_rows(metrics))]
        lines += _wrapped([*tables.glm_notes(glm), *filter(None, [tables.single_trials(glm)])])
        if under_glm(metrics):
            return [*lines, *own, *power_lines(metrics)]
    powers = [_power_lines(each) for each in tables.power_tables(metrics)]
    if glm and powers:
        lines += powers.pop(0)
    noise = f", in {sentences.noise(metrics['noise'])}" if "noise" in metrics else ""
    lines += ["", *_wrapped([f"For {sentences.analysis_of(metrics)}{noise}:"]), *own]
    if contrasts := metrics.get("contrasts"):
        lines += [*tables.aligned(tables.contrast_rows(contrasts)), *_wrapped(tables.contrast_notes(contrasts))]
    return lines + [line for each in powers for line in each]


def power_lines(metrics: dict[str, Any]) -> list[str]:
    """Every table of power, each after an empty line."""
    return [line for table in tables.power_tables(metrics) for line in _power_lines(table)]


def _power_lines(table: tables.PowerTable) -> list[str]:
    return ["", *_wrapped([table.heading]), *tables.aligned(table.rows), *_wrapped(table.notes)]


def detail_lines(metrics: dict[str, Any]) -> list[str]:
    """Where the worst cases lie, and on what grids."""
    lines = []
    if metrics["min_phi"]:
        lines += [f"The worst case is at {_where(metrics, 'worst')},", f"  on a grid of {metrics['grid']}."]
        if metrics["refined_min_phi"] < metrics["min_phi"] * (1 - 1e-6):
            lines += [
                f"  Between the grid's points it falls to {_number(metrics['refined_min_phi'])},",
                f"  at {_where(metrics, 'refined_worst')}.",
            ]
    if "min_re" in metrics:
        lines += [f"min-RE is at {_where(metrics, 'min_re_at')},", f"  on a grid of {metrics['re_grid']}."]
    return ["", *_wrapped(lines)] if lines else []


def _criterion_lines(metrics: dict[str, Any]) -> list[str]:
    criterion = CRITERIA[metrics["criterion"]]
    lines = []
    in_headline = criterion.measure == LEAST_GAIN and "glm" in metrics
    if criterion.measure and metrics["value"] is not None and not in_headline:
        lines.append(f"{criterion.measure}: {_number(metrics['value'])}")
    if parts := criterion.parts(metrics):
        lines.append("  " + ", ".join(f"{name} {_number(value)}" for name, value in parts.items()))
    if "min_re" in metrics:
        lines.append(
            f"Worst-case efficiency (min-RE): {_number(metrics['min_re'])} of the best design known for each shape."
        )
    if "min_re_proven" in metrics:
        proven = rounded_down(metrics["min_re_proven"], 4)
        lines.append(f"  Against the best possible design for each, it is proven to be at least {proven}.")
    if "min_rg" in metrics:
        lines.append(
            f"min R_g: {_number(metrics['min_rg'])}. A design that is best on Theta_0 is at least this efficient."
        )
    if "upper_bound" in metrics:
        percent = math.ceil(metrics["gap"] * 1e4) / 100  # both are rounded up, so that they stay true
        digits = _decimals(metrics["upper_bound"])
        bound = math.ceil(metrics["upper_bound"] * 10**digits) / 10**digits
        lines.append(f"Proven within {percent:.2f}% of the best possible design: none can exceed {bound:.{digits}f}.")
    return [*lines, *filter(None, [metrics.get("bound_note")])]


def ceiling_line(shares: np.ndarray) -> str:
    """`shares` are a table's values over their ceilings."""
    least, mean = (rounded_down(100 * float(share), 4) for share in (shares.min(), shares.mean()))
    return f"Each is proven to be at least {least}% of the true optimum, and on average {mean}%."


def _runs(metrics: dict[str, Any]) -> str:
    if not (seconds := [round(run["seconds"], 2) for run in metrics.get("runs", [])]):
        return "Events in a run" if "regressors" in metrics else "Trials in a run"
    lasting = f"{counted(len(seconds), 'run')} of {span([min(seconds), max(seconds)], ' s')}"
    return f"{lasting}. {'Trials in the first' if len(seconds) > 1 else 'Trials'}"


def metric_lines(metrics: dict[str, Any], verbose: bool = True) -> list[str]:
    """What a psychologist needs comes first, and the grids last."""
    counts = ", ".join(f"{count} {tables.printable(name)}" for name, count in metrics["counts"].items())
    leading = leading_lines(metrics)
    return [
        *([*leading, ""] if leading else []),
        f"{_runs(metrics)}: {counts}.",
        *analysis_lines(metrics),
        *(detail_lines(metrics) if verbose else []),
    ]


def _cohort_lines(summary: dict[str, Any], folder: object) -> list[str]:
    done = [f"sub-{each['label']}" for each in summary["participants"]]
    size = summary["cohort"]["size"]
    lines = [f"Finished: designs for {counted(size, 'participant')} ({summary['seconds']:.0f} s)."]
    if not summary["finished"]:
        who = f": {runs_of_names(done)}" if done else ""
        lines = [
            f"Stopped early by {summary['stopped_by']} ({summary['seconds']:.0f} s), with {len(done):,} of "
            f"{counted(size, 'participant')} done{who}. The same command goes on."
        ]
    if not done:
        return lines
    notes = [f"Note: {note}" for note in cohort_words.shared_biases(summary) + summary["notes"]]
    weakest = summary["designs"][0]["file"]
    return [
        *_wrapped([*lines, *cohort_words.headline(summary), *cohort_words.balance(summary), *notes]),
        *(["", f"For the design that gains least, {weakest}:", *analysis_lines(summary)] if "glm" in summary else []),
        "",
        f"The designs are in {folder}/participants. Next: `distsearch report` or `distsearch export`.",
    ]


def run_lines(summary: dict[str, Any], folder: object) -> list[str]:
    if "cohort" in summary:
        return _cohort_lines(summary, folder)
    work = f"{counted(summary['generations'], 'generation')} on {counted(summary['islands'], 'island')}"
    effort = f"{summary['seconds']:.0f} s, {work}"
    opening = f"Finished: a {summary['criterion']} design ({effort})."
    if not summary["finished"]:
        opening = f"Stopped early by {summary['stopped_by']} ({effort}). The same command goes on. So far:"
    lines = [opening, *metric_lines(summary)]
    if len(summary["designs"]) > 1:
        lines += [_listed(entry, summary["criterion"]) for entry in summary["designs"]]
        units = "trials" if "runs" in summary else "trial slots"
        lines.append(f"Any two differ in at least {math.floor(100 * summary['least_difference'])}% of their {units}.")
    return [
        *lines,
        "",
        f"The design is in {folder}/{summary['designs'][0]['file']}. Next: `distsearch report` or `distsearch export`.",
    ]
