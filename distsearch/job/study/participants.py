"""The study of one participant, whose blocks and runs may be in another order than the job's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from distsearch.fmri.designs.glm_baseline import GlmBaseline
from distsearch.fmri.designs.trials.arrangements import Arrangement, arranged, arrangement_of
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.job.study.model import glm_setting_of
from distsearch.job.study.study import Study
from distsearch.summary.whole import Summary

_KEPT = 64  # studies, each with its shuffles and its random designs


def is_arranged(study: Study) -> bool:
    """Whether its participants differ in their order of named blocks or of runs."""
    trials = study.designs
    return isinstance(trials, TrialSpace) and bool(trials.task.orders.blocks or trials.task.orders.runs)


def participant_study(study: Study, number: int) -> Study:
    """Participants of one arrangement share one study. Its random designs, and so its gains, are of that order too."""
    return _arranged_study(study, arrangement_of(study.model.experiment, number)) if is_arranged(study) else study


def study_of_files(study: Study, paths: Sequence[Path]) -> Study:
    """The study of the participant whom design files are named after, as in sub-07.tsv; or else the job's own."""
    numbers = {int(found[1]) for path in paths if (found := re.match(r"sub-(\d{1,4})(?![^\W_])", path.name))}
    return participant_study(study, *numbers) if len(numbers - {0}) == len(numbers) == 1 else study


def study_of_summary(study: Study, summary: Summary) -> Study:
    """The study that a result's design is of. In a cohort that is the weakest participant's."""
    return participant_study(study, summary.cohort.weakest) if summary.cohort else study


@lru_cache(maxsize=_KEPT)
def _arranged_study(study: Study, arrangement: Arrangement) -> Study:
    trials = TrialSpace(replace(study.model, experiment=arranged(study.model.experiment, arrangement)))
    baseline = GlmBaseline(trials, glm_setting_of(study.job, trials.model))
    frame = replace(study.frame, designs=trials, glm_baseline=baseline)
    return replace(study, frame=frame, criterion=type(study.criterion)(frame, study.job.objective.model_dump()))
