"""Whether a folder was begun under the first edition of trial jobs, and so goes on under it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.job.earlier import in_first_edition, is_first_edition
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import FIRST_EDITION, TrialJob
from distsearch.job.study.trials import definition_of
from distsearch.runner.control import Observer
from distsearch.runner.folder import RESULT, SEARCHES
from distsearch.store.checkpoint import load_checkpoint
from distsearch.store.cohort import load_participant, stored_participants
from distsearch.store.result import load_result
from distsearch.workflow.participants import cohort_digest
from distsearch.workflow.phases.state import RunState


def as_begun(job: Job, folder: Path | None, observer: Observer) -> Job:
    """The job with which to go on in `folder`, so that no run or cohort mixes the methods of two editions."""
    is_newer = isinstance(job, TrialJob) and job.constraints.edition > FIRST_EDITION
    stored = _stored_job(folder, job) if folder and is_newer else None
    if not (stored and is_first_edition(stored)):
        return job
    job = in_first_edition(job, stored)
    assert isinstance(job, TrialJob)
    newcomers = " Its further participants are drawn in today's way." if job.constraints.max_bits else ""
    kept = f"{folder} was begun under constraints.edition = 1, the methods of release 0.1, and keeps them."
    observer.say(kept + newcomers)
    return job


def _stored_job(folder: Path, job: Job) -> dict[str, Any] | None:
    """The checkpoint tells, or else a result, or else a participant. Damaged files are reported when the run opens."""
    with suppress(InputError):
        tree, _ = load_checkpoint(folder)
        if tree and "job" in tree:
            return RunState.from_tree(tree).job
    candidates = sorted(folder.glob(f"*/{RESULT}")) if (folder / SEARCHES).exists() else []  # those of a plan
    for path in (folder / RESULT, *candidates):
        with suppress(InputError):
            return load_result(path).job
    earlier = in_first_edition(job)
    digest = cohort_digest(definition_of(earlier), job.search.seed)
    for number in stored_participants(folder):
        with suppress(InputError):
            return earlier.model_dump() if load_participant(folder, number).cohort == digest else None
    return None
