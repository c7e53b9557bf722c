"""The design behind trial lists for E-Prime or Presentation, which round its times and alter some of its text.

The likeliest design is exported again, and counts only if that gives the same lists.
"""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.designs.trials.pauses import PausePool, microseconds
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW
from distsearch.fmri.model.events import Events
from distsearch.timing.list_columns import EPRIME_COLUMNS
from distsearch.timing.names import Spelling
from distsearch.timing.read.formats.registry import list_files
from distsearch.timing.read.formats.trial_lists import as_conditions
from distsearch.timing.read.steps.runs import in_run_order
from distsearch.timing.read.steps.sources import Source, open_sources
from distsearch.timing.write.schedule import Schedule, schedule_of, slot_schedule
from distsearch.timing.write.trial_lists import EprimeWriter, ListWriter, PresentationWriter

_ROUNDING = 500  # microseconds


@dataclass(frozen=True)
class TrialLists:
    writer: type[ListWriter]
    runs: list[list[dict[str, str]]]

    @classmethod
    def among(cls, paths: Sequence[Path], format: str | None) -> "TrialLists | None":
        """None unless all of these files are lists."""
        files = list_files(paths, format, [])
        if format not in (None, "eprime", "presentation") or any(file.suffix != ".txt" for file in files):
            return None
        sources = in_run_order([each for file in files for each in open_sources(file, None)])
        if any(as_conditions(each) is each for each in sources):
            return None
        is_eprime = sources[0].text.lstrip().startswith(EPRIME_COLUMNS[0])
        return cls(EprimeWriter if is_eprime else PresentationWriter, list(map(_lines, sources)))

    def trial_design(self, trials: TrialSpace) -> np.ndarray | None:
        task = trials.task
        if list(map(len, self.runs)) != task.ordering.counts.sum(axis=1).tolist():
            return None
        genes = np.zeros((task.trials, PAUSES + task.step_pool.shape[1]), np.int32)
        spelt = Spelling(
            [],
            [*task.ordering.names, *(block.name for block in task.all_blocks if block.name)],
            [column for group in task.groups for column in (*group.values, *group.matrices)],
        )
        kinds = [spelt.kind(kind.name) for kind in task.kinds]
        dealt: Counter[tuple[int, int]] = Counter()
        try:
            for own, line in zip(genes, (line for run in self.runs for line in run), strict=True):
                own[KIND] = kinds.index(line["trial_type"])
                kind = task.kinds[own[KIND]]
                rows = list(range(1, task.groups[kind.group].rows + 1)) or [0]
                for column, values in task.groups[kind.group].values.items():
                    cell = line[spelt.column(column)].strip()
                    rows = [row for row in rows if self._cell(values[row - 1]) == cell]
                own[ROW] = row = min(rows, key=lambda row: dealt[kind.group, row])  # equal rows take turns
                dealt[kind.group, row] += 1
                for at, step in enumerate(kind.steps):
                    own[PAUSES + at] = _unrounded(float(line[f"event{at + 1}_pause"]), task.pools[step.pool])
        except (KeyError, ValueError, OverflowError):  # a column, a kind, a row or a pause that the job cannot have
            return None
        design = genes.ravel()
        return design if trials.is_design(design) and self._are_of(schedule_of(trials, design)) else None

    def slot_labels(self, experiment: Experiment, first: Events) -> np.ndarray | None:
        """`first` is the first run as it was read."""
        labels = np.zeros(experiment.slots, np.int8)
        labels[abs(first.onsets[:, None] - experiment.slot_onsets()[0]).argmin(axis=1)] = first.labels
        return labels if labels.any() and self._are_of(slot_schedule(experiment, labels)) else None

    def _cell(self, value: Any) -> str:
        """A value of the job as it is read back from a list."""
        return Spelling.cell(self.writer.text(value) if isinstance(value, str) else value).strip()

    def _are_of(self, schedule: Schedule) -> bool:
        files = self.writer(schedule).files()
        return self.runs == [_lines(Source(Path(name), text.decode("utf-8-sig"))) for name, text in files.items()]


def _lines(source: Source) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(as_conditions(source).text.strip())))


def _unrounded(seconds: float, pool: PausePool) -> int:
    """The microseconds of the pool's pause that rounds to these seconds. Any other pause is left to break its rule."""
    pause = int(microseconds(seconds))
    if pool.listed:
        nearest = min(microseconds(pool.listed).tolist(), key=lambda own: abs(own - pause))
    else:
        low, step = microseconds((pool.low, pool.step)).tolist()
        nearest = low + step * round((pause - low) / step)
    return nearest if abs(nearest - pause) <= _ROUNDING else pause
