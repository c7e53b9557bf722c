"""The tables of contrasts and of power, and their notes, as the summary and the page both give them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from distsearch.fmri.model.power import MOST_PEOPLE, POWER
from distsearch.report.headline import gain_range
from distsearch.report.sentences import analysis_of, glm_name, under_glm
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


def glm_rows(metrics: dict[str, Any]) -> Rows:
    """Each contrast under the GLM, with its gains where there are designs to hold it against."""
    glm = metrics["glm"]
    columns = {"Contrast": [each["name"] for each in glm["contrasts"]]}
    if "least_gain" in glm:
        columns["Gain over random"] = [gain_range(each) for each in glm["contrasts"]]
    if "source" in metrics:
        columns["Gain over your own"] = [gain_range(each) for each in metrics["source"]["contrasts"]]
    columns["Efficiency"] = [number(each["efficiency"]) for each in glm["contrasts"]]
    columns["Capture"] = ["{least:.0%} to {most:.0%}".format(**each["capture"]) for each in glm["contrasts"]]
    columns["Worst-case precision"] = [number(each["precision"]) for each in glm["contrasts"]]
    if under_glm(metrics):
        columns["VIF"] = [_cell(each["vif"], ".2f") for each in metrics["contrasts"]]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def glm_notes(glm: dict[str, Any]) -> list[str]:
    notes = [
        "Ranges are over those shapes. Efficiency is 1 / variance, capture the share of a true effect that the "
        "estimate shows, and precision is efficiency times capture squared."
    ]
    if not all(each["efficiency"] for each in glm["contrasts"]):
        notes.append("A contrast with an efficiency of 0 cannot be estimated.")
    return notes


def single_trials(glm: dict[str, Any]) -> str | None:
    if not (found := glm.get("single_trials")):
        return None
    if found["lsa"] is None:
        return "Single trials: no tested regressor has two events in a run."
    return (
        "Single trials: estimated and true amplitudes correlate by {lsa:.2f} with one GLM for all events (LSA), "
        "{lss:.2f} with a GLM for each (LSS), and {ridge:.2f} with the best ridge, as in GLMsingle; the response is "
        "taken to be SPM's.".format(**found)
    )


def contrast_rows(contrasts: Sequence[dict[str, Any]]) -> Rows:
    return [["Contrast", "Worst-case precision", "Canonical efficiency", "VIF", "Bias", "Leak"]] + [
        [each["name"], number(each["precision"]), number(each["canonical_efficiency"])]
        + [_cell(each[key], form) for key, form in (("vif", ".2f"), ("bias", ".0%"), ("leak", ".0%"))]
        for each in contrasts
    ]


def contrast_notes(contrasts: Sequence[dict[str, Any]]) -> list[str]:
    notes = [
        "Precision and efficiency are 1 / variance. The last four columns are for a GLM with SPM's response, in this "
        "noise and over this fit's shapes.",
        "Bias is the most that another HRF can shift its estimate, and leak the most where the contrast is truly 0.",
    ]
    if not all(each["precision"] for each in contrasts):
        notes.append("A contrast with 0 or a dash cannot be estimated.")
    return notes


@dataclass(frozen=True)
class PowerTable:
    """The power of one analysis."""

    heading: str
    rows: Rows
    notes: list[str]


def power_tables(metrics: dict[str, Any]) -> list[PowerTable]:
    """The GLM's, and then the nonlinear fit's, of those that there are. Notes that both share come once."""
    found = []
    if power := metrics.get("glm", {}).get("power"):
        hrf = metrics["glm"]["hrf"]
        notes = [
            "Each figure is for the mean capture over shapes; in brackets, for the least. They allow for saturation, "
            f"by a rough model ({hrf['saturation']:g}, recovering over {hrf['recovery']:g} s), and for a trial spread "
            f"of {power['trial_spread']:g}%."
        ]
        pairs = [(each, _at_least_capture(each)) for each in power["contrasts"]]
        found.append(PowerTable(_power_heading(glm_name(power["model"]), power), _power_rows(power, pairs), notes))
    if (power := metrics.get("power")) and not under_glm(metrics):
        notes = [
            "Each figure is at the worst case; in brackets, if the HRF is the canonical one and is fitted as such. "
            "They assume that responses add, and that all events of a regressor are equally strong."
        ]
        pairs = [(each, each["canonical"]) for each in power["contrasts"]]
        found.append(PowerTable(_power_heading(analysis_of(metrics), power), _power_rows(power, pairs), notes))
    if found:
        found[0].notes.extend(_units_of_power(metrics["contrasts"]))
    return found


def _at_least_capture(entry: dict[str, Any]) -> dict[str, Any]:
    return {key.removesuffix("_at_least_capture"): value for key, value in entry.items() if "_at_least" in key}


def _power_rows(power: dict[str, Any], pairs: list[tuple[dict[str, Any], dict[str, Any]]]) -> Rows:
    """`pairs` has each contrast's answers, and those for the brackets."""
    columns = {"standard_error": "Standard error", "smallest_effect": "Smallest effect in one person"}
    if power["effect"] is not None:
        columns["people"] = "People needed"
    if power.get("people"):
        columns["power"] = f"Power with {power['people']:,}"

    def cell(answers: dict[str, Any], key: str) -> str:
        if key == "people" and answers["smallest_effect"]:
            return f"{answers[key]:,}" if answers[key] else f"over {MOST_PEOPLE:,}"
        if answers[key] is None:
            return "-"
        return f"{answers[key]:.0%}" if key == "power" else f"{answers[key]:#.3g}".rstrip(".") + "%"

    return [["Contrast", *columns.values()]] + [
        [main["name"], *(cell(main, key) + (f" ({cell(other, key)})" if key in other else "") for key in columns)]
        for main, other in pairs
    ]


def _power_heading(analysis: str, power: dict[str, Any]) -> str:
    text = (
        f"For {POWER:.0%} power in {analysis}, at a two-sided alpha of {power['alpha']:g}, with a temporal SNR of "
        f"{power['tsnr']:g}"
    )
    if power["effect"] is None:
        return f"{text}:"
    return f"{text}, an effect of {power['effect']:g}% and a spread of {power['spread']:g}% between people:"


def _units_of_power(contrasts: Sequence[dict[str, Any]]) -> list[str]:
    seconds = [lasting for each in contrasts for lasting in each["event_seconds"]]
    lengths = span([min(seconds), max(seconds)], " s")
    event = f"event of its regressor's mean length ({lengths})" if max(seconds) else "brief event"
    mixed = any(len(each["event_seconds"]) > 1 for each in contrasts)
    averaged = " Where lengths differ within a contrast, the peaks are averaged." if mixed else ""
    return [
        f"An effect is the contrast as written, in percent signal change at the peak of the response to one {event}; "
        f"for a modulator, per standard deviation of its values.{averaged}",
        "Temporal SNR is the mean signal over the SD of the noise, less drift and before whitening, in the voxel or "
        "region that is tested. The spread is the SD of people's true effects.",
    ]
