"""Read any lab's timing files as the events of a trial job."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.fmri.designs.trials.plan import PlannedRun
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.model.events import Events, Uncertainty
from distsearch.timing.read.for_job import Imported, read_for_job
from distsearch.timing.read.steps.cells import Event, Run
from distsearch.timing.read.steps.options import Expected, Reading
from distsearch.timing.read.steps.predictability import predictability_of
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.structure import UnclearTrials, structure_of
from distsearch.timing.read.steps.summary import Summary, summarise, with_trials
from distsearch.timing.task_events import UNKNOWN_OUTCOME, TaskEvent, names_and_modulators, task_events
from distsearch.timing.times import IMPULSE_SECONDS
from distsearch.timing.write.schedule import trial_schedule
from distsearch.wording import some


def read_trial_files(paths: Sequence[Path], task: Task, format: str | None, reading: Reading) -> Imported:
    """Events named by what happened are scored as they are, and planned ones in expectation."""
    planned = task_events(task, planned=True)
    if any(use.becomes for use in planned):
        try:
            read = _read(paths, task, planned, format, reading)
            if {use.name for use in planned if use.becomes} & {e.condition for run in read.trials for e in run}:
                return replace(read, notes=[*read.notes, "Planned events are scored over the job's outcomes."])
        except InputError as error:
            refusal = error
            try:
                return _read(paths, task, task_events(task, planned=False), format, reading)
            except InputError as other:
                raise refusal if UNKNOWN_OUTCOME in str(other).split(" is not one")[0] else other from None
    return _read(paths, task, task_events(task, planned=False), format, reading)


def _read(paths: Sequence[Path], task: Task, uses: list[TaskEvent], format: str | None, reading: Reading) -> Imported:
    names, modulators = names_and_modulators(uses)
    first = {use.name: use for use in reversed(uses)}
    unclear = [use.name for use in uses if (use.becomes, use.opens) != (first[use.name].becomes, first[use.name].opens)]
    unclear += [each.name for use in uses for each in use.modulators if each not in modulators]
    if unclear:
        raise InputError(
            f"{paths[0]}: timing files do not say which group's values or outcomes {some(dict.fromkeys(unclear))} "
            "have. Give a design.tsv, or use `distsearch score`."
        )
    lasting = {name: {use.duration for use in uses if use.name == name} for name in names}
    lasting |= {modulator.name: lasting[modulator.condition] for modulator in modulators}
    varying = tuple(name for name, own in lasting.items() if [type(each) for each in own] != [float])
    durations = tuple(map(_usual, lasting.values()))
    scans = tuple(map(task.scans, task.seconds))
    job = Expected(
        tuple(lasting), durations, task.tr, tuple(task.seconds), scans, IMPULSE_SECONDS, (0.0,) * task.runs,
        task.lead_out, modulators=modulators, varying=varying,
    )  # fmt: skip
    read = read_for_job(paths, job, format, reading)
    suffixes = {modulator.name: (first[modulator.condition], f"_by_{modulator.column}") for modulator in modulators}
    meanings = [suffixes.get(name) or (first[name], "") for name in job.conditions]
    laws = _laws_of_windows(lasting, read)
    notes = list(read.notes)
    timed = dict.fromkeys(use.name for use in uses if isinstance(use.duration, ResponseTime))
    if laws:
        notes.append(f"{some(laws)}: the files give the longest allowed duration, so the job's law of them is scored.")
    if logged := [name for name in timed if name not in laws]:
        notes.append(f"{some(logged)}: scored with the files' durations, not over those that a participant may take.")
    return replace(read, runs=[_in_expectation(run, meanings, laws, task) for run in read.runs], notes=notes)


def _laws_of_windows(
    lasting: Mapping[str, set[float | ResponseTime | None]], read: Imported
) -> dict[str, ResponseTime]:
    """For the events that always last as long as the participant may take, as in a plan and in no log."""
    laws = {}
    for name, (law, *others) in lasting.items():
        given = [event.duration or 0.0 for run in read.trials for event in run if event.condition == name]
        if isinstance(law, ResponseTime) and not (law.self_paced or others) and given and np.allclose(given, law.high):
            laws[name] = law
    return laws


def _usual(durations: set[float | ResponseTime | None]) -> float:
    """For events that the files give no duration; NaN where the job has no one to give."""
    duration = next(iter(durations)) if len(durations) == 1 else None
    return duration.mean if isinstance(duration, ResponseTime) else np.nan if duration is None else duration


def _in_expectation(
    run: Events, meanings: list[tuple[TaskEvent, str]], laws: Mapping[str, ResponseTime], task: Task
) -> Events:
    """With the task's labels, and each planned event once for every outcome and duration that it may have.

    `meanings` are of the run's labels.
    """
    rows = []
    trial = 0
    nodes = {name: law.nodes() for name, law in laws.items()}
    steps: dict[tuple[str, float], int] = {}  # an event and its modulators have one duration
    for index, label in enumerate(run.labels):
        use, suffix = meanings[label - 1]
        if use.becomes and use.opens and not suffix:
            trial += 1
        step = steps.setdefault((use.name, run.onsets[index]), len(steps))
        family = trial if use.becomes else len(run.labels) + 1 + step  # of the events that depend on one another
        lengths = zip(*nodes.get(use.name, ([run.durations[index]], [1.0])), strict=True)
        for (outcome, (name, probability)), (node, (seconds, node_probability)) in product(
            enumerate(use.becomes or [(use.name, 1.0)]), enumerate(lengths)
        ):
            regressor = task.conditions.index(name + suffix) + 1
            rows.append((index, regressor, family, outcome, step, node, seconds, probability, node_probability))
    *whole, durations, of_outcome, of_node = np.array(rows, dtype=float).reshape(-1, 9).T.copy()
    source, labels, families, outcomes, step_of, node_of = (column.astype(np.int64) for column in whole)
    probabilities = of_outcome * of_node
    uncertainty = None
    if len(uncertain := np.flatnonzero(probabilities < 1)):
        within = [uncertain[families[uncertain] == number] for number in np.unique(families[uncertain])]
        pairs = np.array([pair for own in within for pair in product(own, repeat=2)])
        one, other = pairs.T
        given_one = np.where(step_of[one] == step_of[other], node_of[one] == node_of[other], of_node[other])
        given_one *= outcomes[one] == outcomes[other]
        uncertainty = Uncertainty(
            probabilities, families, pairs, probabilities[one] * (given_one - probabilities[other])
        )
    return Events(run.onsets[source], durations, labels, run.weights[source], run.scans, uncertainty)


def order_metrics(runs: list[list[Event]], task: Task, starts: Sequence[str]) -> dict[str, Any]:
    """As `predictability_metrics`. A pattern that the job itself may have fixed is not held against the design."""
    uses = [*task_events(task, planned=True), *task_events(task, planned=False)]
    of_blocks = {name for block in task.all_blocks for name in (block.cue, block.sustained)}
    openers = {use.name for use in uses if use.leads}
    is_clear = not openers & {use.name for use in uses if not use.leads}
    shown = {use.name for use in uses} - of_blocks
    runs = [[event for event in run if event.condition in shown] for run in runs]
    if is_clear and not starts:
        trials = [_whole_trials(run, openers) for run in runs]
        # Each as its first event, drawn out to its end: what follows is the job's doing, or the participant's.
        seen = [[[replace(own[0], duration=max(e.end for e in own) - own[0].onset)] for own in run] for run in trials]
    else:
        try:
            seen = trials = structure_of(runs, starts).trials
        except UnclearTrials as doubt:
            return {"predictability": None, "notes": [f"No predictability is given. {doubt}"], "trials": []}
    value, pattern = predictability_of(seen)
    if pattern and (not is_clear or _fixes_patterns(task)):
        note = (
            f"In these events, {pattern}. The job's own trials, blocks or rules may account for that, so no "
            "predictability is given. A design.tsv has one."
        )
        return {"predictability": None, "notes": [note], "trials": trials}
    notes = [f"A participant could guess what comes next: {pattern}."] if pattern else []
    return {"predictability": value, "notes": notes, "trials": trials}


def _whole_trials(run: list[Event], openers: set[str]) -> list[list[Event]]:
    trials: list[list[Event]] = []
    for event in run:
        if event.condition in openers:
            trials.append([event])
        elif trials:
            trials[-1].append(event)
    return trials


def _fixes_patterns(task: Task) -> bool:
    """Whether the job's own shuffles differ from free shuffles of the trials' first events and of the gaps."""
    firsts = [kind.steps[0].name for kind in task.kinds]
    is_plain = len(set(firsts)) == len(firsts) and all(name and "{" not in name for name in firsts)
    is_plain &= not np.ptp(task.step_pool, axis=0).any() and not np.ptp(task.step_seconds[:, 1:], axis=0).any()
    return not task.ordering.is_free or not is_plain


def plan_summary(task: Task, planned: Sequence[PlannedRun]) -> tuple[Summary, list[list[Event]]]:
    """Of a design that was read from the job's own files; and each run's events."""
    schedule = trial_schedule(task, planned)
    runs = [
        Run([Event("", e.onset, e.duration, e.name) for e in run.events()], scans=run.scans, scans_from="the job")
        for run in schedule.runs
    ]
    trials = [[Event("", e.onset, e.duration, e.name) for e in trial.events if e.name] for trial in schedule.trials]
    summary = summarise("plan", runs, schedule.names, Context(Reading(), given_tr=task.tr))
    return with_trials(summary, [[trial for trial in trials if trial]]), [run.events for run in runs]
