"""A genetic algorithm on islands, for any problem over sequences. It knows nothing of fMRI, MPI or files."""

from distsearch.search.archipelago import Progress, evolve
from distsearch.search.island import MEMETIC, PLAIN_GA, Breeding, Island
from distsearch.search.plan import Migration, Plan, Stopping, all_to_all, ring
from distsearch.search.problem import Improvable, Problem

__all__ = [
    "MEMETIC",
    "PLAIN_GA",
    "Breeding",
    "Improvable",
    "Island",
    "Migration",
    "Plan",
    "Problem",
    "Progress",
    "Stopping",
    "all_to_all",
    "evolve",
    "ring",
]
