"""The model and the parameter space that a job describes, whatever its kind of design."""

from collections.abc import Sequence

from distsearch.errors import InputError
from distsearch.fmri.model.hrf import hrf_family
from distsearch.fmri.model.model import E, Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import ParameterSpace
from distsearch.formats.contrasts import Means, parse_contrast
from distsearch.formats.job.schema.common import Job

MOST_DRIFT_TERMS = 200


def model_of(job: Job, experiment: E, means: Means | None = None) -> Model[E]:
    family = hrf_family(job.hrf.family)
    for parameter in ("time_to_peak", "time_to_onset"):
        family.check_range(f"hrf.{parameter}", parameter, getattr(job.hrf, parameter))
    drift = Drift(job.noise.drift_order, job.noise.high_pass)
    return Model(experiment, drift, family, _contrasts(job, experiment.conditions, means), job.objective.optimality)


def space_of(job: Job) -> ParameterSpace:
    rho, peak, onset = ((low, high) for low, high in (job.noise.rho, job.hrf.time_to_peak, job.hrf.time_to_onset))
    return ParameterSpace(rho, peak, onset, shape_known=not job.hrf.estimate)


def drift_terms(model: Model, scans: int) -> int:
    """Of one run, if they are within the limit."""
    if (terms := model.drift.terms(scans, model.experiment.tr)) > MOST_DRIFT_TERMS:
        raise InputError(
            f"noise.high_pass: a period of {model.drift.high_pass:g} s gives {terms} drift terms, and the limit "
            f"is {MOST_DRIFT_TERMS}. Use a longer period (it is in seconds, not Hz)"
        )
    return terms


def _contrasts(job: Job, conditions: Sequence[str], means: Means | None) -> tuple[tuple[float, ...], ...] | None:
    if job.objective.contrasts is None:
        return None
    try:
        rows = [parse_contrast(c, conditions, means) if isinstance(c, str) else c for c in job.objective.contrasts]
    except ValueError as error:
        raise InputError(f'objective.contrasts: {error}; write something like "a - b", or a row') from None
    for row in rows:
        if len(row) != len(conditions) or not all(abs(x) <= 1e6 for x in row) or max(map(abs, row)) < 1e-6:
            raise InputError(
                f"objective.contrasts: {row} must have one finite weight for each of the "
                f"{len(conditions)} conditions, and not all zero"
            )
    return tuple(map(tuple, rows))
