"""BIDS: an events.tsv for each run, their sidecar, and the analysis as a BIDS Stats Model."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.glm import Glm
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.timing.write.bids_model import FMRIPREP_HIGH_PASS, stats_model
from distsearch.timing.write.writer import Files, PlannedAnalysis, Row, TableWriter, shift_advice, table_bytes

_NILEARN_BINS = 50  # to a scan, by default. An impulse fills one of them
_COLUMNS = {
    "trial_number": "The number of the row's trial within its run, from 1.",
    "block_name": "The block that the trial is in.",
    "partner": "The trial_number of the earlier trial that this one belongs to.",
}


class BidsWriter(TableWriter):
    of_modulators = (
        "Modulators are columns of raw values. They were scored centred, and divided by their standard deviation"
    )
    program = "nilearn"
    default_task = "design"
    subfolder = "func/"

    def files(self) -> Files:
        more = ["trial_name", *self.trial_columns()] if self.schedule.by_trial else []
        files = {}
        for tag, run in self.schedule.tagged_runs():
            rows: list[Row] = [("onset", "duration", "trial_type", *more)]
            for number, trial in enumerate(run.trials, 1):
                cells = self.trial_cells(trial, number, more, "n/a")
                rows += [(e.onset, e.duration, self.spelt(e.name), *["n/a"] * len(more)) for e in trial.block]
                rows += [(e.onset, e.duration, self.spelt(e.name), *cells) for e in trial.events if e.name]
            files[f"{tag}_events.tsv"] = table_bytes(rows, "\t")
        return files

    def companions(self, analysis: PlannedAnalysis) -> Files:
        model = stats_model(self.schedule, self.spelt, self.task, analysis)
        return {f"task-{self.task}_events.json": _json(self._sidecar()), self._model_path(): _json(model)}

    def dataset_files(self) -> Files:
        if not self.subject:
            return {}
        description = {"Name": self.task, "BIDSVersion": "1.10.0", "DatasetType": "raw"}
        bold = {"TaskName": self.task, "RepetitionTime": self.schedule.tr}
        return {"dataset_description.json": _json(description), f"task-{self.task}_bold.json": _json(bold)}

    def kept_notes(self, path: Path) -> list[str]:
        with suppress(OSError, ValueError, LookupError, TypeError):
            if (stated := json.loads(path.read_bytes())["RepetitionTime"]) != self.schedule.tr:
                return [
                    f"{path} was kept, though its RepetitionTime is {stated} and these designs are for "
                    f"{self.schedule.tr:g} s. Correct it, unless it is what the scanner used."
                ]
        return []

    def companion_notes(self, analysis: PlannedAnalysis) -> list[str]:
        note = (
            f'{self._model_path()} fits the job\'s contrasts with the response "{analysis.response}". '
            "Add your confounds to its X."
        )
        if analysis.models and analysis.response not in [model.name for model in analysis.models]:
            note += " That is not the model that was scored, which a Stats Model cannot name."
        if any(event.becomes for event in self.schedule.task_events):
            note += " Its contrasts of outcomes appear once the events are labelled."
        return [note, _drift_note(analysis.high_pass)]

    def setting(self, model: Analysis) -> str | None:
        if isinstance(model, Glm) and model.response.is_in_nilearn:
            return f'give hrf_model="{model.name}"'
        is_fir = isinstance(model, TimeCourse) and not model.has_tents
        if isinstance(model, TimeCourse) and is_fir and model.step == self.schedule.tr:
            return (
                f'give hrf_model="fir" and fir_delays=range({len(model.lags)}). That is the model only for durations '
                f"of 0, so set them to 0{shift_advice(model)}"
            )
        return None

    def duration_notes(self) -> list[str]:
        if not (self.schedule.mixes_impulses and all(model.has_shapes for model in self.models)):
            return []
        return [
            f"An impulse was scored as much as an event of 1 s, and the Stats Model scales it so: {self.impulses()}. "
            f"nilearn by itself gives it less: add a column `modulation`, with {_NILEARN_BINS / self.schedule.tr:.6g} "
            "where the duration is 0 and 1 elsewhere."
        ]

    def value_notes(self) -> list[str]:
        notes = super().value_notes()
        if "stim_file" in self.trial_columns():
            notes.append(
                "Copy the files that stim_file names into the dataset's stimuli/, or the BIDS validator fails."
            )
        return notes

    def _model_path(self) -> str:
        # The validator knows no models/ folder, and does not look into code/.
        name = f"model-{self.task}_smdl.json"
        return f"code/{name}" if self.subject else name

    def _sidecar(self) -> dict[str, Any]:
        schedule, spelt = self.schedule, self.spelt
        levels = {spelt(name): f'The job\'s event "{name}".' for name in schedule.names}
        for event in schedule.task_events:
            for name, probability in event.becomes:
                levels[spelt(event.name)] = "Planned, and to be labelled by its trial's outcome before the analysis."
                levels[spelt(name)] = f"{spelt(event.name)} with an outcome whose probability is {probability:g}."
        sidecar: dict[str, Any] = {"trial_type": {"Description": "The regressor of the event.", "Levels": levels}}
        if schedule.by_trial:
            kinds = sorted({trial.kind for trial in schedule.trials})
            levels = {spelt.kind(kind): f'The job\'s trial "{kind}".' for kind in kinds}
            sidecar["trial_name"] = {"Description": "The kind of the event's trial.", "Levels": levels}
            sidecar |= {key: {"Description": text} for key, text in _COLUMNS.items() if key in self.trial_columns()}
        for column in sorted(schedule.value_columns):
            sentences = [f'The trial\'s value of "{column}".']
            for each in schedule.modulators:
                if each.column == column:
                    sentences.append(f"Less {each.mean:.10g} and over {each.sd:.10g}, it weights {spelt(each.name)}.")
            sidecar[spelt.column(column)] = {"Description": " ".join(sentences)}
        return sidecar


def _drift_note(high_pass: float | None) -> str:
    if not high_pass:
        return "The model has no drift terms, though the design was scored with the job's. Add them to its X."
    ignored = f"pybids and FitLins ignore the model's high-pass filter of {high_pass:g} s"
    if high_pass == FMRIPREP_HIGH_PASS:
        return f"{ignored}, so its X has fMRIPrep's cosine columns, which are that filter. Without them, add your own."
    return f"{ignored}, and fit no drift. Add cosine columns for that period to its X; fMRIPrep's are for 128 s."


def _json(content: dict[str, Any]) -> bytes:
    return (json.dumps(content, indent=2) + "\n").encode()
