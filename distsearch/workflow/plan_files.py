"""The files in a plan's folder. docs/plan.md describes them."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import tomlkit

from distsearch.errors import InputError
from distsearch.evaluation.planning import Row, StudyPlan
from distsearch.job.candidates import MINUTES
from distsearch.job.figure_keys import steering
from distsearch.job.read import JobSource, read_job
from distsearch.job.schema.common import Job
from distsearch.job.study.study import study_of
from distsearch.job.variants import Fields
from distsearch.report.plan_text import BEST_JOB, PAGE, PICTURES, TABLE
from distsearch.runner.control import Observer
from distsearch.runner.farm import Search
from distsearch.runner.folder import RESULT, SEARCHES, status
from distsearch.store import checkpoint
from distsearch.store.atomic import cannot_write, make_folder, remove_leftovers, write_text
from distsearch.store.outdated import set_aside
from distsearch.store.result import Result, load_result
from distsearch.workflow.phases.result_files import write_outputs

FORMAT_VERSION = 4
UNIT = "candidate searches"
CANDIDATE, JOB, REPEATS, ROWS = "candidate.json", "job.toml", "repeats", "plan.json"
_CONCLUSIONS = (
    TABLE,
    ROWS,
    PAGE,
    BEST_JOB,
    *(f"figures/{name}.{kind}" for name in PICTURES for kind in ("png", "pdf")),
)


def open_folder(folder: Path, source: JobSource, searches: list[Search]) -> None:
    """Refuse a folder that holds something else, and clear what no longer holds of an earlier plan.

    That is its conclusions, unless one is this plan's own job, and the marks of searches whose results are lost.
    """
    if (folder / SEARCHES).exists() and status(folder).get("unit", UNIT) == UNIT:
        own_job = Path(source).resolve() if isinstance(source, str | os.PathLike) else None
        cleared = [folder / name for name in _CONCLUSIONS if (folder / name).resolve() != own_job]
        cleared += [folder / search.file for search in searches if _has_lost_result(folder / search.file)]
        try:
            for path in cleared:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise cannot_write(folder, error) from error
    elif found := [name for name in (RESULT, checkpoint.CURRENT, SEARCHES, *_CONCLUSIONS) if (folder / name).exists()]:
        raise InputError(f"{folder} already holds {found[0]}, which no plan wrote there; choose another --out")


def _has_lost_result(path: Path) -> bool:
    return not path.with_name(RESULT).exists() and "outcomes" in (read_candidate(path) or {})


def folders_by_steering(folder: Path) -> dict[str, Path]:
    """The folder of each finished search, by the keys of its job that steered it."""
    found = {}
    for path in sorted([*folder.glob(f"*/{CANDIDATE}"), *folder.glob(f"{REPEATS}/*/{CANDIDATE}")]):
        if path.with_name(RESULT).exists():
            with suppress(InputError):
                found[steering(read_job(load_result(path.parent).job).model_dump())] = path.parent
    return found


def write_candidate(path: Path, job: Job, metrics: Row, result: Result | None) -> None:
    """An ordinary result beside `path`, unless the search was refused; and last the metrics, at `path`."""
    folder = path.parent
    make_folder(folder)
    remove_leftovers(folder)
    if result:
        write_text(folder / JOB, tomlkit.dumps(job.model_dump(exclude_unset=True, exclude_none=True)))
        write_outputs(folder, result, study_of(job).designs, Observer())
    write_text(path, json.dumps({"format_version": FORMAT_VERSION} | metrics, indent=2) + "\n")


def read_candidate(path: Path) -> Row | None:
    """None if its search has not ended."""
    if not path.exists():
        return None
    try:
        metrics = json.loads(path.read_text())
        version = metrics.pop("format_version")
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, which needs a newer distsearch")
        if "reason" not in metrics and "outcomes" not in metrics:
            raise KeyError("outcomes")
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Delete it, and its candidate is searched again") from None
    return metrics


def write_plan(folder: Path, plan: StudyPlan, best_job: Fields | None, observer: Observer) -> None:
    write_text(folder / TABLE, _table_text(plan))
    whole = {"format_version": FORMAT_VERSION, "finished": not plan.stopped_by, "setup_minutes": plan.setup_minutes}
    write_text(folder / ROWS, json.dumps(whole | {"noise": asdict(plan.noise), "rows": plan.rows}, indent=2) + "\n")
    if best_job:
        heading = "# The job of the plan's answer. The next plan in this folder replaces it, so edit a copy.\n\n"
        text = heading + tomlkit.dumps(best_job)
        if (folder / BEST_JOB).exists() and (folder / BEST_JOB).read_bytes() != text.encode():
            observer.say(f"The {BEST_JOB} that this plan began from is now in {set_aside(folder, [BEST_JOB])}.")
        write_text(folder / BEST_JOB, text)
    if plan.answers:
        from distsearch.report.plan_page import write_plan_page  # a stopped plan has no time to load matplotlib

        write_plan_page(folder, plan)


def _table_text(plan: StudyPlan) -> str:
    columns = [key for key in plan.varied if key != MINUTES] + [MINUTES, "trials", "min_phi", "folder"]
    if plan.has_power:
        columns += ["people", "scanner_hours"]
    columns.append("reason")
    lines = [columns, *([_cell(row[key]) for key in columns] for row in plan.rows)]
    return "".join("\t".join(line) + "\n" for line in lines)


def _cell(value: object) -> str:
    """With no double quotes, so that the table reads alike however it is split."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else str(value).replace('"', "'")
