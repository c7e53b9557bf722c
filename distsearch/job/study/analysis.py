"""The analyses that a job's [analysis] names, and what they ask of its other keys."""

from distsearch.errors import BadKey, InputError
from distsearch.fmri.designs.trials.task import TrialModel
from distsearch.fmri.model.analyses import analysis_named
from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.nonlinear import NonlinearFit
from distsearch.fmri.model.time_course import NAMES, TimeCourse
from distsearch.job.schema.common import AnalysisSection, Job

MOST_COLUMNS = 400  # of a time course. Scoring a move takes time in proportion to their cube


def analyses_of(section: AnalysisSection | None, tr: float) -> list[Analysis]:
    if section is None:
        return [NonlinearFit()]
    if section.model not in NAMES and (given := [key for key in ("window", "step") if getattr(section, key)]):
        raise BadKey(f"analysis.{given[0]}", 'is for the models "fir" and "tent"; remove it, or name one of those')
    if section.model == NonlinearFit.name and section.runs:
        raise BadKey("analysis.runs", "is for a GLM, since the nonlinear fit takes all runs together; remove it")
    analyses = [analysis_named(name, section.window, section.step or tr) for name in section.models]
    course = analyses[0]
    window, step = section.window, section.step
    if isinstance(course, TimeCourse) and window and step and abs(course.last - window[1]) > 1e-6:
        raise BadKey(
            "analysis.window",
            f"{window[0]:g} to {window[1]:g} s is no whole number of steps of {step:g} s. "
            f"End it at {course.last:g} s, or change the step",
        )
    return analyses


def check_columns(analysis: Analysis, regressors: int) -> None:
    if (curves := analysis.readout.shape[1]) * regressors > MOST_COLUMNS:
        raise BadKey(
            "analysis.window",
            f"{curves:,} lags for each of {regressors} regressors are {curves * regressors:,} "
            f"columns, and the limit is {MOST_COLUMNS}. Shorten the window, or lengthen the step",
        )


def check_trial_analysis(job: Job, model: TrialModel) -> None:
    criterion = job.objective.criterion
    if model.others and criterion != "maximin-gain":
        raise InputError(
            f'objective.criterion: "{criterion}" is for one model. A list of models is compared by its gains, so '
            'use "maximin-gain", or name one model'
        )
    if model.analysis.has_shapes:
        return
    check_columns(model.analysis, model.regressors)
    if criterion not in ("maximin-gain", "maximin"):
        raise InputError(
            f'objective.criterion: "{criterion}" is about the shape of the response, and "{model.analysis.name}" '
            'assumes none. Remove it, or use "maximin"'
        )
    if any(block.sustained for block in model.experiment.all_blocks):
        raise InputError(
            f'analysis.model: "{model.analysis.name}" ignores durations, so it cannot fit a regressor that is '
            "sustained through a block. Remove `sustained`, or name a fixed response"
        )
