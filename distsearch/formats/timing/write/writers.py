"""The bytes of each export format. Every writer gives {file name: content}."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from distsearch.fmri.model.events import TIME_SLACK
from distsearch.formats.timing.modulator import Modulator
from distsearch.formats.timing.names import Spelling
from distsearch.formats.timing.times import DECIMALS, seconds_text
from distsearch.formats.timing.write.schedule import Run, Schedule, Shown, Trial

Row = Sequence[str | float]
Files = dict[str, bytes]


def _table(rows: Iterable[Row], separator: str) -> bytes:
    text = io.StringIO()
    lines = ([cell if isinstance(cell, str) else seconds_text(cell) for cell in row] for row in rows)
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(lines)
    return text.getvalue().encode()


def _weight(event: Shown, modulator: Modulator) -> float:
    return event.weights.get(modulator.column, 0.0)


def _value(event: Shown, modulator: Modulator) -> float:
    """In the column's own units, for software that centres its modulators itself."""
    return round(modulator.mean + modulator.spread * _weight(event, modulator), DECIMALS)


def _trial_columns(schedule: Schedule, spelt: Spelling) -> list[str]:
    """What a table says of a trial beyond its events."""
    optional = [key for key in ("block_name", "partner") if any(getattr(trial, key) for trial in schedule.trials)]
    return ["trial_number", *optional, *map(spelt.column, schedule.value_columns)] * schedule.by_trial


def _trial_cells(trial: Trial, number: int, columns: list[str], spelt: Spelling, absent: str) -> list[str]:
    cells = {spelt.column(column): spelt.cell(value) for column, value in trial.values.items()}
    cells |= {"trial_number": str(number), "trial_name": spelt.kind(trial.kind), "partner": str(trial.partner or "")}
    cells |= {"block_name": spelt.kind(trial.block_name)} if trial.block_name else {}
    return [cells.get(column) or absent for column in columns]


def _bids(schedule: Schedule, spelt: Spelling) -> Files:
    more, files = ["trial_name"] * schedule.by_trial + _trial_columns(schedule, spelt), {}
    for tag, run in schedule.tagged_runs():
        rows: list[Row] = []
        for number, trial in enumerate(run.trials, 1):
            own = _trial_cells(trial, number, more, spelt, "n/a")
            rows += [(event.onset, event.duration, spelt(event.name), *["n/a"] * len(more)) for event in trial.block]
            rows += [(event.onset, event.duration, spelt(event.name), *own) for event in trial.events if event.name]
        files[f"task-design_{tag}_events.tsv"] = _table([("onset", "duration", "trial_type", *more), *rows], "\t")
    return files


def _fsl(schedule: Schedule, spelt: Spelling) -> Files:
    files = {}
    for tag, run in schedule.tagged_runs():
        for name in schedule.names:
            events = run.events(name)
            weights = {each.name: [_weight(event, each) for event in events] for each in schedule.modulators_of(name)}
            for regressor, own in ({name: [1.0] * len(events)} | weights).items():
                rows = [(e.onset, e.duration or schedule.impulse, x) for e, x in zip(events, own, strict=True)]
                files[f"{tag}_{spelt(regressor)}.txt"] = _table(rows or [(0, 0, 0)], "\t")
    return files


def _afni(schedule: Schedule, spelt: Spelling) -> Files:
    files = {}
    for name in schedule.names:
        modulators, timed = schedule.modulators_of(name), schedule.needs_durations(name)
        rows = [[_afni_event(event, modulators, timed) for event in run.events(name)] for run in schedule.runs]
        # AFNI takes a file of one column for times across all runs; a star makes a second column.
        files[f"{spelt(name)}.1D"] = _table((row + ["*"] * (2 - len(row)) for row in rows), " ")
    return files


def _afni_event(event: Shown, modulators: list[Modulator], timed: bool) -> str:
    amplitudes = ",".join(seconds_text(_value(event, modulator)) for modulator in modulators)
    return seconds_text(event.onset) + f"*{amplitudes}" * bool(modulators) + f":{seconds_text(event.duration)}" * timed


def _spm(schedule: Schedule, spelt: Spelling) -> Files:
    return {f"{tag}_conditions.mat": _spm_run(schedule, run, spelt) for tag, run in schedule.tagged_runs()}


def _cell_array(items: Sequence[object]) -> np.ndarray:
    array = np.empty((1, len(items)), dtype=object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def _spm_run(schedule: Schedule, run: Run, spelt: Spelling) -> bytes:
    from scipy.io import savemat  # slow to import, and only this format needs it

    shown = {name: events for name in schedule.names if (events := run.events(name))}
    fields = {
        "names": _cell_array([spelt(name) for name in shown]),
        "onsets": _cell_array([np.round([event.onset for event in own], DECIMALS) for own in shown.values()]),
        "durations": _cell_array([np.array([float(event.duration) for event in own]) for own in shown.values()]),
    }
    if schedule.modulators:
        fields["pmod"] = np.empty((1, len(shown)), dtype=[(key, object) for key in ("name", "param", "poly")])
        for index, (name, events) in enumerate(shown.items()):
            own = schedule.modulators_of(name)
            values = [np.array([_value(event, modulator) for event in events]) for modulator in own]
            columns = [spelt.column(modulator.column) for modulator in own]
            fields["pmod"][0, index] = _cell_array(columns), _cell_array(values), _cell_array([1.0] * len(own))
        fields["orth"] = _cell_array([0.0] * len(shown))  # SPM would otherwise orthogonalise them in turn
    buffer = io.BytesIO()
    savemat(buffer, fields, oned_as="column")
    # The free-text header holds the time of writing, which would make equal exports differ.
    header = b"MATLAB 5.0 MAT-file, written by distsearch, times in seconds".ljust(116)
    return header + buffer.getvalue()[len(header) :]


def _optseq(schedule: Schedule, spelt: Spelling) -> Files:
    return {f"{tag}.par": _table(_optseq_rows(schedule, run, spelt), "\t") for tag, run in schedule.tagged_runs()}


def _optseq_rows(schedule: Schedule, run: Run, spelt: Spelling) -> Iterator[Row]:
    regressors = [*schedule.names, *(modulator.name for modulator in schedule.modulators)]
    filled = 0.0
    for event in run.events():
        if event.onset > filled + TIME_SLACK:
            yield filled, 0, event.onset - filled, 1, "NULL"
        duration = event.duration or schedule.impulse
        weights = {each.name: _weight(event, each) for each in schedule.modulators_of(event.name)}
        for name, weight in ({event.name: 1.0} | weights).items():
            yield event.onset, regressors.index(name) + 1, duration, weight, spelt(name)
        filled = max(filled, event.onset + duration)
    if run.seconds > filled + TIME_SLACK:
        yield filled, 0, run.seconds - filled, 1, "NULL"


def _psychopy(schedule: Schedule, spelt: Spelling) -> Files:
    events, blocks = (max(len(getattr(trial, key)) for trial in schedule.trials) for key in ("events", "block"))
    header = ["onset", "duration", "trial_type", "until_next"]
    more = _trial_columns(schedule, spelt)
    if schedule.by_trial:
        header += [f"event{n}{part}" for n in range(1, events + 1) for part in ("", "_onset", "_duration", "_pause")]
        header += [f"block{n}{part}" for n in range(1, blocks + 1) for part in ("", "_onset", "_duration")]
        header += more
    files = {}
    for tag, run in schedule.tagged_runs():
        starts = [trial.events[0].onset for trial in run.trials]
        gaps = np.diff(starts, append=max(run.seconds, run.trials[-1].events[-1].end))
        rows: list[Row] = [header]
        for number, (trial, start, gap) in enumerate(zip(run.trials, starts, gaps, strict=True), 1):
            row: list[str | float] = [start, trial.events[-1].end - start, spelt.kind(trial.kind), gap]
            if schedule.by_trial:
                own = [cell for e in trial.events for cell in (e.name and spelt(e.name), e.onset, e.duration, e.pause)]
                block = [cell for e in trial.block for cell in (spelt(e.name), e.onset, e.duration)]
                row += [*own, *[""] * (4 * events - len(own)), *block, *[""] * (3 * blocks - len(block))]
                row += _trial_cells(trial, number, more, spelt, "")
            rows.append(row)
        files[f"{tag}_conditions.csv"] = _table(rows, ",")
    return files


WRITERS: dict[str, Callable[[Schedule, Spelling], Files]] = {
    "bids": _bids,
    "fsl": _fsl,
    "afni": _afni,
    "spm": _spm,
    "optseq": _optseq,
    "psychopy": _psychopy,
}
