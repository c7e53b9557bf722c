"""Give each trial a whole pattern, though a few may lack a row, and find the alternatives that are outcomes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distsearch.draft.behaviour import ANSWERS, RESULTS, Behaviour, option, outcome_words, says
from distsearch.draft.choices import Choices
from distsearch.errors import InputError
from distsearch.timing.read.steps.cells import Event
from distsearch.timing.read.steps.structure import TOGETHER, Structure
from distsearch.wording import counted, quoted, some

MOST_EVENTS = 16  # in a job's trial
_MOST_UNANSWERED = 0.4
_DECIDED = frozenset({"feedback", "chose", "chosen"})
_CHOICES = frozenset({"choice", "decision"})  # which may name what is offered, or what is taken

Pattern = tuple[str, ...]  # the roles of a trial's events


@dataclass(eq=False)
class Trial:
    onset: float
    pattern: Pattern
    events: list[Event | None]  # None where the files lack the row


def whole_trials(structure: Structure, behaviour: Behaviour, choices: Choices, notes: list[str]) -> list[list[Trial]]:
    """Alternatives that are outcomes are joined in `behaviour`."""
    every = [[event for trial in run for event in trial] for run in structure.trials]
    rows = structure.without({event.condition for run in every for event in run} - behaviour.roles.keys())
    rows = [[sorted(trial, key=lambda event: (event.onset, event.end)) for trial in run] for run in rows]
    if not all(rows):
        raise InputError(f"Run {rows.index([]) + 1} has no trials, and a job's runs need some. Leave it out.")
    if long := [trial for run in rows for trial in run if len(trial) > MOST_EVENTS]:
        raise InputError(
            f"{long[0][0].place}: the trial that starts here has {len(long[0])} events, and the limit is "
            f"{MOST_EVENTS}. Name every event that opens a trial with --trial-start."
        )
    _join_outcomes(rows, behaviour, choices)
    trials = [[Trial(own[0].onset, _pattern(own, behaviour), list(own)) for own in run] for run in rows]
    failed = [[event for event in run if event.condition in behaviour.failures] for run in every]
    whole = _whole_patterns(trials, behaviour, choices)
    trials = _with_failed_trials(trials, failed, whole)
    if mended := _complete(trials, whole):
        notes.append(
            f"Where rows are missing or stand for a miss or an error, the job has a whole trial of the likeliest kind: "
            f"{counted(mended, 'trial')}. If you leave a row out on purpose, name it with --planned."
        )
    if behaviour.failures:
        notes.append(
            f"Not scheduled, as the participant's doing: {some(sorted(behaviour.failures))}. "
            "--planned NAME says otherwise."
        )
    return trials


def _pattern(events: Sequence[Event], behaviour: Behaviour) -> Pattern:
    return tuple(behaviour.roles[event.condition] for event in events)


def _join_outcomes(runs: list[list[list[Event]]], behaviour: Behaviour, choices: Choices) -> None:
    while True:
        patterns = [Counter(_pattern(trial, behaviour) for trial in run) for run in runs]
        forks = (own for start, own in _forks(patterns) if _are_outcomes(start, own, patterns, behaviour, choices))
        if not (roles := next(forks, None)):
            break
        behaviour.join(roles)
    openers = {pattern[0] for run in patterns for pattern in run} - choices.planned
    lone = [role for role in openers if behaviour.names([role]) == [role] and outcome_words(role)]
    if len(set(map(outcome_words, lone))) > 1:
        raise InputError(
            f"{some(sorted(lone))} sound like the participant's doing, and the names do not show which belong to one "
            "kind of trial. Give each kind's as --outcomes A,B; or, if you place them, name them with --planned."
        )


def _forks(runs: list[Counter[Pattern]]) -> Iterator[tuple[Pattern, list[str]]]:
    """Each start of a trial after which several roles stand in for one another, and those roles."""
    patterns = {pattern for run in runs for pattern in run}
    starts = {pattern[:at] for pattern in patterns for at in range(len(pattern))}
    for start in sorted(sorted(starts), key=len):
        rests = [pattern[len(start) :] for pattern in patterns if pattern[: len(start)] == start != pattern]
        roles = {rest[0] for rest in rests} - {role for rest in rests for role in rest[1:] if role != rest[0]}
        if not start:  # first events are the experimenter's, unless they are named like feedback or a choice
            roles = {role for role in roles if says(role, _DECIDED | _CHOICES)}
        if len(roles) > 1:
            yield start, sorted(roles)


def _are_outcomes(
    start: Pattern, roles: list[str], runs: list[Counter[Pattern]], behaviour: Behaviour, choices: Choices
) -> bool:
    """The experimenter's alternatives come in round or repeated numbers, and the participant's are named as such."""
    names = behaviour.names(roles)
    if choices.planned.union(*choices.outcomes).intersection(names):
        return False
    if all(map(outcome_words, names)) and len(names) == len(roles):
        return True
    counts = np.zeros((len(runs), len(roles)), dtype=int)
    for run, patterns in enumerate(runs):
        for at, role in enumerate(roles):
            counts[run, at] = sum(n for pattern, n in patterns.items() if pattern[: len(start) + 1] == (*start, role))
    totals = counts.sum(axis=0)
    # An export of ours ends a name with "outcome" where that is still open.
    is_named = any(says(name.removesuffix("_outcome"), ANSWERS | RESULTS if start else _DECIDED) for name in names)
    is_repeated = len(counts) > 1 and (counts == counts[0]).all()
    is_round = np.gcd.reduce(totals) >= min(4, totals.max())
    if is_repeated or (is_round and not is_named):
        return False
    if is_named and (totals == totals.max()).sum() == 1:
        return True
    raise InputError(
        f"The files cannot tell who decides between {some(sorted(names))}. If the participant or chance does, give "
        f"{option('--outcomes', names)}; if you do, {option('--planned', names)}."
    )


def _positions(part: Pattern, whole: Pattern) -> list[int] | None:
    """Where the roles of `part` stand in `whole`, if they come there in this order."""
    left = iter(enumerate(whole))
    found = [next((at for at, other in left if other == role), -1) for role in part]
    return None if -1 in found else found


def _whole_patterns(runs: list[list[Trial]], behaviour: Behaviour, choices: Choices) -> Counter[Pattern]:
    """With their counts. The others lack rows by accident: the participant gave no answer, or the run was over."""
    counts = Counter(trial.pattern for run in runs for trial in run)
    last = Counter(run[-1].pattern for run in runs)
    whole = counts.copy()
    for pattern, count in counts.items():
        longer = [other for other in counts if other != pattern and _positions(pattern, other) is not None]
        if not longer:
            continue
        likeliest = max(longer, key=counts.__getitem__)
        roles = set(likeliest) - set(pattern)
        names = behaviour.names(roles)
        share = count / (count + sum(counts[other] for other in longer))
        is_repeated = len(runs) > 1 and len({[trial.pattern for trial in run].count(pattern) for run in runs}) == 1
        is_decided = len(names) > len(roles)
        if choices.planned.intersection(names):
            continue
        if is_decided and share > _MOST_UNANSWERED:
            raise InputError(
                f"Only {1 - share:.0%} of the trials with {quoted(pattern[0])} go on to {some(names)}, and a job "
                "cannot leave an event's presence to the participant. Leave them out with --ignore; or, if you place "
                f"them, give {option('--planned', names)}."
            )
        is_answer = any(says(name, ANSWERS | RESULTS) for name in names) or bool(behaviour.failures)
        is_accident = count == last[pattern] or (is_answer and not is_repeated)
        if is_decided or (is_accident and share <= _MOST_UNANSWERED):
            del whole[pattern]
    return whole


def _with_failed_trials(
    runs: list[list[Trial]], failed: list[list[Event]], whole: Counter[Pattern]
) -> list[list[Trial]]:
    """A row of a miss or an error takes the place of a trial, if it has a trial's time to itself."""
    rooms = [other.onset - one.onset for run in runs for one, other in pairwise(run) if one.pattern in whole]
    least = 0.9 * min(rooms, default=0.0)
    for run, rows in zip(runs, failed, strict=True):
        for row in rows:
            before = [event for trial in run for event in trial.events if event and event.onset <= row.onset]
            is_clear = not before or row.onset >= before[-1].end - TOGETHER
            if is_clear and min(abs(trial.onset - row.onset) for trial in run) >= least:
                run.append(Trial(row.onset, (), []))
                run.sort(key=lambda trial: trial.onset)
    return runs


def _complete(runs: list[list[Trial]], whole: Counter[Pattern]) -> int:
    """Give each trial that lacks rows a whole pattern, and return how many there were."""
    lacking = sum(trial.pattern not in whole for run in runs for trial in run)
    repeats = np.mean([one.pattern == other.pattern for run in runs for one, other in pairwise(run)] or [False])
    is_blocked = repeats > 0.2 + sum((count / whole.total()) ** 2 for count in whole.values())
    for run in runs:
        for at, trial in enumerate(run):
            if trial.pattern in whole:
                continue
            fitting = [pattern for pattern in whole if _positions(trial.pattern, pattern) is not None]
            near = sorted(run[max(at - 1, 0) : at + 2], key=lambda other: abs(other.onset - trial.onset))
            neighbours = [other.pattern for other in near if other.pattern in fitting]
            held = Counter(other.pattern for other in run)
            fitting = [pattern for pattern in fitting if held[pattern]] or fitting
            if is_blocked and neighbours:
                pattern = neighbours[0]
            else:  # kinds that are about as frequent as the commonest were probably meant to be equally so
                most = max(held[pattern] for pattern in fitting)
                pattern = min((own for own in fitting if held[own] >= 0.7 * most), key=held.__getitem__)
            rows = dict(zip(_positions(trial.pattern, pattern) or [], trial.events, strict=True))
            trial.pattern = pattern
            trial.events = [rows.get(step) for step in range(len(pattern))]
    return lacking
