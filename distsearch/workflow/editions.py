"""Whether a folder was begun under the first edition of trial jobs, and so goes on under it."""

from contextlib import suppress
from pathlib import Path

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
    if not (folder and is_newer and _holds_first_edition(folder, job)):
        return job
    observer.say(f"{folder} was begun under constraints.edition = 1, the methods of release 0.1, and keeps them.")
    return in_first_edition(job)


def _holds_first_edition(folder: Path, job: Job) -> bool:
    """The checkpoint tells, or else a result, or else a participant. Damaged files are reported when the run opens."""
    with suppress(InputError):
        tree, _ = load_checkpoint(folder)
        if tree and "job" in tree:
            return is_first_edition(RunState.from_tree(tree).job)
    candidates = sorted(folder.glob(f"*/{RESULT}")) if (folder / SEARCHES).exists() else []  # those of a plan
    for path in (folder / RESULT, *candidates):
        with suppress(InputError):
            return is_first_edition(load_result(path).job)
    digest = cohort_digest(definition_of(in_first_edition(job)), job.search.seed)
    for number in stored_participants(folder):
        with suppress(InputError):
            return load_participant(folder, number).cohort == digest
    return False
