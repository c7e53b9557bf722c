"""A design's figures in plain words."""

import math
from typing import Any

_VALUES = {
    "local": "Precision at the chosen shape and amplitudes",
    "bayesian": "Expected precision under the prior",
    "linear": "Linear-model criterion",
}


def _where(place: dict[str, Any]) -> str:
    amplitudes = ", ".join(f"{x:.2f}" for x in place["theta"])
    return (
        f"time to peak {place['time_to_peak']:.3g} s, time to onset {place['time_to_onset']:.3g} s, "
        f"rho {place['rho']:.3g}, amplitudes ({amplitudes})"
    )


def figure_lines(figures: dict[str, Any]) -> list[str]:
    counts = ", ".join(
        f"{count} {name if name.isprintable() else repr(name)}" for name, count in figures["counts"].items()
    )
    lines = [
        f"Trials in a run: {counts}.",
        f"Worst-case precision (min Phi_{figures['optimality']}; higher is better): {figures['min_phi']:.4f}",
    ]
    if figures["min_phi"]:
        lines += [
            f"  at {_where(figures['worst'])},",
            f"  on a grid of {figures['grid']}.",
            f"  Between the grid's points it falls to {figures['refined_min_phi']:.4f},",
            f"  at {_where(figures['refined_worst'])}.",
        ]
    else:
        lines.append("  This design cannot estimate every condition; one may have too few trials, or none.")
    if figures["criterion"] in _VALUES and figures["value"] is not None:
        lines.append(f"{_VALUES[figures['criterion']]}: {figures['value']:.4f}")
    if "linear" in figures:
        lines.append("  " + ", ".join(f"{name} {value:.4f}" for name, value in figures["linear"].items()))
    if "min_re" in figures:
        lines += [
            f"Worst-case efficiency (min-RE): {figures['min_re']:.4f} of the best design known for each shape,",
            f"  at {_where(figures['min_re_at'])},",
            f"  on a grid of {figures['re_grid']}.",
        ]
    if "min_rg" in figures:
        lines.append(f"min R_g: {figures['min_rg']:.4f}. A design that is best on Theta_0 is at least this efficient.")
    if "upper_bound" in figures:
        percent = math.ceil(figures["gap"] * 1e4) / 100  # rounded up, so that it stays true
        lines.append(
            f"Proven within {percent:.2f}% of the best possible design: none can exceed "
            f"{math.ceil(figures['upper_bound'] * 1e4) / 1e4:.4f}."
        )
    return [*lines, *filter(None, [figures.get("bound_note")]), *figures["notes"]]


def run_lines(summary: dict[str, Any], folder: object) -> list[str]:
    effort = f"{summary['seconds']:.0f} s, {summary['generations']} generations on {summary['islands']} island(s)"
    opening = f"Finished: a {summary['criterion']} design ({effort})."
    if not summary["finished"]:
        opening = f"Stopped early by {summary['stopped_by']} ({effort}). The same command goes on. So far:"
    lines = [opening, *figure_lines(summary)]
    if len(summary["designs"]) > 1:
        lines += [f"  {entry['file']}: worst-case precision {entry['min_phi']:.4f}" for entry in summary["designs"]]
        lines.append(
            f"Any two differ in at least {math.floor(100 * summary['least_difference'])}% of their trial slots."
        )
    return [
        *lines,
        f"The design is in {folder}/design.txt. Next: `distsearch report` or `distsearch export`.",
    ]
