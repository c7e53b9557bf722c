"""Read the summary of any release. This is the only place that knows what earlier ones left out or worded."""

from collections.abc import Mapping
from typing import Any

from distsearch.summary.whole import Summary

# The notes that depend on job keys which may be changed after a search, by how they began.
_NOTE_CODES = {
    "power.effect is in percent": "slip",
    "There is no comparison with your own design": "source",
    "This job scans for": "source",
}
_MEASURE_CODES = {"Least gain over a random design": "least-gain", "Worst-case precision": "worst-case"}


def upgraded(stored: Mapping[str, Any], job: Mapping[str, Any]) -> Summary:
    """A stored summary, given the job that was stored with it. Figures that it lacks are None."""
    of_the_job = {"analysis": "nonlinear", "noise": job["noise"], "shape_known": not job["hrf"].get("estimate", True)}
    data = of_the_job | dict(stored)
    if "note_codes" not in data or len(data["note_codes"]) != len(data["notes"]):
        data["note_codes"] = [_note_code(text) for text in data["notes"]]
    if gain := data.get("gain"):
        measures = [{"code": _MEASURE_CODES.get(each["measure"], "criterion")} | each for each in gain["measures"]]
        data["gain"] = {"random_design_minutes": gain["minutes"]} | gain | {"measures": measures}
    return Summary.from_json(data)


def _note_code(text: str) -> str:
    return next((code for opening, code in _NOTE_CODES.items() if text.startswith(opening)), "earlier")
