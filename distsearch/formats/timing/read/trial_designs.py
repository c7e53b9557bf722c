"""Trial designs as timing files: the events that are planned go out, and any lab's events come in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.fmri.designs.trials.plan import PlannedRun, PlannedTrial
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.model.events import Events, Uncertainty
from distsearch.formats.timing.modulator import Modulator
from distsearch.formats.timing.names import safe_names, some
from distsearch.formats.timing.read.cells import Event
from distsearch.formats.timing.read.for_job import Imported, read_design
from distsearch.formats.timing.read.options import Expected, Reading
from distsearch.formats.timing.read.structure import predictability_of, trials_of
from distsearch.formats.timing.write.schedule import Run, Schedule, Shown, Trial
from distsearch.wording import listing

_UNKNOWN = "outcome"  # stands for {outcome} in the name of a planned event
_IMPULSE = 0.1


@dataclass(frozen=True)
class _Use:
    """One place where a task shows an event of some name."""

    name: str
    duration: float | ResponseTime | None  # None for a sustained event
    modulators: tuple[Modulator, ...] = ()
    becomes: tuple[tuple[str, float], ...] = ()  # for a planned event: each outcome's regressor and chance
    opens: bool = True  # whether no earlier event of its trial waits for the outcome
    leads: bool = False  # whether it is the first event of its trial


def _uses(task: Task, planned: bool) -> Iterator[_Use]:
    for kind in task.kinds:
        group, opens = task.groups[kind.group], True
        for place, step in enumerate(step for step in kind.steps if step.name):
            waits = planned and "{outcome}" in (step.name or "")
            for outcome, switched in product([_UNKNOWN] if planned else group.outcomes, (True, False)):
                name = step.regressor(outcome, switched)
                numbers = {c: np.array({**group.values, **group.matrices}[c], float) for c in step.modulators}
                modulators = tuple(Modulator(f"{name}_by_{c}", name, c, x.mean(), x.std()) for c, x in numbers.items())
                becomes = tuple((step.regressor(each, switched), chance) for each, chance in group.outcomes.items())
                yield _Use(name, step.duration, modulators, becomes * waits, opens or not waits, place == 0)
            opens &= not waits
    for block in task.all_blocks:
        yield from [_Use(block.cue, block.cue_seconds)] if block.cue else []
        yield from [_Use(block.sustained, None)] if block.sustained else []


def _names_and_modulators(uses: Sequence[_Use]) -> tuple[tuple[str, ...], tuple[Modulator, ...]]:
    modulators: dict[str, Modulator] = {}
    for modulator in (modulator for use in uses for modulator in use.modulators):
        modulators.setdefault(modulator.name, modulator)
    return tuple(dict.fromkeys(use.name for use in uses)), tuple(modulators.values())


def trial_schedule(task: Task, runs: Sequence[PlannedRun]) -> Schedule:
    uses = list(_uses(task, planned=True))
    names, modulators = _names_and_modulators(uses)
    written = [Run([_trial(task, run, at) for at in range(len(run.trials))], run.seconds, run.scans) for run in runs]
    spelt = dict(zip(names, safe_names([*names, *(modulator.name for modulator in modulators)]), strict=False))
    notes, unfixed = _planning_notes(uses, spelt), (use.name for use in uses if not isinstance(use.duration, float))
    return Schedule(written, names, task.tr, _IMPULSE, modulators, True, tuple(notes), tuple(unfixed))


def _trial(task: Task, run: PlannedRun, place: int) -> Trial:
    trial: PlannedTrial = run.trials[place]
    events = [
        Shown(e.onset, e.duration, (e.name or "").replace("{outcome}", _UNKNOWN), e.pause, e.weights)
        for e in trial.events
    ]
    group = task.groups[task.kinds[task.ordering.names.index(trial.name)].group]
    values = {name: int(value) if isinstance(value, bool) else value for name, value in trial.values.items()}
    for name, matrix in group.matrices.items():
        for weight in (event.weights[name] for event in trial.events if name in event.weights):
            values[name] = round(float(matrix.mean() + matrix.std() * weight), 10)
    opened, block = [], run.blocks[trial.block]
    if place == 0 or run.trials[place - 1].block != trial.block:
        if block.block.cue:
            opened.append(Shown(block.cue_onset, block.block.cue_seconds, block.block.cue))
        if block.block.sustained:
            opened.append(Shown(block.onset, block.duration, block.block.sustained))
    return Trial(trial.name, events, values, opened, block.block.name, trial.partner)  # type: ignore[arg-type]


def _planning_notes(uses: Sequence[_Use], spelt: Mapping[str, str]) -> Iterator[str]:
    waiting = {use.name: [name for name, _ in use.becomes] for use in uses if use.becomes}
    if waiting:
        labels = "; ".join(f"{spelt[name]} as {listing(own, 'or')}" for name, own in waiting.items())
        yield (
            "Outcomes are unknown before the scan, so the files hold the planned events. Before the analysis, label "
            f"each by what happened in its trial: {labels}."
        )
    timed = [(spelt[use.name], use.duration) for use in uses if isinstance(use.duration, ResponseTime)]
    if names := list(dict.fromkeys(name for name, law in timed if not law.self_paced)):
        yield f"The longest allowed duration is written for {listing(names)}. Analyse the participant's own."
    if any(isinstance(use.duration, ResponseTime) and use.duration.self_paced for use in uses):
        yield (
            "Self-paced events are written with their mean duration, and move all that follows. Run the task by its "
            "order and pauses, and analyse the onsets that were logged."
        )


def read_trial_files(paths: Sequence[Path], task: Task, format: str | None, reading: Reading) -> Imported:
    """Events named by what happened are scored as they are, and planned ones in expectation."""
    planned = list(_uses(task, planned=True))
    if any(use.becomes for use in planned):
        try:
            read = _read(paths, task, planned, format, reading)
            if {use.name for use in planned if use.becomes} & {e.condition for run in read.trials for e in run}:
                return replace(read, notes=[*read.notes, "Planned events are scored over the job's outcomes."])
        except InputError as error:
            refusal = error
            try:
                return _read(paths, task, list(_uses(task, planned=False)), format, reading)
            except InputError as other:
                raise refusal if _UNKNOWN in str(other).split(" is not one")[0] else other from None
    return _read(paths, task, list(_uses(task, planned=False)), format, reading)


def _read(paths: Sequence[Path], task: Task, uses: list[_Use], format: str | None, reading: Reading) -> Imported:
    names, modulators = _names_and_modulators(uses)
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
        tuple(lasting), durations, task.tr, tuple(task.seconds), scans, _IMPULSE, (0.0,) * task.runs, task.lead_out,
        modulators=modulators, varying=varying,
    )  # fmt: skip
    read = read_design(paths, job, format, reading)
    suffixes = {modulator.name: (first[modulator.condition], f"_by_{modulator.column}") for modulator in modulators}
    meanings = [suffixes.get(name) or (first[name], "") for name in job.conditions]
    laws = _laws_of_windows(lasting, read)
    notes = list(read.notes)
    timed = dict.fromkeys(use.name for use in uses if isinstance(use.duration, ResponseTime))
    if laws:
        notes.append(f"{some(laws)}: the files give the longest allowed duration, so the job's law of them is scored.")
    if logged := [name for name in timed if name not in laws]:
        notes.append(f"{some(logged)}: scored with the files' durations, not over those that a participant may take.")
    return Imported([_in_expectation(run, meanings, laws, task) for run in read.runs], None, notes, read.trials)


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
    run: Events, meanings: list[tuple[_Use, str]], laws: Mapping[str, ResponseTime], task: Task
) -> Events:
    """With the task's labels, and each planned event once for every outcome and duration that it may have.

    `meanings` are of the run's labels.
    """
    rows, trial, nodes = [], 0, {name: law.nodes() for name, law in laws.items()}
    steps: dict[tuple[str, float], int] = {}  # an event and its modulators have one duration
    for index, label in enumerate(run.labels):
        use, suffix = meanings[label - 1]
        trial += bool(use.becomes and use.opens and not suffix)
        step = steps.setdefault((use.name, run.onsets[index]), len(steps))
        family = trial if use.becomes else len(run.labels) + 1 + step  # of the events that depend on one another
        lengths = zip(*nodes.get(use.name, ([run.durations[index]], [1.0])), strict=True)
        for (outcome, (name, chance)), (node, (seconds, odds)) in product(
            enumerate(use.becomes or [(use.name, 1.0)]), enumerate(lengths)
        ):
            regressor = task.conditions.index(name + suffix) + 1
            rows.append((index, regressor, family, outcome, step, node, seconds, chance, odds))
    *whole, durations, of_outcome, of_node = np.array(rows, dtype=float).reshape(-1, 9).T.copy()
    source, labels, families, outcomes, step_of, node_of = (column.astype(np.int64) for column in whole)
    chances, doubt = of_outcome * of_node, None
    if len(uncertain := np.flatnonzero(chances < 1)):
        within = [uncertain[families[uncertain] == number] for number in np.unique(families[uncertain])]
        pairs = np.array([pair for own in within for pair in product(own, repeat=2)])
        one, other = pairs.T
        given_one = np.where(step_of[one] == step_of[other], node_of[one] == node_of[other], of_node[other])
        given_one *= outcomes[one] == outcomes[other]
        doubt = Uncertainty(chances, families, pairs, chances[one] * (given_one - chances[other]))
    return Events(run.onsets[source], durations, labels, run.weights[source], run.scans, doubt)


def order_metrics(runs: list[list[Event]], task: Task) -> dict[str, Any]:
    """`predictability` and `notes`. A pattern that the job itself may have fixed is not held against the design."""
    uses = [*_uses(task, planned=True), *_uses(task, planned=False)]
    of_blocks = {name for block in task.all_blocks for name in (block.cue, block.sustained)}
    openers = {use.name for use in uses if use.leads}
    is_clear = not openers & {use.name for use in uses if not use.leads}
    shown = {use.name for use in uses} - of_blocks
    runs = [[event for event in run if event.condition in shown] for run in runs]
    trials = [_whole_trials(run, openers) for run in runs] if is_clear else trials_of(runs, (), [])
    value, pattern = predictability_of(trials)
    if pattern and (not is_clear or _fixes_patterns(task)):
        note = (
            f"In these events, {pattern}. The job's own trials, blocks or rules may account for that, so no "
            "predictability is given. A design.tsv has one."
        )
        return {"predictability": None, "notes": [note]}
    notes = [f"A participant could guess what comes next: {pattern}."] if pattern else []
    return {"predictability": value, "notes": notes}


def _whole_trials(run: list[Event], openers: set[str]) -> list[list[Event]]:
    """Each as its first event, drawn out to its end: what follows is the job's doing, or the participant's."""
    trials: list[list[Event]] = []
    for event in run:
        if event.condition in openers:
            trials.append([event])
        elif trials:
            trials[-1] = [replace(first := trials[-1][0], duration=max(first.end, event.end) - first.onset)]
    return trials


def _fixes_patterns(task: Task) -> bool:
    """Whether the job's own shuffles differ from free shuffles of the trials' first events and of the gaps."""
    rules = task.ordering
    has_rules = any((rules.repeats, rules.pins, rules.not_next, rules.balance, rules.partners))
    has_blocks = len(task.all_blocks) > task.runs
    firsts = [kind.steps[0].name for kind in task.kinds]
    is_plain = len(set(firsts)) == len(firsts) and all(name and "{" not in name for name in firsts)
    is_plain &= not np.ptp(task.step_pool, axis=0).any() and not np.ptp(task.step_seconds[:, 1:], axis=0).any()
    return has_rules or rules.switches is not None or has_blocks or not is_plain
