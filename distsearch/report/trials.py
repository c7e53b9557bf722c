"""Trial designs, for the page."""

from functools import cached_property
from typing import Any

import numpy as np

from distsearch.evaluation import diagnostics
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.plan import PlannedRun
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.model.parameters import Grid
from distsearch.report import task_words
from distsearch.report.data import Pauses, ReportData
from distsearch.report.labels import Label, TaskLabels, cells_of


class TrialReportData(ReportData):
    template = "trials.html.j2"
    designs: TrialSpace

    @cached_property
    def _factors(self) -> list[task_words.Factors]:
        groups = self.study.job.model_dump()["trials"]
        return [group["names"] if isinstance(group["names"], dict) else {} for group in groups]

    @cached_property
    def _labels(self) -> TaskLabels:
        return TaskLabels(self.designs.task, self._factors)

    def subject(self) -> list[str]:
        names = [name for factors in self._factors for name in factors]
        return list(dict.fromkeys(names)) or list(self.designs.task.ordering.names)

    def labels(self) -> list[Label]:
        return self._labels.regressors()

    def timing(self) -> str:
        chosen = [task_words.chosen_pauses(each.name, each.seconds) for each in self.pauses() if each.usual is not None]
        return " ".join([task_words.timing(self.designs.task, self._factors), *chosen])

    def constraints(self) -> list[str]:
        ordering = self.designs.task.ordering
        return [phrase for rule in ordering.rules for phrase in rule.words(ordering)]

    def pauses(self) -> list[Pauses]:
        task = self.designs.task
        found = []
        for index, pool in enumerate(task.pools):
            if pool.varies and len(own := self.designs.genomes.pool_in(self.designs.genes(self.design), index)):
                usual = np.concatenate([run[index] for run in task.pauses]) / PER_SECOND
                found.append(Pauses(pool.name, own / PER_SECOND, usual if pool.is_free else None))
        return found

    def facts(self, worst: Grid) -> dict[str, Any]:
        first = self.designs.events(self.design)[0]
        notes = {
            "A pale mark may or may not happen.": first.uncertainty,
            "A modulator's bars show its weights.": (first.weights != 1).any(),
            "The pace is one of those drawn.": self.designs.task.is_self_paced,
        }
        return {
            "sequence_note": " ".join(note for note, applies in notes.items() if applies),
            "realised": diagnostics.realised_spread(self.designs, self.study.space, self.design, worst),
            "runs": [(run, self._trial_table(run)) for run in self.designs.planned(self.design)],
        }

    def _trial_table(self, run: PlannedRun) -> tuple[list[str], list[tuple[Label, list[str]]]]:
        """The headings after a trial's number and kind; and for each trial, its kind and its cells under them."""
        task = self.designs.task
        kinds = {label.name: label for label in self._labels.kinds}
        cells = cells_of(task, self._factors)
        rows: list[dict[tuple[str, str], object]] = []
        for trial in run.trials:
            row: dict[tuple[str, str], object] = {}
            if name := run.blocks[trial.block].block.name or (len(run.blocks) > 1 and trial.block + 1):
                row["plan", "Block"] = name
            row["plan", "Onset (s)"] = ", ".join(f"{event.onset:.10g}" for event in trial.events)
            row["plan", "Pause after (s)"] = ", ".join(f"{event.pause:g}" for event in trial.events)
            if trial.partner:
                row["plan", "Belongs to trial"] = trial.partner
            row |= {("own", name): value for name, value in (cells[kinds[trial.name].index] | trial.values).items()}
            rows.append(row)
        columns = list(dict.fromkeys(column for row in rows for column in row))
        return [heading for _, heading in columns], [
            (kinds[trial.name], [str(row.get(column, "")) for column in columns])
            for trial, row in zip(run.trials, rows, strict=True)
        ]
