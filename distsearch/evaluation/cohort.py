"""The metrics of a cohort: a few for each participant, and what the participants have in common."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsearch.evaluation import glm_gain
from distsearch.fmri.designs.trials.arrangements import arrangement_of
from distsearch.fmri.model.contrast_metrics import contrast_names
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_metrics import MEAN_SHAPE_STEP, common_response
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.job.study.participants import participant_study
from distsearch.job.study.study import Study
from distsearch.store.cohort import Participant, load_participant, participant_file, participant_label
from distsearch.summary.cohort import Cohort, CohortBalance, ParticipantResult, SharedLeak, Spread
from distsearch.summary.whole import Summary

NOTABLE_LEAK = 0.005  # of the common response
SHARED = 3.0  # standard errors, beyond which a mean is taken to be no accident


def common_leaks(study: Study, runs: list[Events]) -> list[float]:
    """What each contrast shows, under saturation, of a response of 1 to every event.

    It is the mean over the true shapes, with its sign, so that it can be averaged over people.
    """
    assert study.glm
    model, grid = study.glm.model, study.glm.grid(MEAN_SHAPE_STEP)
    common = common_response(model, runs)
    leaks = [GlmScorer(model, runs, rho).estimates(grid.shapes, common, study.glm.saturation) for rho in grid.rhos]
    return np.vstack(leaks).mean(axis=0).tolist()


def participant_result(study: Study, number: int, design: np.ndarray) -> ParticipantResult:
    study = participant_study(study, number)
    runs, task = study.designs.events(design), study.model.experiment
    arrangement = arrangement_of(task, number)
    return ParticipantResult(
        participant=number,
        label=participant_label(number),
        file=participant_file(number, ".tsv"),
        least_gain=glm_gain.least_gain(study, runs),
        predictability=study.designs.describe(design)["predictability"],
        within_limit=not study.designs.shortfall(design),
        common_leaks=common_leaks(study, runs),
        saturation=_saturation(study),
        block_order=arrangement.blocks + 1 if task.orders.blocks or task.orders.kinds else None,
        run_order=arrangement.runs + 1 if task.orders.runs else None,
    )


def _saturation(study: Study) -> list[float]:
    assert study.glm
    return [study.glm.saturation.share, study.glm.saturation.recovery]


def under_this_job(study: Study, stored: Participant) -> ParticipantResult:
    """A participant's file is never written again, so its figures may be those of an earlier edit of the job."""
    if stored.summary.saturation == _saturation(study):
        return stored.summary
    study = participant_study(study, stored.summary.participant)
    leaks = common_leaks(study, study.designs.events(stored.design))
    return replace(stored.summary, common_leaks=leaks, saturation=_saturation(study))


def with_all_under_this_job(study: Study, summary: Summary, folder: Path) -> Summary:
    """The same for a stored summary. An earlier release's stays as it is if it has no participants' files beside it."""
    if not (summary.cohort and summary.participants):
        return summary
    people = []
    for each in summary.participants:
        is_unknown = each.saturation is None and not (folder / participant_file(each.participant)).exists()
        is_kept = is_unknown or each.saturation == _saturation(study)
        people.append(each if is_kept else under_this_job(study, load_participant(folder, each.participant)))
    cohort = replace(summary.cohort, common_leaks=shared_leaks(study, [each.common_leaks for each in people]))
    return replace(summary, cohort=cohort, participants=people)


def cohort_of(study: Study, people: list[ParticipantResult], balance: CohortBalance, rotation: int | None) -> Cohort:
    """What those who are done have in common. There must be at least one."""
    assert study.glm
    gains = [each.least_gain for each in people if each.least_gain is not None]
    return Cohort(
        size=study.participants,
        weakest=min(people, key=lambda each: each.least_gain or 0.0).participant,
        model=study.glm.model.analysis.name,
        least_gain=_spread(gains) if gains else None,
        predictability=_spread([each.predictability for each in people]),
        rotation=rotation,
        balance=balance,
        common_leaks=shared_leaks(study, [each.common_leaks for each in people]),
    )


def shared_leaks(study: Study, leaks: Sequence[Sequence[float]]) -> list[SharedLeak]:
    """For each contrast, the mean leak of several designs. `leaks` is (designs, contrasts)."""
    entries = []
    for name, own in zip(contrast_names(study.model, glm_gain.contrast_names(study)), np.array(leaks).T, strict=True):
        mean, same_sign = float(own.mean()), int((own * own.mean() > 0).sum())
        error = float(own.std(ddof=1) / np.sqrt(len(own))) if len(own) > 1 else None
        is_shared = error is not None and abs(mean) > max(NOTABLE_LEAK, SHARED * error)
        entries.append(SharedLeak(name=name, mean=mean, standard_error=error, same_sign=same_sign, is_shared=is_shared))
    return entries


def _spread(values: list[float]) -> Spread:
    return Spread(least=min(values), median=float(np.median(values)), most=max(values))
