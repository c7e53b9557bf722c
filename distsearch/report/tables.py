"""The tables of contrasts and of power, and their notes, as the summary and the page both give them."""

from collections.abc import Sequence
from typing import Any

from distsearch.fmri.model.power import MOST_PEOPLE, POWER
from distsearch.wording import number, span

Rows = list[list[str]]  # the header first


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def aligned(rows: Rows) -> list[str]:
    """As lines of text: the first column to the left, the others to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def contrast_rows(contrasts: Sequence[dict[str, Any]]) -> Rows:
    return [["Contrast", "Worst-case precision", "Canonical efficiency", "VIF", "Bias", "Leak"]] + [
        [each["name"], number(each["precision"]), number(each["canonical_efficiency"])]
        + [_cell(each[key], form) for key, form in (("vif", ".2f"), ("bias", ".0%"), ("leak", ".0%"))]
        for each in contrasts
    ]


def contrast_notes(contrasts: Sequence[dict[str, Any]]) -> list[str]:
    notes = [
        "Precision and efficiency are 1 / variance; the last four columns are for a GLM with the canonical HRF.",
        "Bias is the most that another HRF can shift its estimate, and leak the most where the contrast is truly 0.",
    ]
    if not all(each["precision"] for each in contrasts):
        notes.append("A contrast with 0 or a dash cannot be estimated.")
    return notes


def power_rows(power: dict[str, Any]) -> Rows:
    def cells(metrics: dict[str, Any]) -> list[str]:
        if metrics["standard_error"] is None:
            return ["-"] * 3
        people = f"{metrics['people']:,}" if metrics["people"] else f"over {MOST_PEOPLE:,}"
        return [f"{metrics[key]:#.3g}".rstrip(".") + "%" for key in ("standard_error", "smallest_effect")] + [people]

    rows = [["Contrast", "Standard error", "Smallest effect in one person", "People needed"]] + [
        [each["name"], *map("{} ({})".format, cells(each), cells(each["canonical"]))] for each in power["contrasts"]
    ]
    return [row[:-1] for row in rows] if power["effect"] is None else rows


def power_heading(power: dict[str, Any]) -> str:
    text = f"For {POWER:.0%} power at a two-sided alpha of {power['alpha']:g}, with a temporal SNR of {power['tsnr']:g}"
    if power["effect"] is None:
        return text
    return f"{text}, an effect of {power['effect']:g}% and a spread of {power['spread']:g}% between people"


def power_notes(contrasts: Sequence[dict[str, Any]]) -> list[str]:
    seconds = [lasting for each in contrasts for lasting in each["event_seconds"]]
    lasts = f"of its regressor's mean length ({span([min(seconds), max(seconds)], ' s')})"
    mixed = any(len(each["event_seconds"]) > 1 for each in contrasts)
    averaged = " Where lengths differ within a contrast, the peaks are averaged." if mixed else ""
    return [
        "Each figure is at the worst case; in brackets, if the HRF is the canonical one and is fitted as such.",
        f"An effect is the contrast as written, in percent signal change at the peak of the response to one "
        f"{f'event {lasts}' if max(seconds) else 'brief event'}; for a modulator, per standard deviation of its values."
        + averaged,
        "Temporal SNR is the mean signal over the SD of the noise, less drift and before whitening, in the voxel or "
        "region that is tested. The noise is taken to be AR(1), and the spread is the SD of people's true effects.",
    ]
