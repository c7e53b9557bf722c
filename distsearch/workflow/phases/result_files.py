"""The files that a run ends with: writing them, and clearing away those of an earlier result."""

import json
import re
from pathlib import Path

from distsearch.fmri.designs.space import DesignSpace
from distsearch.report.files import DERIVED
from distsearch.runner.control import Observer
from distsearch.runner.folder import PROGRESS, SEARCHES, UNFINISHED
from distsearch.store import checkpoint
from distsearch.store.atomic import cannot_write, write_text
from distsearch.store.cohort import participant_file, stored_participants
from distsearch.store.result import RESULT, Result, save_result

SUMMARY, OUTDATED = "summary.json", "outdated"


def design_files(designs: DesignSpace, count: int) -> list[str]:
    stems = ["design", *(f"design-{number}" for number in range(2, count + 1))]
    return [stem + designs.suffix for stem in stems]


def _designs_written(folder: Path) -> list[str]:
    try:
        names = [entry["file"] for entry in json.loads((folder / SUMMARY).read_text())["designs"]]
        return [name for name in names if re.fullmatch(r"design(-\d+)?\.\w+", name)]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _set_aside_derived(folder: Path, observer: Observer) -> None:
    """A report or comparison of an earlier result must not pass for the next one's."""
    if not (folder / RESULT).exists() or not (found := [name for name in DERIVED if (folder / name).exists()]):
        return
    try:
        for name in found:
            (target := folder / OUTDATED / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).replace(target)
    except OSError as error:
        raise cannot_write(folder / OUTDATED, error) from error
    observer.say(f"What `report` and `compare` wrote about the earlier result is now in {folder / OUTDATED}.")


def discard_run(folder: Path, files: list[str], observer: Observer) -> None:
    """Make way for a run that writes these design files. The cache and the user's files stay."""
    _set_aside_derived(folder, observer)
    in_the_way = files + _designs_written(folder)
    if (folder / SEARCHES).exists():  # a cohort
        in_the_way += [
            participant_file(number, end) for number in stored_participants(folder) for end in (".tsv", ".h5")
        ]
        in_the_way += [f"{UNFINISHED}/{path.name}" for path in (folder / UNFINISHED).glob("sub-*.h5")] + [SEARCHES]
    for name in (*in_the_way, SUMMARY, PROGRESS, RESULT, checkpoint.PREVIOUS, checkpoint.CURRENT):  # those two last
        (folder / name).unlink(missing_ok=True)


def write_outputs(folder: Path, result: Result, designs: DesignSpace, observer: Observer) -> None:
    _set_aside_derived(folder, observer)
    save_result(folder / RESULT, result)
    for entry, design in zip(result.summary["designs"], result.designs, strict=False):
        write_text(folder / entry["file"], designs.text(design))
    write_text(folder / SUMMARY, json.dumps(result.summary, indent=2) + "\n")
    # An earlier stop may have left more designs than there are now.
    asked = design_files(designs, result.job["search"]["designs"])
    for name in (*asked[len(result.summary["designs"]) :], PROGRESS):
        (folder / name).unlink(missing_ok=True)


def write_cohort_outputs(folder: Path, result: Result, observer: Observer) -> None:
    """The participants' own files are there already. With nobody done, there is only a summary."""
    _set_aside_derived(folder, observer)
    if result.summary["participants"]:
        save_result(folder / RESULT, result)
    else:
        (folder / RESULT).unlink(missing_ok=True)
    write_text(folder / SUMMARY, json.dumps(result.summary, indent=2) + "\n")
    (folder / PROGRESS).unlink(missing_ok=True)
