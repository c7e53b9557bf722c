"""The kinds of trial that a job needs for these trials: their events' names, outcomes and durations."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from distsearch.draft.behaviour import ANSWERS, is_failure, option, says
from distsearch.draft.choices import Choices
from distsearch.draft.durations import MOST_LEVELS, Duration, Observed, durations_of
from distsearch.draft.grouping import Pattern, Trial
from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.job.study.kinds import MOST_KINDS
from distsearch.timing.names import natural_order
from distsearch.timing.read.steps.cells import Event
from distsearch.timing.read.steps.structure import STEADY, TOGETHER, is_irregular
from distsearch.wording import quoted, some


@dataclass(frozen=True)
class DraftStep:
    name: str | None  # with {outcome} where alternatives differ; None for the wait for an answer
    conditions: frozenset[str]  # that it stands for
    duration: Duration

    @property
    def seconds(self) -> float:
        """What a job sets aside for it."""
        if isinstance(law := self.duration, ResponseTime):
            return law.mean if law.self_paced else law.high
        return law


@dataclass(eq=False)
class DraftKind:
    name: str
    family: str  # shared by the kinds that differ only in their durations
    steps: tuple[DraftStep, ...]
    outcomes: dict[str, float]  # their probabilities


@dataclass(eq=False)
class TimedTrial:
    """A trial of the files, as one of a job's."""

    kind: DraftKind
    onset: float
    events: list[Event | None]  # for each step
    pauses: np.ndarray  # after each step; NaN where the files do not show it
    before_rest: bool = False  # so that its last pause is only an estimate


class _Family:
    """The trials of one pattern."""

    def __init__(self, trials: list[Trial], next_onsets: list[float], choices: Choices) -> None:
        self.trials = trials
        self.events = [list(trial.events) for trial in trials]
        onsets = [[event.onset if event else np.nan for event in own] for own in self.events]
        rooms = np.diff(np.column_stack([onsets, next_onsets]))
        durations = np.array([[event.duration if event else np.nan for event in own] for own in self.events], float)
        self.overlapping = self._overlapping(durations, rooms)
        durations = np.where(durations > rooms + TOGETHER, rooms, durations)
        self.steps = [
            Observed([event.condition if event else None for event in events], durations[:, at], rooms[:, at])
            for at, events in enumerate(zip(*self.events, strict=True))
        ]
        for at in range(len(self.steps) - 1, 0, -1):
            if not self.steps[at].names & choices.planned:
                self._add_wait(at)
        self.templates, self.outcomes = self._names_and_outcomes()

    def _overlapping(self, durations: np.ndarray, rooms: np.ndarray) -> set[str]:
        names = set()
        for row, step in np.argwhere(durations > rooms + STEADY):
            event = self.events[row][step]
            assert event
            if rooms[row, step] < TOGETHER:
                raise InputError(
                    f"{event.place}: {quoted(event.condition)} starts together with the next event, and a job runs "
                    "events one after another. Leave one of the two out with --ignore."
                )
            names.add(event.condition)
        return names

    def _add_wait(self, at: int) -> None:
        """The time until a key press is the participant's, so it becomes a step with no name, and not a pause."""
        before, answer = self.steps[at - 1 : at + 1]
        gaps = before.rooms - before.durations
        is_press = all(says(name, ANSWERS) for name in answer.names) and answer.known.max() < 0.5
        if is_press and is_irregular(gaps) and np.nanmedian(gaps) < 2:
            shortened = Observed(before.conditions, before.durations, before.durations)
            self.steps[at - 1 : at] = [shortened, Observed([None] * len(gaps), gaps, gaps)]
            for events in self.events:
                events.insert(at, None)

    def _names_and_outcomes(self) -> tuple[list[str | None], dict[str, float]]:
        """Each step's name, and the probabilities of the outcomes, which all steps of a trial share."""
        varied = {step: _template(step.names) for step in self.steps if len(step.names) > 1}
        seen = [
            {outcomes[name] for step, (_, outcomes) in varied.items() if (name := step.conditions[row])}
            for row in range(len(self.trials))
        ]
        if max(map(len, seen)) > 1 or len({frozenset(outcomes.values()) for _, outcomes in varied.values()}) > 1:
            first, *_, last = varied
            merge = option("--merge", first.names, f"{_without_outcome(varied[first][0]) or 'choice'}=")
            raise InputError(
                f"A job gives a trial one outcome, and here both {some(sorted(first.names))} and "
                f"{some(sorted(last.names))} vary. Join those that you will not contrast, as with {merge}."
            )
        counts = Counter(outcome for own in seen for outcome in own)
        shares = {outcome: max(round(count / counts.total(), 3), 0.001) for outcome, count in sorted(counts.items())}
        for commonest, _ in counts.most_common(1):
            shares[commonest] = round(shares[commonest] + 1 - sum(shares.values()), 3)
        return [varied[step][0] if step in varied else min(step.names, default=None) for step in self.steps], shares

    def plain_names(self) -> list[str]:
        """Of its events, with no outcome in them."""
        names = []
        for template, step in zip(self.templates, self.steps, strict=True):
            if template:
                unfailed = [name for name in step.names if not is_failure(name)]
                names.append(_without_outcome(template) or (unfailed[0] if len(unfailed) == 1 else "trial"))
        return names

    def timed(self, family: str, durations: list[Sequence[Duration]]) -> dict[Trial, TimedTrial]:
        """`durations` has, for each step, each trial's."""
        jittered = [at for at, own in enumerate(durations) if len(set(own)) > 1]
        kinds: dict[tuple[Duration, ...], DraftKind] = {}
        timed = {}
        for row, (trial, own) in enumerate(zip(self.trials, zip(*durations, strict=True), strict=True)):
            if own not in kinds:
                steps = tuple(map(DraftStep, self.templates, (step.names for step in self.steps), own))
                name = "_".join([family, *(f"{steps[at].seconds:g}s" for at in jittered)])
                kinds[own] = DraftKind(name, family, steps, self.outcomes)
            pauses = []
            for at, (seen, step) in enumerate(zip(self.steps, kinds[own].steps, strict=True)):
                starts_at_its_end = at in jittered or getattr(step.duration, "self_paced", False)
                pauses.append(seen.rooms[row] - (seen.durations[row] if starts_at_its_end else step.seconds))
            timed[trial] = TimedTrial(kinds[own], trial.onset, self.events[row], np.maximum(pauses, 0))
        return timed


def timed_trials(runs: list[list[Trial]], choices: Choices, notes: list[str]) -> list[list[TimedTrial]]:
    found: dict[Pattern, dict[Trial, float]] = {}
    for run in runs:
        for trial, following in zip(run, [*(trial.onset for trial in run[1:]), np.nan], strict=True):
            found.setdefault(trial.pattern, {})[trial] = following
    patterns = sorted(found, key=lambda pattern: [natural_order(role) for role in pattern])
    families = [_Family(list(found[pattern]), list(found[pattern].values()), choices) for pattern in patterns]
    if cut := {name for family in families for name in family.overlapping}:
        notes.append(f"A job's events cannot overlap, so these end where the next begins: {some(sorted(cut))}.")
    every_step = [step for family in families for step in family.steps]
    for most_levels in range(MOST_LEVELS, 0, -1):
        remarks: dict[str | None, set[str]] = {}
        timed: dict[Trial, TimedTrial] = {}
        for name, family in zip(_family_names(families), families, strict=True):
            durations = []
            for step in family.steps:
                own, remark = durations_of(step, every_step, choices, most_levels)
                durations.append(own)
                remarks.setdefault(remark, set()).update(step.names)
            timed |= family.timed(name, durations)
        if len({trial.kind for trial in timed.values()}) <= MOST_KINDS:
            break
    notes += [remark.format(some(sorted(names))) for remark, names in remarks.items() if remark]
    return [[timed[trial] for trial in run] for run in runs]


def _template(names: frozenset[str]) -> tuple[str, dict[str, str]]:
    """One name with {outcome} in it that stands for all of these, and each one's outcome."""
    parts = [re.findall(r"[A-Z]?[^\W_A-Z]+|[A-Z]+(?![a-z])|[\W_]", name) for name in names]
    head = "".join(_common_start(parts))
    tail = "".join(_common_start([own[::-1] for own in parts])[::-1])
    outcomes = {name: name[len(head) : len(name) - len(tail)] for name in names}
    if all(re.fullmatch(r"\w(.*\S)?", outcome) for outcome in outcomes.values()):
        return f"{head}{{outcome}}{tail}", outcomes
    return "{outcome}", {name: name for name in names}


def _common_start(lists: list[list[str]]) -> list[str]:
    return [column[0] for column in takewhile(lambda column: len(set(column)) == 1, zip(*lists, strict=False))]


def _without_outcome(template: str) -> str:
    return re.sub(r"^\{outcome\}[\W_]*|[\W_]*\{outcome\}", "", template)


def _family_names(families: list[_Family]) -> list[str]:
    """After the first event; where families share that, also after the events in which they differ."""
    plain = [family.plain_names() for family in families]
    found: list[str] = []
    for own in plain:
        alike = [other for other in plain if other[0] == own[0] and other is not own]
        telling = [name for name in own[1:] if any(name not in other for other in alike)]
        name = "_".join([own[0], *dict.fromkeys(telling)])[:60].strip()
        found.append(f"{name}_{len(found) + 1}" if name in found else name)
    return found
