"""New figures for a finished run whose job was edited in keys that steer no search."""

from dataclasses import replace
from pathlib import Path

from distsearch.evaluation.assessment import refreshed
from distsearch.job.figure_keys import with_figure_keys
from distsearch.job.study.participants import study_of_summary
from distsearch.job.study.study import Study
from distsearch.runner.control import Observer
from distsearch.runner.folder import differences
from distsearch.store.result import Result, load_result
from distsearch.store.versions import job_version
from distsearch.wording import listing
from distsearch.workflow.phases.result_files import write_figures


def restate(study: Study, folder: Path, job_file: str | None, observer: Observer) -> Result:
    """The folder's result, which is written again if its figures no longer follow the job."""
    result = load_result(folder)
    job = with_figure_keys(result.job, study.job.model_dump())
    if not (edited := list(differences(result.job, job))):
        observer.say(f"This run has already finished, and {folder} is left as it is.")
        return result
    keys = listing(list(dict.fromkeys("[source]" if key.startswith("source") else key for key in edited)))
    observer.say(f"This run has already finished. Its figures now follow the edit of {keys}, with no new search.")
    result = replace(restated(study, result, folder), job_file=job_file)
    write_figures(folder, result, observer)
    return result


def restated(study: Study, result: Result, folder: Path) -> Result:
    """The result in `folder`, with the figures of this study's job."""
    job = with_figure_keys(result.job, study.job.model_dump())
    summary = refreshed(study_of_summary(study, result.metrics), result, folder)
    summary = replace(summary, format_version=max(summary.format_version, job_version(job)))
    return replace(result, job=job, summary=summary.to_json())
