"""How every rank of a command comes to have the job's study."""

from collections.abc import Callable
from pathlib import Path

from distsearch.job.read import JobSource, read_job, study_from
from distsearch.job.schema.common import Job
from distsearch.job.study.study import Study, study_of
from distsearch.runner.control import Control
from distsearch.workflow.editions import as_begun


def shared_study(
    control: Control,
    source: JobSource,
    seed: int | None = None,
    folder: Path | None = None,
    when_read: Callable[[Job], None] = lambda job: None,
) -> Study:
    """The root reads and checks the job; the other ranks, which may not see its file, then make their own.

    What an earlier release began in `folder` goes on under that release's edition. The root calls `when_read`
    before it checks the job's keys against each other.
    """

    def checked() -> Study:
        job = as_begun(read_job(source, seed), folder, control.observer)
        when_read(job)
        return study_from(job, source)

    study = control.kept_on_root(checked)
    job = control.comm.broadcast(study and study.job)
    assert job
    return study or study_of(job)
