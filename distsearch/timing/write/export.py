"""The writing of one design or many."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from pkgutil import resolve_name

from distsearch.errors import InputError
from distsearch.export_formats import WRITERS
from distsearch.timing.names import natural_order
from distsearch.timing.write.schedule import Schedule
from distsearch.timing.write.staging import staged
from distsearch.timing.write.writer import PlannedAnalysis, Writer
from distsearch.wording import listing, quoted, runs_of_names

_MOST_PERSONAL_NOTES = 12
_OWNERS = re.compile(r"^(?:(?:sub|ses|task)-[A-Za-z0-9]+_)*")


@dataclass(frozen=True)
class Exported:
    """What an export wrote."""

    files: list[Path]
    """The files that hold the timings."""
    notes: list[str]
    """Sentences for the user to read, such as what to set in the program that takes the files."""
    companions: list[Path] = field(default_factory=list)
    """The files that all runs share, such as sidecars, a model or a script."""
    subjects: list[str] = field(default_factory=list)
    """The subjects' labels, as in the files' names."""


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
        raise InputError(f"Unknown export format {quoted(format)}. Use one of {', '.join(WRITERS)}.")
    files, subjects, companions, closing = [], [], [], []
    concerned: dict[str, list[str]] = {}  # the subjects of each note
    with staged(folder, overwrite) as staging:
        for subject, schedule in schedules:
            writer: Writer = resolve_name(WRITERS[format])(schedule, subject, task, analysis.models if analysis else ())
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
                else:
                    closing += writer.kept_notes(folder / name)
            closing += writer.companion_notes(analysis)
    if staging.outdated:
        closing.append(f"The files that were replaced are kept in {staging.outdated}.")
    if len(subjects) > 1 or (staging.outdated and subject):
        closing = _other_subjects(folder, subjects, writer.task, files[0].suffix) + closing
    return Exported(files, _merged(concerned, len(subjects)) + closing, companions, list(filter(None, subjects)))


def _neighbour_notes(files: list[Path]) -> list[str]:
    """Name the other files of the same subject, session, task and type."""
    patterns = {(file.parent, f"{_OWNERS.findall(file.name)[0]}*{file.suffix}") for file in files}
    found = {path for folder, pattern in patterns for path in folder.glob(pattern)} - set(files)
    return [
        f"{folder} also holds files that are not part of this design: {', '.join(path.name for path in others)}."
        for folder, others in groupby(sorted(found), lambda path: path.parent)
    ]


def _other_subjects(folder: Path, subjects: list[str], task: str, suffix: str) -> list[str]:
    """Name those who have files of this task and type from an earlier export, perhaps of another result."""
    pattern = f"sub-*_task-{task}_*{suffix}" if task else f"sub-*{suffix}"
    own = {f"sub-{subject}" for subject in subjects}
    others = [path.name for path in folder.glob("sub-*") if path.name not in own and any(path.rglob(pattern))]
    if not others:
        return []
    names = runs_of_names(sorted(others, key=natural_order))
    return [f"{folder} also holds files for {names}, which are not of this export and were left as they are."]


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
