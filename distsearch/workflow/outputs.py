"""The files that a run ends with: writing them, and clearing away those of an earlier result."""

import json
from pathlib import Path

from distsearch.report.files import DERIVED
from distsearch.store import checkpoint
from distsearch.store.atomic import cannot_write, write_text
from distsearch.store.result import RESULT, Result, save_result
from distsearch.workflow.control import Observer

SUMMARY, PROGRESS, OUTDATED = "summary.json", "progress.json", "outdated"


def design_file(number: int) -> str:
    return "design.txt" if number == 1 else f"design-{number}.txt"


def design_files(count: int) -> list[str]:
    return [design_file(number) for number in range(1, count + 1)]


def _designs_written(folder: Path) -> int:
    try:
        return len(json.loads((folder / SUMMARY).read_text())["designs"])
    except (OSError, ValueError, KeyError, TypeError):
        return 1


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


def discard_run(folder: Path, designs: int, observer: Observer) -> None:
    """Make way for a run of so many designs. The checkpoints go last; the cache and the user's files stay."""
    _set_aside_derived(folder, observer)
    in_the_way = design_files(max(designs, _designs_written(folder)))
    for name in (*in_the_way, SUMMARY, PROGRESS, RESULT, checkpoint.PREVIOUS, checkpoint.CURRENT):
        (folder / name).unlink(missing_ok=True)


def write_outputs(folder: Path, result: Result, observer: Observer) -> None:
    _set_aside_derived(folder, observer)
    save_result(folder / RESULT, result)
    for entry, design in zip(result.summary["designs"], result.designs, strict=False):
        write_text(folder / entry["file"], " ".join(map(str, design)) + "\n")
    write_text(folder / SUMMARY, json.dumps(result.summary, indent=2) + "\n")
    # An earlier stop may have left more designs than there are now.
    for name in (*design_files(result.job["search"]["designs"])[len(result.summary["designs"]) :], PROGRESS):
        (folder / name).unlink(missing_ok=True)
