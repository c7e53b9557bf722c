"""BIDS: an events.tsv for each run."""

from distsearch.formats.timing.write.writer import Files, Row, TableWriter, table_bytes


class BidsWriter(TableWriter):
    of_modulators = (
        "Modulators are columns of raw values. They were scored centred, and divided by their standard deviation"
    )

    def files(self) -> Files:
        more = ["trial_name", *self.trial_columns()] if self.schedule.by_trial else []
        files = {}
        for tag, run in self.schedule.tagged_runs():
            rows: list[Row] = [("onset", "duration", "trial_type", *more)]
            for number, trial in enumerate(run.trials, 1):
                cells = self.trial_cells(trial, number, more, "n/a")
                rows += [(e.onset, e.duration, self.spelt(e.name), *["n/a"] * len(more)) for e in trial.block]
                rows += [(e.onset, e.duration, self.spelt(e.name), *cells) for e in trial.events if e.name]
            files[f"task-design_{tag}_events.tsv"] = table_bytes(rows, "\t")
        return files
