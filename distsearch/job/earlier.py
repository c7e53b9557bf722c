"""Jobs that an earlier release began. They keep its methods and defaults, which `constraints.edition = 1` stands for.

Every dump of a trial job now has that key, so a stored dump without it is of the first edition.
"""

from typing import Any

from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import DRAWN_LIMIT, FIRST_EDITION, TrialJob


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


def in_first_edition(job: Job, stored: dict[str, Any] | None = None) -> Job:
    """The job as an earlier release would take it, given the dump that it `stored`. Slot jobs have no editions.

    That release searched, with a default limit of 0. Only a cohort's further participants are drawn, under today's.
    """
    if not isinstance(job, TrialJob):
        return job
    bits, limit, cohort = job.constraints.max_bits, job.constraints.max_predictability, job.cohort
    grows = bool(cohort and stored and "cohort" in stored)
    if limit == DRAWN_LIMIT and not (stored and stored["constraints"].get("max_predictability") == DRAWN_LIMIT):
        limit = 0.0
        cohort = cohort.model_copy(update={"newcomers_predictability": DRAWN_LIMIT}) if cohort and grows else cohort
    if bits == "none" or (bits == "default" and not grows):
        bits = None
    rules = job.constraints.model_copy(update={"edition": FIRST_EDITION, "max_bits": bits, "max_predictability": limit})
    noise = job.noise.model_copy(update={"rho_is_stated": False}) if job.noise.rho_is_stated else job.noise
    return job.model_copy(update={"constraints": rules, "noise": noise, "cohort": cohort})
