"""The check of an ordering, as a function."""

from distsearch.fmri.designs.ordering import Ordering

check_ordering = Ordering.check
