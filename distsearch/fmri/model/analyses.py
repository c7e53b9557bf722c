"""From the keys of a job's [analysis] to an analysis."""

from collections.abc import Sequence

from distsearch.fmri.model import time_course
from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.glm import GLMS
from distsearch.fmri.model.nonlinear import NonlinearFit
from distsearch.fmri.model.time_course import TimeCourse


def analysis_named(model: str, window: Sequence[float] | None = None, step: float | None = None) -> Analysis:
    """A time course needs its `step`. Its window ends at the nearest whole step."""
    if model not in time_course.NAMES:
        return NonlinearFit() if model == NonlinearFit.name else GLMS[model]
    assert step
    first, last = window or time_course.WINDOW
    last = round(first + step * max(round((last - first) / step), 1), 9)
    return TimeCourse(model == "tent", float(first), float(last), float(step))
