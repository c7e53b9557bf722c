"""The files that a run ends with: writing them, and setting aside those of an earlier result."""

import json
import re
from pathlib import Path

from distsearch.fmri.designs.space import DesignSpace
from distsearch.report.files import DERIVED
from distsearch.runner.control import Observer
from distsearch.runner.folder import PROGRESS, SEARCHES, UNFINISHED
from distsearch.store import checkpoint
from distsearch.store.atomic import cannot_write, write_text
from distsearch.store.cohort import designed_participants, participant_file
from distsearch.store.outdated import OUTDATED, set_aside
from distsearch.store.result import RESULT, Result, save_result

SUMMARY = "summary.json"


def design_files(designs: DesignSpace, count: int) -> list[str]:
    stems = ["design", *(f"design-{number}" for number in range(2, count + 1))]
    return [stem + designs.suffix for stem in stems]


def _written(folder: Path) -> tuple[list[str], bool]:
    """The design files of the result that is in the folder, and whether its run had finished."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        names = [entry["file"] for entry in summary["designs"]]
        return [name for name in names if re.fullmatch(r"design(-\d+)?\.\w+", name)], summary["finished"]
    except (OSError, ValueError, KeyError, TypeError):
        return [], True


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


def set_run_aside(folder: Path, files: list[str], observer: Observer) -> None:
    """Make way for a run that writes these design files. The cache and the user's files stay."""
    _set_aside_derived(folder, observer)
    names = files + _written(folder)[0]
    if people := designed_participants(folder):
        names += [participant_file(number, suffix) for number in people for suffix in (".tsv", ".h5")]
    if unfinished := [f"{UNFINISHED}/{path.name}" for path in (folder / UNFINISHED).glob("sub-*.h5")]:
        names += unfinished
    if people or unfinished:
        names.append(SEARCHES)
    (folder / PROGRESS).unlink(missing_ok=True)
    if place := set_aside(folder, [*names, SUMMARY, RESULT, checkpoint.PREVIOUS, checkpoint.CURRENT]):  # those two last
        observer.say(f"The earlier run, with its designs, is now in {place}.")


def _make_way(folder: Path, texts: dict[str, str], finished: bool, observer: Observer) -> None:
    """Before a result with these design files is written. Only an unfinished run's best so far is simply replaced."""
    _set_aside_derived(folder, observer)
    names, was_finished = _written(folder)
    old = {name: (folder / name).read_bytes() for name in (*names, *texts) if (folder / name).is_file()}
    stays = finished and all(content == texts.get(name, "").encode() for name, content in old.items())
    if old and was_finished and not stays:
        observer.say(f"The earlier design, with its result, is now in {set_aside(folder, [*old, SUMMARY, RESULT])}.")


def write_figures(folder: Path, result: Result, observer: Observer) -> None:
    """The folder's own designs with other figures. A run that is killed before the last file does this again."""
    _set_aside_derived(folder, observer)
    write_text(folder / SUMMARY, json.dumps(result.summary, indent=2) + "\n")
    save_result(folder / RESULT, result)


def write_outputs(folder: Path, result: Result, designs: DesignSpace, observer: Observer) -> None:
    search = result.metrics.search
    assert search
    texts = {entry.file: designs.text(design) for entry, design in zip(search.designs, result.designs, strict=False)}
    _make_way(folder, texts, result.finished, observer)
    save_result(folder / RESULT, result)
    for name, text in texts.items():
        write_text(folder / name, text)
    write_text(folder / SUMMARY, json.dumps(result.summary, indent=2) + "\n")
    # An earlier stop may have left more designs than there are now.
    asked = design_files(designs, result.job["search"]["designs"])
    for name in (*asked[len(texts) :], PROGRESS):
        (folder / name).unlink(missing_ok=True)


def write_cohort_outputs(folder: Path, result: Result, observer: Observer) -> None:
    """The participants' own files are there already. With nobody done, there is only a summary."""
    _make_way(folder, {}, result.finished, observer)
    if len(result.designs):
        save_result(folder / RESULT, result)
    else:
        (folder / RESULT).unlink(missing_ok=True)
    write_text(folder / SUMMARY, json.dumps(result.summary, indent=2) + "\n")
    (folder / PROGRESS).unlink(missing_ok=True)
