"""Whether a job's designs are drawn within a budget of information, and what such a draw is asked for."""

from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.drawing.budget import default_budget, surprise_of
from distsearch.fmri.drawing.drawer import Request
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import TrialJob
from distsearch.job.study.study import Study

USUAL_GENERATIONS = 4  # `search.generations` lengthens or shortens a draw's chains in proportion to this
MOST_EFFORT = 32.0


def is_drawn(study: Study) -> bool:
    return isinstance(study.job, TrialJob) and study.job.constraints.max_bits not in (None, "none")


def budget_of(study: Study) -> float:
    """In bits a trial, for a job whose designs are drawn."""
    assert isinstance(study.job, TrialJob) and isinstance(study.designs, TrialSpace)
    bits = study.job.constraints.max_bits
    return default_budget(surprise_of(study.designs.genomes.shuffler)) if bits == "default" else bits


def at_one_budget(study: Study) -> Job:
    """The job with its budget written out, so that variants with other counts are compared at the same one."""
    if not is_drawn(study):
        return study.job
    rules = study.job.constraints.model_copy(update={"max_bits": budget_of(study)})
    return study.job.model_copy(update={"constraints": rules})


def request_of(study: Study, found: Findings) -> Request:
    """For one design, which many people may see."""
    assert isinstance(study.designs, TrialSpace)
    search = study.job.search
    return Request(
        objective=study.criterion.objective(found),
        genomes=study.designs.genomes,
        bits=budget_of(study),
        seed=search.seed,
        effort=min((search.generations or USUAL_GENERATIONS) / USUAL_GENERATIONS, MOST_EFFORT),
        is_gain=study.criterion.is_least_gain,
    )
