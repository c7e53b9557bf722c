"""Files written for the user: a job to start from, and a result's design as timing files."""

import os
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from distsearch.errors import InputError, StorageError
from distsearch.formats.job import Job
from distsearch.formats.job_values import experiment_of
from distsearch.formats.timing import Exported, export_design
from distsearch.store.atomic import write_text
from distsearch.store.result import load_result


def init_job(path: Path, *, force: bool = False) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} already exists; name another file, or pass --force to replace it")
    try:
        write_text(path, files("distsearch.formats").joinpath("template.toml").read_text())
    except StorageError as error:
        raise InputError(str(error)) from None


def export(
    folder: str | os.PathLike[str],
    format: str,
    out: str | os.PathLike[str],
    *,
    design: int = 1,
    force: bool = False,
) -> Exported:
    """Write the timing files of a run's design, or of its `design`-th. Read the notes that come back."""
    result = load_result(folder)
    if not 1 <= design <= len(result.summary["designs"]):
        raise InputError(f"{folder} has {len(result.summary['designs'])} design(s); --design {design} is not one")
    experiment = experiment_of(Job.model_validate(result.job))
    exported = export_design(experiment, result.designs[design - 1], format, Path(out), overwrite=force)
    if result.finished:
        return exported
    return replace(exported, notes=[*exported.notes, "This run is unfinished: its design is the best so far."])
