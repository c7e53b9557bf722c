"""Write a result's design, or a whole cohort's, as timing files."""

import json
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.model.glm import Glm
from distsearch.fmri.model.model import Model
from distsearch.job.read import stored_study
from distsearch.store.checkpoint import load_checkpoint
from distsearch.store.cohort import PARTICIPANTS, participant_label, stored_participants
from distsearch.store.result import Result, load_result
from distsearch.timing.names import bids_label
from distsearch.timing.write.export import Exported, export_schedules
from distsearch.timing.write.schedule import Schedule, schedule_of
from distsearch.timing.write.writer import PlannedAnalysis
from distsearch.wording import quoted
from distsearch.workflow.participants import Roster
from distsearch.workflow.stored_lists import list_faults

_LONGEST_LABEL = 64


def export(
    folder: str | os.PathLike[str],
    format: str,
    out: str | os.PathLike[str],
    *,
    design: int | None = None,
    force: bool = False,
    task: str | None = None,
    subject: str | int | None = None,
) -> Exported:
    """Write a result's design, or all of a cohort's, as timing files for another program.

    Args:
        folder: The run's folder.
        format: The program that the files are for, such as "bids" or "spm". See docs/export.md.
        out: The folder to write into.
        design: Which of the run's designs or participants to write, from 1. By default it is the first design, or
            every participant.
        force: Whether to replace files that have other content. They are then kept in `.outdated/`.
        task: The task's name, for the files' names.
        subject: The subject's label, for the files' names. In a cohort it picks the participant, unless `design`
            does.

    Returns:
        The paths of the files, and notes that say what to set in that program.
    """
    notes: list[str] = []
    task_label = _task_label(task, notes)
    label = _subject_label(subject)
    home = Path(folder) if Path(folder).is_dir() else Path(folder).parent
    job, result = _stored(Path(folder))
    study = stored_study(job, folder, scored=False)
    if result:
        designs: Iterable = [
            (label, study.designs, _single_design(result, folder, 1 if design is None else design, notes))
        ]
    else:
        roster = Roster(home, study, job["search"]["seed"])
        chosen = _participants(home, job, design, label, notes)
        designs = ((own, roster.space(number), roster.load(number).design) for number, own in chosen.items())

    def checked_schedule(subject: str, space: DesignSpace, genes: np.ndarray) -> Schedule:
        if not space.is_design(genes):
            raise InputError(f"{folder}: its design is not one of its job. `distsearch verify` says what is damaged.")
        faults, warning = list_faults(job, space, genes)
        if faults:
            whose = f"the design of sub-{subject}" if subject else "its design"
            raise InputError(
                f"{folder}: {whose} breaks the job's rules on stimuli, so nothing was written: {faults[0]}. "
                "Run the job again in a new folder."
            )
        if warning and warning not in notes:
            notes.append(warning)
        return schedule_of(space, genes)

    schedules = ((own, checked_schedule(own, space, genes)) for own, space, genes in designs)
    analysis = _planned_analysis(job, study.model)
    exported = export_schedules(schedules, format, Path(out), task=task_label, analysis=analysis, overwrite=force)
    return replace(exported, notes=exported.notes + notes)


def _stored(path: Path) -> tuple[dict[str, Any], Result | None]:
    """The run's job, and its result unless it is a cohort's.

    A cohort is in its participants' own files. After a kill its result lags behind them, or is not there at all.
    """
    is_cohort = path.is_dir() and bool(stored_participants(path))
    if is_cohort and (tree := load_checkpoint(path, dispensable=True)[0]):
        return json.loads(tree["job"]), None
    result = load_result(path)
    return result.job, None if is_cohort or "cohort" in result.job else result


def _single_design(result: Result, folder: object, number: int, notes: list[str]) -> np.ndarray:
    if not 1 <= number <= len(result.summary["designs"]):
        raise InputError(f"{folder} has {len(result.summary['designs'])} design(s); --design {number} is not one")
    if not result.finished:
        notes.append("This run is unfinished: its design is the best so far, and is replaced when it goes on.")
    return result.designs[number - 1]


def _participants(
    folder: Path, job: dict[str, Any], number: int | None, label: str, notes: list[str]
) -> dict[int, str]:
    """The numbers of those to export, and the label for each."""
    done = {each: participant_label(each) for each in stored_participants(folder)}
    if not done:
        raise InputError(f"{folder / PARTICIPANTS} holds nobody's design. Put its files back, or run the job to go on.")
    size = max(job.get("cohort", {}).get("participants", 0), *done)
    if number is None and not label:
        if len(done) < size:
            notes.append(f"Only {len(done):,} of {size:,} participants are done. Run the job again for the others.")
        return done
    wanted = number
    if wanted is None:
        wanted = int(label) if label.isdigit() else 0
    if not 1 <= wanted <= size:
        given = f"--subject {label}" if number is None else f"--design {number}"
        raise InputError(
            f"{folder} has the participants 1 to {size}; {given} is not one. To give one a label of your own, "
            "use --design NUMBER --subject LABEL."
        )
    if wanted not in done:
        raise InputError(f"{folder}: participant {wanted} is not done yet. Run the job again to go on.")
    if number is None or label in ("", done[wanted]):
        return {wanted: done[wanted]}
    notes.append(f"sub-{label} has the design of participant {wanted}. Give that design to nobody else.")
    return {wanted: label}


def _task_label(task: str | None, notes: list[str]) -> str:
    if task is None:
        return ""
    label = bids_label(task.removeprefix("task-"))
    if not 0 < len(label) <= _LONGEST_LABEL:
        raise InputError(f"--task {quoted(task)}: a task's name needs 1 to {_LONGEST_LABEL} ASCII letters or digits.")
    if label != task.removeprefix("task-"):
        notes.append(f"The task is written as {label}, since a BIDS label has only letters and digits.")
    return label


def _subject_label(subject: str | int | None) -> str:
    if subject is None:
        return ""
    label = str(subject).removeprefix("sub-")
    if not 0 < len(label) <= _LONGEST_LABEL or label != bids_label(label):
        raise InputError(f"--subject {quoted(str(subject))}: give a label of letters and digits, such as 07 or pilot.")
    return label.zfill(2) if label.isdigit() else label


def _planned_analysis(job: dict[str, Any], model: Model) -> PlannedAnalysis:
    """The Stats Model has the first of the job's GLMs that it can name, or else SPM's response."""
    glms = tuple(each for each in model.analyses if each.is_glm)
    response = next((each.name for each in glms if isinstance(each, Glm) and each.response.is_in_nilearn), "spm")
    names = model.experiment.conditions
    contrasts = [
        (text if isinstance(text, str) else "", {name: x for name, x in zip(names, row, strict=True) if x})
        for text, row in zip(job["objective"].get("contrasts") or names, model.contrast_matrix.tolist(), strict=True)
    ]
    return PlannedAnalysis(response, contrasts, model.drift.high_pass, glms)
