"""Write a job file to start from: a commented template, or a well-known task."""

import difflib
from pathlib import Path

from distsearch.errors import InputError, StorageError
from distsearch.store.atomic import write_text

_PACKAGE = Path(__file__).parents[1]
_TEMPLATES = "job/templates"


def init_job(path: Path, text: str, *, force: bool = False) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} already exists; name another file, or pass --force to replace it")
    try:
        write_text(path, text)
    except StorageError as error:
        raise InputError(str(error)) from None


def task_jobs() -> dict[str, Path]:
    """The well-known tasks by name. A wheel holds a copy of them; an editable install has only the checkout's."""
    packaged = _PACKAGE / _TEMPLATES / "tasks"
    folder = packaged if packaged.is_dir() else _PACKAGE.parent / "jobs" / "tasks"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def template_text(*, slots: bool = False) -> str:
    return (_PACKAGE / _TEMPLATES / ("slots.toml" if slots else "trials.toml")).read_text(encoding="utf-8")


def task_text(name: str) -> str:
    """The job file of a well-known task. It refers to no other file."""
    tasks = task_jobs()
    wanted = name.lower().removesuffix(".toml").replace("_", "-").replace(" ", "-")
    if wanted not in tasks:
        close = difflib.get_close_matches(wanted, tasks, n=1) or [known for known in tasks if wanted in known]
        guess = f"; did you mean {close[0]}?" if close and wanted else "."
        raise InputError(f"--like: no task is called {name!r}{guess} The tasks are {', '.join(tasks)}")
    return tasks[wanted].read_text(encoding="utf-8")
