"""The criteria, one to a file. Only this registry and the job's schema list them."""

from distsearch.fmri.criteria.base import Aim, Criterion, Findings, Frame
from distsearch.fmri.criteria.bayesian import Bayesian
from distsearch.fmri.criteria.efficient import MaximinEfficient
from distsearch.fmri.criteria.gain import MaximinGain
from distsearch.fmri.criteria.linear import Linear
from distsearch.fmri.criteria.local import Local
from distsearch.fmri.criteria.maximin import Maximin

_ALL: tuple[type[Criterion], ...] = (Maximin, MaximinGain, MaximinEfficient, Local, Bayesian, Linear)
CRITERIA = {each.name: each for each in _ALL}

__all__ = ["CRITERIA", "Aim", "Criterion", "Findings", "Frame"]
