"""The check of a stored design's lists of stimuli, which `verify` and every export make."""

from typing import Any

import numpy as np

from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.item_check import item_breaches
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.job.earlier import is_first_edition
from distsearch.job.study.ties import contradiction


def has_lists(space: DesignSpace) -> bool:
    return isinstance(space, TrialSpace) and bool(space.task.row_pools)


def list_faults(job: dict[str, Any], space: DesignSpace, design: np.ndarray) -> tuple[list[str], str | None]:
    """Each way in which a design breaks its job's rules on rows of values, and a warning.

    A design from before rows were tied to trials kept the rules of its time, and so gets only the warning.
    """
    if not (isinstance(space, TrialSpace) and has_lists(space)):
        return [], None
    runs = space.planned(design)
    if is_first_edition(job) and (warning := contradiction(job, runs)):
        return [], warning
    return [text for _, text in item_breaches(space.task, runs)], None
