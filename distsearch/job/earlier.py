"""Jobs that an earlier release began. They keep its methods and defaults, which `constraints.edition = 1` stands for.

Every dump of a trial job now has that key, so a stored dump without it is of the first edition.
"""

from typing import Any

from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import FIRST_EDITION, TrialJob


def with_edition(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored dump of a job, such that reading it gives the job that it was then."""
    if "trials" not in stored:
        return stored
    return stored | {"constraints": {"edition": FIRST_EDITION} | stored.get("constraints", {})}


def as_released(dump: dict[str, Any]) -> dict[str, Any]:
    """The reverse, for digests and keys: those of a first edition's job must stay what its release made them."""
    if not is_first_edition(dump):
        return dump
    return dump | {"constraints": {key: value for key, value in dump["constraints"].items() if key != "edition"}}


def is_first_edition(stored: dict[str, Any]) -> bool:
    return "trials" in stored and with_edition(stored)["constraints"]["edition"] == FIRST_EDITION


def in_first_edition(job: Job) -> Job:
    """The job as an earlier release would take it. Slot jobs have no editions."""
    if not isinstance(job, TrialJob):
        return job
    rules = job.constraints.model_copy(update={"edition": FIRST_EDITION})
    noise = job.noise.model_copy(update={"rho_is_stated": False}) if job.noise.rho_is_stated else job.noise
    return job.model_copy(update={"constraints": rules, "noise": noise})
