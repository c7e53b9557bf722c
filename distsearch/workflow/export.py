"""Write a result's design as timing files."""

import os
from dataclasses import replace
from pathlib import Path

from distsearch.errors import InputError
from distsearch.formats.job.read import stored_study
from distsearch.formats.timing import Exported, export_schedule
from distsearch.formats.timing.write.schedule import schedule_of
from distsearch.store.result import load_result


def export(
    folder: str | os.PathLike[str],
    format: str,
    out: str | os.PathLike[str],
    *,
    design: int = 1,
    force: bool = False,
) -> Exported:
    """Write a result's design as timing files, and return their paths with notes that the user must read.

    folder: of a run.
    format: "bids", "fsl", "afni", "spm", "optseq" or "psychopy".
    out: the folder to write into.
    design: which of the run's designs, from 1.
    force: whether files with other content are replaced.
    """
    result = load_result(folder)
    if not 1 <= design <= len(result.summary["designs"]):
        raise InputError(f"{folder} has {len(result.summary['designs'])} design(s); --design {design} is not one")
    space = stored_study(result.job, folder, scored=False).designs
    genes = result.designs[design - 1]
    if not space.is_design(genes):
        raise InputError(f"{folder}: its design is not one of its job. `distsearch verify` says what is damaged.")
    exported = export_schedule(schedule_of(space, genes), format, Path(out), overwrite=force)
    if result.finished:
        return exported
    return replace(exported, notes=[*exported.notes, "This run is unfinished: its design is the best so far."])
