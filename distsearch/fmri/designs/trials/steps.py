"""Whether a task's onsets lie on the steps of a time course."""

import numpy as np

from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.model.time_course import TimeCourse


def keeps_to_steps(task: Task, course: TimeCourse) -> bool:
    """Whether in every design each onset that is fitted is a whole number of steps after its run's first scan."""
    if task.is_self_paced:
        return False
    times = [*task.before, *(block.cue_lead for block in task.all_blocks)]
    for kind in task.kinds:
        clock = 0.0  # since the trial's start, with one pause of each pool
        for step in kind.steps:
            pool = task.pools[step.pool]
            pauses = np.concatenate([run[step.pool] for run in task.pauses]) / PER_SECOND
            times += [clock if step.name else 0.0, pool.step if pool.is_free else 0.0, *(pauses - pauses[:1])]
            clock += step.seconds + pauses[:1].sum()
        times.append(clock)
    return course.are_on_steps(np.array(times))
