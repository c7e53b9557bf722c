"""Proven upper bounds on the Phi of every possible design. docs/bound.md has the argument."""

from distsearch.fmri.bound.ceilings import Ceiling, Ceilings, Prover
from distsearch.fmri.bound.certificate import Certificate, recheck
from distsearch.fmri.bound.column_generation import tighten
from distsearch.fmri.bound.limits import why_no_bound, why_no_ceilings
from distsearch.fmri.bound.pricing import Bound, Start
from distsearch.fmri.bound.scope import Scope

__all__ = [
    "Bound",
    "Ceiling",
    "Ceilings",
    "Certificate",
    "Prover",
    "Scope",
    "Start",
    "recheck",
    "tighten",
    "why_no_bound",
    "why_no_ceilings",
]
