"""A proven upper bound on the worst-case Phi_A of every possible design. docs/bound.md has the argument."""

from distsearch.fmri.bound.certificate import Certificate, recheck
from distsearch.fmri.bound.generation import Bound, tighten
from distsearch.fmri.bound.limits import why_no_bound

__all__ = ["Bound", "Certificate", "recheck", "tighten", "why_no_bound"]
