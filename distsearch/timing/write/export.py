"""The registry of export formats, and the writing of one design or many."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.timing.write.afni import AfniWriter
from distsearch.timing.write.bids import BidsWriter
from distsearch.timing.write.fsl import FslWriter
from distsearch.timing.write.optseq import OptseqWriter
from distsearch.timing.write.psychopy import PsychopyWriter
from distsearch.timing.write.schedule import Schedule, slot_schedule
from distsearch.timing.write.spm import SpmWriter
from distsearch.timing.write.staging import staged
from distsearch.timing.write.writer import PlannedAnalysis, Writer
from distsearch.wording import listing, quoted

WRITERS: dict[str, type[Writer]] = {
    "bids": BidsWriter,
    "fsl": FslWriter,
    "afni": AfniWriter,
    "spm": SpmWriter,
    "optseq": OptseqWriter,
    "psychopy": PsychopyWriter,
}
EXPORT_FORMATS = tuple(WRITERS)
_MOST_PERSONAL_NOTES = 12
_OWNERS = re.compile(r"^(?:(?:sub|ses|task)-[A-Za-z0-9]+_)*")


@dataclass(frozen=True)
class Exported:
    files: list[Path]  # those that hold the timings
    notes: list[str]  # for the user to read
    companions: list[Path] = field(default_factory=list)  # those that all share: sidecars, a model, a script
    subjects: list[str] = field(default_factory=list)  # as in the files' names


def export_design(
    experiment: Experiment, design: np.ndarray, format: str, folder: Path, *, overwrite: bool = False
) -> Exported:
    """Write `design`, one label 0..Q for each slot, into `folder` with the onsets that were scored."""
    return export_schedule(slot_schedule(experiment, design), format, folder, overwrite=overwrite)


def export_schedule(schedule: Schedule, format: str, folder: Path, *, overwrite: bool = False) -> Exported:
    """Write one design's timing files, and nothing beside them."""
    return export_schedules([("", schedule)], format, folder, overwrite=overwrite)


def export_schedules(
    schedules: Iterable[tuple[str, Schedule]],
    format: str,
    folder: Path,
    *,
    task: str = "",
    analysis: PlannedAnalysis | None = None,
    overwrite: bool = False,
) -> Exported:
    """Write each subject's schedule, holding one at a time; and with an `analysis`, the files that go beside them."""
    if format not in WRITERS:
        raise InputError(f"Unknown export format {quoted(format)}. Use one of {', '.join(EXPORT_FORMATS)}.")
    files, subjects, companions, closing = [], [], [], []
    concerned: dict[str, list[str]] = {}  # the subjects of each note
    with staged(folder, overwrite) as staging:
        for subject, schedule in schedules:
            writer = WRITERS[format](schedule, subject, task)
            own = [staging.add(writer.path(name), content) for name, content in writer.files().items()]
            for note in dict.fromkeys(writer.notes() + _neighbour_notes(own)):
                concerned.setdefault(note, []).append(subject)
            files += own
            subjects.append(subject)
        if analysis:
            # People edit these, and then export again for a cohort that has grown.
            for name, content in writer.companions(analysis).items():
                if overwrite or not staging.conflicts(name, content):
                    companions.append(staging.add(name, content))
                else:
                    closing.append(f"{folder / name} has other content, and was kept. --force would replace it.")
            for name, content in writer.dataset_files().items():
                if not staging.conflicts(name, content):
                    companions.append(staging.add(name, content))
            closing += writer.companion_notes(analysis)
    return Exported(files, _merged(concerned, len(subjects)) + closing, companions, list(filter(None, subjects)))


def _neighbour_notes(files: list[Path]) -> list[str]:
    """Name the other files of the same subject, session, task and type."""
    patterns = {(file.parent, f"{_OWNERS.findall(file.name)[0]}*{file.suffix}") for file in files}
    found = {path for folder, pattern in patterns for path in folder.glob(pattern)} - set(files)
    return [
        f"{folder} also holds files that are not part of this design: {', '.join(path.name for path in others)}."
        for folder, others in groupby(sorted(found), lambda path: path.parent)
    ]


def _merged(concerned: dict[str, list[str]], everyone: int) -> list[str]:
    """The notes that hold for all subjects, and then the others with whom they concern."""
    notes = [note for note, subjects in concerned.items() if len(subjects) == everyone]
    personal = [(note, subjects) for note, subjects in concerned.items() if len(subjects) < everyone]
    for note, subjects in personal[:_MOST_PERSONAL_NOTES]:
        names = [f"sub-{subject}" for subject in subjects]
        if len(names) > 4:
            names[3:] = [f"{len(names) - 3} more"]
        notes.append(f"{listing(names)}: {note}")
    if left_out := personal[_MOST_PERSONAL_NOTES:]:
        notes.append(f"There are {len(left_out)} more notes on single participants. --subject shows all of one's.")
    return notes
