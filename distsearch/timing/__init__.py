"""Timing files: a design written for other software, and other software's designs read in."""

from distsearch.timing.read.discover import Discovered, discover_design
from distsearch.timing.read.for_job import Imported, read_design
from distsearch.timing.read.formats.registry import READ_FORMATS
from distsearch.timing.read.steps.options import Reading

__all__ = ["READ_FORMATS", "Discovered", "Imported", "Reading", "discover_design", "read_design"]
