"""The job keys that steer no search. Editing them changes a result's figures, and never its designs."""

import json
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.job.read import read_job

Dump = dict[str, Any]

_SECTIONS = ("power", "report", "source")
_KEYS = {"hrf": ("saturation", "recovery"), "analysis": ("runs",)}


def with_figure_keys(job: Dump, edited: Dump) -> Dump:
    """A job's dump in which those keys are as in `edited`."""
    sections = [name for name in _KEYS if name in job and name in edited]
    return _taking(job, edited, _SECTIONS) | {name: _taking(job[name], edited[name], _KEYS[name]) for name in sections}


def steering(job: Dump) -> str:
    """The same text for all dumps that differ only in those keys."""
    return json.dumps(with_figure_keys(job, {"hrf": {}}), sort_keys=True)


def _taking(own: Dump, other: Dump, keys: tuple[str, ...]) -> Dump:
    kept = {key: value for key, value in own.items() if key not in keys}
    return kept | {key: other[key] for key in keys if key in other}


def following(stored: Dump, file: Path) -> tuple[Dump, list[str]]:
    """A result's job with those keys as its job file has them now, and a note if that is news."""
    if not file.is_file():
        return stored, []
    try:
        edited = json.loads(json.dumps(read_job(file).model_dump()))
    except InputError:
        return stored, [f"{file.name} can no longer be read, so these figures are for the job as it was run."]
    updated = with_figure_keys(stored, edited)
    if updated == stored:
        return stored, []
    if _task_and_model(updated) != _task_and_model(edited):
        return stored, [f"{file.name} is now another job, so these figures are for the job as it was run."]
    note = f"These figures follow an edit of {file.name}. Run it again to update summary.json, which needs no search."
    return updated, [note]


def _task_and_model(job: Dump) -> Dump:
    """Without what a command, a folder or an extension may have set otherwise than the file does."""
    by_edition = dict.fromkeys(("edition", "max_bits", "max_predictability"))
    return job | {"search": None, "cohort": None, "constraints": job["constraints"] | by_edition}
