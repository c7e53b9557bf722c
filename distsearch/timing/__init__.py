"""Timing files: a design written for other software, and other software's designs read in."""

from distsearch.timing.read.discover import Discovered, discover_design
from distsearch.timing.read.for_job import Imported, read_design
from distsearch.timing.read.formats.registry import READ_FORMATS
from distsearch.timing.read.steps.options import Reading
from distsearch.timing.write.export import EXPORT_FORMATS, Exported, export_design, export_schedule

__all__ = [
    "EXPORT_FORMATS", "READ_FORMATS", "Discovered", "Exported", "Imported", "Reading",
    "discover_design", "export_design", "export_schedule", "read_design",
]  # fmt: skip
