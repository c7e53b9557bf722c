"""Whether a task's onsets lie on the steps of a time course."""

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.task import Task, TrialModel
from distsearch.fmri.model.time_course import TimeCourse


def check_steps(model: TrialModel) -> None:
    """Refuse a design for "fir" that could gain by moving an onset across the edge of a bin."""
    course = model.analysis
    if isinstance(course, TimeCourse) and not course.has_tents and not keeps_to_steps(model.experiment, course):
        raise InputError(
            f'analysis.model: a design for "fir" needs every onset to lie on the steps of {course.step:g} s, since '
            'bins reward the least jitter across an edge as they do a whole step. Use "tent"; or make lead_in, any '
            "rest, and each duration with its pause a whole number of steps, and set time_step to one"
        )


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
