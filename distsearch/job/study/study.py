"""A job turned, once, into the checked values that travel through the program."""

import json
from dataclasses import dataclass

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound import why_no_ceilings
from distsearch.fmri.criteria import CRITERIA, Criterion, Frame
from distsearch.fmri.designs.glm_baseline import GlmBaseline
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.model.glm_metrics import GlmSetting
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import ParameterSpace
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import TrialJob
from distsearch.job.study.model import check_analysis_keys, glm_setting_of, space_of
from distsearch.job.study.slots import slot_space
from distsearch.job.study.trials import trial_space, trial_space_from_key
from distsearch.search import PLAIN_GA, Migration, Plan, Stopping, all_to_all, ring


@dataclass(frozen=True, eq=False)
class Study:
    job: Job  # for storing, for its search options, and for words about it
    frame: Frame
    criterion: Criterion
    name: str | None = None  # of the job's file, without its suffix

    @property
    def designs(self) -> DesignSpace:
        return self.frame.designs

    @property
    def model(self) -> Model:
        return self.designs.model

    @property
    def space(self) -> ParameterSpace:
        return self.frame.space

    @property
    def glm_baseline(self) -> GlmBaseline | None:
        return self.frame.glm_baseline

    @property
    def glm(self) -> GlmSetting | None:
        """The GLM that a trial job's headline is for, whatever it searches under. A slot job has none."""
        return self.glm_baseline.setting if self.glm_baseline else None

    @property
    def has_one_analysis(self) -> bool:
        """Whether that GLM is the job's own analysis, and not a second one beside it."""
        return self.glm is not None and self.glm.model is self.model

    @property
    def participants(self) -> int:
        """0 unless the job is for a cohort."""
        return self.job.cohort.participants if isinstance(self.job, TrialJob) and self.job.cohort else 0

    def plan(self, islands: int, upper_bound: float | None = None) -> Plan:
        search = self.job.search
        breeding, usual = self.designs.memetic() if search.method == "memetic" else (PLAIN_GA, Stopping())
        interval = 1 if search.method == "memetic" else 50
        topology = ring if search.topology == "ring" else all_to_all
        target = (1 - search.gap) * upper_bound if search.gap and upper_bound else None
        return Plan(
            seed=search.seed,
            islands=islands,
            breeding=breeding,
            migration=Migration(search.migration_interval or interval, search.migrants, topology),
            stopping=Stopping(search.generations, search.patience or usual.patience, usual.tolerance, target),
            groups=search.designs,
        )


def study_of(job: Job) -> Study:
    """Check what the job's keys must satisfy together."""
    check_analysis_keys(job, isinstance(job, TrialJob))
    designs: DesignSpace
    slots = baseline = None
    if isinstance(job, TrialJob):
        designs = trials = trial_space(job)
        baseline = GlmBaseline(trials, glm_setting_of(job, trials.model))
    else:
        designs = slots = slot_space(job)
    search, steps = job.search, job.optima
    table_steps = steps.shape_step, steps.angle_step, steps.rho_step
    frame = Frame(
        designs, space_of(job), table_steps, search.strategy != "full", search.method == "ga", slots, baseline
    )
    criterion = _criterion(job, frame)
    if frame.reduced:
        _check_reducible(search.strategy, criterion)
    if steps.prove:
        _check_provable(criterion)
    return Study(job, frame, criterion)


def designs_of(key: str) -> DesignSpace:
    """A design space with this key."""
    fields = json.loads(key)
    return trial_space_from_key(fields) if "task" in fields else SlotSpace.from_key(key)


def _criterion(job: Job, frame: Frame) -> Criterion:
    given = job.objective.model_dump()
    model = frame.designs.model
    for name, kind in CRITERIA.items():
        for key in kind.keys:
            if given[key] is not None and name != job.objective.criterion:
                raise InputError(f'objective.{key}: is for criterion = "{name}"; remove it, or change the criterion')
    contrasts = model.contrast_matrix
    if model.optimality == "D" and np.linalg.matrix_rank(contrasts, rtol=1e-5) < len(contrasts):
        raise InputError(
            "objective.contrasts: D-optimality needs independent rows, and one of these is a combination "
            "of the others. Remove it"
        )
    return CRITERIA[job.objective.criterion](frame, given)


def _check_provable(criterion: Criterion) -> None:
    if not criterion.needs_table:
        raise InputError(
            f'optima.prove: proves min-RE, which criterion = "{criterion.name}" does not have. Remove it, or use '
            'criterion = "maximin-efficient"'
        )
    if reason := criterion.why_no_bound() or why_no_ceilings(criterion.designs.model):
        raise InputError(f"optima.prove: the local optima of this job cannot be bounded; remove it. {reason}")


def _check_reducible(strategy: str, criterion: Criterion) -> None:
    mend = 'Use strategy = "full", which is no slower'
    if criterion.frame.space.shape_known:
        why = "under a GLM" if criterion.designs.model.analysis.is_glm else "with hrf.estimate = false"
        raise InputError(f'search.strategy: {why}, "{strategy}" has nothing to reduce. {mend}')
    if not criterion.reducible:
        raise InputError(f'search.strategy: "{strategy}" is for the two worst-case criteria only. {mend}')
    if key := criterion.designs.asymmetry():
        raise InputError(
            f'search.strategy: "{strategy}" needs interchangeable conditions, and {key} tells them apart. {mend}'
        )
