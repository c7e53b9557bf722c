"""Pieces of timing files, for the tests of the readers and writers."""

import numpy as np

from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import slot_schedule


def export_design(experiment, design, format, folder, overwrite=False):
    return export_schedules([("", slot_schedule(experiment, design))], format, folder, overwrite=overwrite)


def text(rows, separator="\t"):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def cells(items):
    array = np.empty((1, len(items)), dtype=object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array
