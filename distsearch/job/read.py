"""Read a job from TOML or from a mapping, and say what is wrong with it in one message."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import ValidationError

from distsearch.errors import BadJob, InputError
from distsearch.job.earlier import with_edition
from distsearch.job.schema.common import Job, Section, as_list
from distsearch.job.schema.trials import TrialJob
from distsearch.job.slips import hint
from distsearch.job.study.study import Study, study_of
from distsearch.job.study.ties import TieError, all_untied
from distsearch.job.study.values import read_values
from distsearch.text import read_text

JobSource = Job | Mapping[str, Any] | str | os.PathLike[str]


def load_job(source: JobSource, *, seed: int | None = None) -> Job:
    """Read a job, check it, and fill in its defaults. A bad job raises `InputError`.

    Args:
        source: A job file's path, nested dictionaries with the same keys, or a `Job`.
        seed: A seed to use in place of the job's `search.seed`.

    Returns:
        The checked job.
    """
    return load_study(source, seed).job


def load_study(source: JobSource, seed: int | None = None) -> Study:
    return study_from(read_job(source, seed), source)


def study_from(job: Job, source: JobSource) -> Study:
    """The study of a job that was read from `source`."""
    with blaming(source):
        study = study_of(job)
    return study if isinstance(source, Job | Mapping) else replace(study, name=Path(source).stem)


def read_job(source: JobSource, seed: int | None = None) -> Job:
    """A job whose keys are each right by themselves. It refers to no file, and can be sent to other ranks."""
    if isinstance(source, Job):
        source = source.model_dump()
    fields = _plain(source) if isinstance(source, Mapping) else _read_toml(Path(source))
    if seed is not None and isinstance(fields.setdefault("search", {}), dict):
        fields["search"]["seed"] = _plain(seed)
    schema = TrialJob if "trials" in fields else Job
    if schema is TrialJob:
        _inline_values(fields["trials"], Path() if isinstance(source, Mapping) else Path(source).parent)
    try:
        return schema.model_validate(fields)
    except ValidationError as error:
        # A misspelt key also leaves a key missing; the misspelling is the cause.
        problem = _explain(min(error.errors(), key=lambda each: each["type"] != "extra_forbidden"), schema)
        raise BadJob(job_name(source), problem) from None


def stored_study(fields: dict[str, Any], path: object, scored: bool = True) -> Study:
    """The study of a stored file's job. Unless designs are to be `scored`, its HRF family need not be registered."""
    if not scored:
        fields = fields | {"hrf": {}, "objective": {"contrasts": fields["objective"].get("contrasts")}, "search": {}}
    with blaming(str(path)):
        job = read_job(with_edition(fields))
        try:
            return study_of(job)
        except TieError:  # a result from before rows were tied to trials
            assert isinstance(job, TrialJob)
            return study_of(all_untied(job))


@contextmanager
def blaming(source: JobSource) -> Iterator[None]:
    """Put the job's name before what is wrong with it."""
    try:
        yield
    except InputError as error:
        raise BadJob(job_name(source), str(error)) from None


def job_name(source: JobSource) -> str:
    return "job" if isinstance(source, Job | Mapping) else str(source)


def value_files(source: JobSource) -> dict[int, str]:
    """The file that each group of a valid job takes its values from, by the group's number."""
    if isinstance(source, Job):
        return {}
    fields = source if isinstance(source, Mapping) else _read_toml(Path(source))
    named = {number: group.get("values") for number, group in enumerate(fields.get("trials", []), 1)}
    return {number: name for number, name in named.items() if isinstance(name, str)}


def _plain(value: Any) -> Any:
    """Tuples and NumPy values as the lists and numbers that TOML would give."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        raise InputError(
            f"{path}: not valid TOML: {error}{f', in {line!r}' if line else ''}. Write each key once as key = value, "
            'with text in straight "quotes" and a decimal point, not a comma'
        ) from None


def _inline_values(groups: Any, folder: Path) -> None:
    """Put the columns of each table that a group names in its place, so that a result needs no other file."""
    for group in groups if isinstance(groups, list) else []:
        if isinstance(group, dict) and isinstance(group.get("values"), str):
            events = [each for each in as_list(group.get("events")) if isinstance(each, dict)]
            modulators = {str(name) for event in events for name in as_list(event.get("modulators", []))}
            durations = {each["duration"] for each in (group, *events) if isinstance(each.get("duration"), str)}
            group["values"] = read_values(folder / group["values"], modulators | durations)


def _sections(kind: Any) -> list[type[Section]]:
    if isinstance(kind, type) and issubclass(kind, Section):
        return [kind]
    return [section for inner in get_args(kind) for section in _sections(inner)]


def _keys(section: type[Section], prefix: str = "") -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        for kind in _sections(field.annotation):
            keys += _keys(kind, f"{prefix}{name}.")
    return keys


def _suggest(key: str, schema: type[Job]) -> str:
    key = re.sub(r"\[\d+\]|(?<=^blocks)\.[^.]+(?=\.)", "", key)
    if schema is TrialJob and key in _keys(Job):
        return "it is for slot jobs, and a job with [[trials]] is a trial job. Remove one or the other"
    section, _, name = key.rpartition(".")
    siblings = {known.rpartition(".")[2]: known for known in _keys(schema) if known.rpartition(".")[0] == section}
    elsewhere = [known for known in _keys(schema) if known.rpartition(".")[2] == name.lower()]
    close = [siblings[match] for match in difflib.get_close_matches(name.lower(), siblings, n=1)]
    if not elsewhere and schema is Job and key in _keys(TrialJob):
        return "it is for trial jobs, which have [[trials]] in place of conditions, slots and isi"
    if guesses := close + elsewhere if schema is TrialJob else elsewhere + close:
        return f"did you mean {guesses[0]}?"
    return f"remove it, or use one of {', '.join(siblings)}"


def _key_of(location: tuple[str | int, ...]) -> str:
    """The job key at pydantic's location of an error. Groups and their events are numbered from 1."""
    key = ""
    for part in location:
        if isinstance(part, int) and key.endswith(("trials", "events")):
            key += f"[{part + 1}]"
        elif isinstance(part, str) and part not in ("<plain>", "<table>", "<text>", "[key]"):
            key += f".{part}"
    return key[1:]


def _explain(error: Any, schema: type[Job]) -> str:
    key = _key_of(error["loc"])
    if error["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_suggest(key, schema)}"
    if error["type"] == "missing":
        return f"{key}: is missing; add it (`distsearch init{' --slots' if schema is Job else ''}` writes an example)"
    if error["type"] == "model_type":
        form = f"[{key}] with its keys below it" if "." not in key and "[" not in key else "{ key = value, ... }"
        return f"{key}: should be a section; write {form}"
    if (key, error["type"]) == ("trials", "list_type"):
        return "trials: write each group of trials under [[trials]], with two brackets"
    if error["type"] == "too_long":
        count, limit = error["ctx"]["actual_length"], error["ctx"]["max_length"]
        if key == "experiment.conditions":
            return f"{key}: {count} conditions; the limit is {limit} for slots. [[trials]] and `score` take up to 32"
        return f"{key}: has {count} entries; the limit is {limit}"
    mend = re.sub(r"^(Input|List) should", "it should", error["msg"].removeprefix("Value error, "))
    return f"{key}: {error['input']!r:.80} is not allowed; {mend}{hint(key, error['input'])}"
