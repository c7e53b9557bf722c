"""How every rank of a command comes to have the job's study."""

from pathlib import Path

from distsearch.job.read import JobSource, read_job, study_from
from distsearch.job.study.study import Study, study_of
from distsearch.runner.control import Control
from distsearch.workflow.editions import as_begun


def shared_study(control: Control, source: JobSource, seed: int | None = None, folder: Path | None = None) -> Study:
    """The root reads and checks the job; the other ranks, which may not see its file, then make their own.

    What an earlier release began in `folder` goes on under that release's edition.
    """
    study = control.kept_on_root(lambda: study_from(as_begun(read_job(source, seed), folder, control.observer), source))
    job = control.comm.broadcast(study and study.job)
    assert job
    return study or study_of(job)
