"""Join rows into trials, though a few may lack a row, and find which alternatives the participant decided between."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from scipy.special import gammaln, logsumexp

from distsearch.draft.behaviour import (
    ANSWERS,
    RESULTS,
    TOGETHER,
    Behaviour,
    option,
    outcome_words,
    says,
)
from distsearch.draft.choices import Choices
from distsearch.errors import InputError
from distsearch.timing.read.steps.cells import Event
from distsearch.wording import counted, quoted, some

MOST_EVENTS = 16  # in a job's trial
STEADY = 0.12  # seconds by which a log's times may waver about one planned value
_MOST_MISSING = 0.2  # the share of trials that may lack a row by accident
_MOST_UNANSWERED = 0.4
_DECIDED = frozenset({"feedback", "chose", "chosen"})
_CHOICES = frozenset({"choice", "decision"})  # which may name what is offered, or what is taken
_ODDITY = 5.0  # the cost of a row that does not fit its trial, in units of log likelihood
_EVIDENCE = 3.0  # by which a grouping must beat rows that come in any order
# A role ends its trial, leads to one other role, or leads to any: the weights of ending and of each way to go on.
_PRIORS = ((1.0, 0.01), (0.05, 0.05), (0.1, 0.7))

Pattern = tuple[str, ...]  # the roles of a trial's events


@dataclass(eq=False)
class Trial:
    onset: float
    pattern: Pattern
    events: list[Event | None]  # None where the files lack the row


def trials_of(runs: list[list[Event]], behaviour: Behaviour, choices: Choices, notes: list[str]) -> list[list[Trial]]:
    """Every trial gets a whole pattern. Alternatives that are outcomes are joined in `behaviour`."""
    kept = [[event for event in run if event.condition in behaviour.roles] for run in runs]
    if not all(kept):
        raise InputError(f"Run {kept.index([]) + 1} has no trials, and a job's runs need some. Leave it out.")
    rows = _grouped(kept, behaviour, choices)
    if long := [trial for run in rows for trial in run if len(trial) > MOST_EVENTS]:
        raise InputError(
            f"{long[0][0].place}: the trial that starts here has {len(long[0])} events, and the limit is "
            f"{MOST_EVENTS}. Name every event that opens a trial with --trial-start."
        )
    _join_outcomes(rows, behaviour, choices)
    trials = [[Trial(own[0].onset, _pattern(own, behaviour), list(own)) for own in run] for run in rows]
    failed = [[event for event in run if event.condition in behaviour.failures] for run in runs]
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


def _grouped(runs: list[list[Event]], behaviour: Behaviour, choices: Choices) -> list[list[list[Event]]]:
    if choices.trial_starts:
        units = [[[event] for event in run] for run in runs]
        return _cut(units, behaviour, {behaviour.roles[name] for name in choices.trial_starts})
    if any(event.trial for run in runs for event in run):  # the files mark each trial's rows
        return [[list(own) for _, own in groupby(run, lambda event: event.trial or id(event))] for run in runs]
    streaks = {} if choices.blocks else _fixed_streaks(runs, behaviour)
    while True:
        units = [_units(run, streaks) for run in runs]
        trials = _cut(units, behaviour, _openers(units, behaviour))
        if not streaks or all(len(trial) <= MOST_EVENTS for run in trials for trial in run):
            return trials
        streaks = {}


def _fixed_streaks(runs: list[list[Event]], behaviour: Behaviour) -> dict[str, int]:
    """Conditions that always come so many in a row, as in a block. Such a streak stays whole, within one trial."""
    streaks: dict[str, list[list[Event]]] = {}
    for run in runs:
        for name, streak in groupby(run, lambda event: event.condition):
            events = list(streak)
            gaps = np.diff([event.onset for event in events])
            rests = np.flatnonzero(gaps > (2 * np.median(gaps) + 3 if len(gaps) > 2 else np.inf)) + 1
            streaks.setdefault(name, []).extend(events[a:b] for a, b in pairwise([0, *rests, len(events)]))
    found = {}
    for name, own in streaks.items():
        size = min(map(len, own))
        if max(map(len, own)) < 3 and (size == 1 or len(own) < 4):
            continue
        is_plain = behaviour.names([behaviour.roles[name]]) == [name] and not own[0][0].values
        if not is_plain or len(streaks) == 1 or not 1 < size <= MOST_EVENTS or any(len(each) % size for each in own):
            return {}
        times = np.reshape([(event.onset, event.duration) for streak in own for event in streak], (-1, size, 2))
        if size > 3 and max(np.ptp(np.diff(times[..., 0])), np.ptp(times[..., 1])) > 2 * STEADY:
            return {}
        found[name] = size
    return found


def _units(run: list[Event], streaks: dict[str, int]) -> list[list[Event]]:
    units: list[list[Event]] = []
    for event in run:
        if units and units[-1][0].condition == event.condition and len(units[-1]) < streaks.get(event.condition, 1):
            units[-1].append(event)
        else:
            units.append([event])
    return units


def _cut(runs: list[list[list[Event]]], behaviour: Behaviour, openers: set[str]) -> list[list[list[Event]]]:
    grouped = []
    for run in runs:
        trials = [list(run[0])]
        for unit in run[1:]:
            if behaviour.roles[unit[0].condition] in openers and unit[0].onset - trials[-1][-1].onset > TOGETHER:
                trials.append([])
            trials[-1] += unit
        grouped.append(trials)
    return grouped


class _Grammar:
    """A model of the rows' order: trials open with independent draws, and go on as a Markov chain until they end.

    Which roles open a trial is chosen by the Dirichlet-multinomial marginal likelihood.
    """

    def __init__(self, runs: list[list[int]], size: int) -> None:
        self.rows = np.concatenate(runs)
        self.is_first = np.concatenate([np.arange(len(run)) == 0 for run in runs])
        self.counts = np.bincount(self.rows, minlength=size)
        self.steps = np.zeros((size, size))
        np.add.at(self.steps, (self.rows[:-1][~self.is_first[1:]], self.rows[1:][~self.is_first[1:]]), 1)

    def score(self, opens: np.ndarray) -> float:
        if not opens.any():
            return -np.inf
        inner = self.steps[:, ~opens]
        table = np.column_stack([self.counts - inner.sum(axis=1), inner])
        fit = log_marginal(self.counts[opens], 1.0)
        if inner.size:
            priors = [np.append(ending, np.full(inner.shape[1], going_on)) for ending, going_on in _PRIORS]
            fit += logsumexp([log_marginal(table, prior) for prior in priors], axis=0, b=1 / len(priors)).sum()
        return float(fit - _ODDITY * self._oddities(opens))

    def _oddities(self, opens: np.ndarray) -> int:
        """Runs that start within a trial, and roles that come again within one, unless they always do."""
        size = len(opens)
        trial = np.cumsum(opens[self.rows] | self.is_first) - 1
        held = np.bincount(trial * size + self.rows, minlength=(trial[-1] + 1) * size).reshape(-1, size)
        twice = (held == 2).sum(axis=0) >= 0.9 * len(held)
        repeats = np.maximum(held - 1 - twice, 0).sum() + np.diag(self.steps)[twice & ~opens].sum()
        return int(repeats + 2 * (~opens[self.rows[self.is_first]]).sum())

    def climb(self, opens: np.ndarray) -> np.ndarray:
        while True:
            nearby = [opens, *(opens ^ flip for flip in np.eye(len(opens), dtype=bool))]
            if (best := max(nearby, key=self.score)) is opens:
                return opens
            opens = best

    def widened(self, opens: np.ndarray) -> np.ndarray:
        """With the roles that mostly follow one which also leads to these."""
        leads = self.steps[:, opens].sum(axis=1) / self.counts
        ends = (leads > 0) & (leads >= 0.3 * leads.max())
        return opens | (self.steps[ends].sum(axis=0) >= 0.5 * self.counts)


def log_marginal(counts: np.ndarray, prior: float | np.ndarray) -> np.ndarray:
    """The log marginal likelihood of a sequence with these counts (the last axis), under a Dirichlet prior."""
    total = np.broadcast_to(prior, counts.shape[-1]).sum()
    return (gammaln(counts + prior) - gammaln(prior)).sum(axis=-1) + gammaln(total) - gammaln(total + counts.sum(-1))


def _openers(runs: list[list[list[Event]]], behaviour: Behaviour) -> set[str]:
    every = set(behaviour.roles.values())
    orders = [[behaviour.roles[unit[0].condition] for unit in run] for run in runs]
    # An instruction or a farewell is no part of a trial, and would hide how the runs' first trials open.
    inner = {role for order in orders for role in order[1:-1]}
    orders = [own for order in orders if (own := [role for role in order if role in inner])]
    roles = sorted(inner)
    if len(roles) < 2:
        return every
    grammar = _Grammar([[roles.index(role) for role in order] for order in orders], len(roles))
    first = orders[0][0]
    seconds = {behaviour.roles[event.condition]: event.duration or 0.0 for run in runs for (event, *_) in run}
    starts = [
        np.ones(len(roles), dtype=bool),
        np.array([abs(seconds[role] - seconds[first]) <= STEADY for role in roles]),
        np.isin(roles, [order[0] for order in orders]),
    ]
    starts += [grammar.widened(starts[-1]), grammar.widened(grammar.widened(starts[-1]))]
    best = max(map(grammar.climb, starts), key=grammar.score)
    if grammar.score(best) < grammar.score(starts[0]) + _EVIDENCE:
        return every
    followers = {role for role, opens in zip(roles, best, strict=True) if not opens}
    while loose := {role for role in followers if not _is_bound(role, followers, runs, behaviour)}:
        followers -= loose
    return every - followers


def _is_bound(role: str, followers: set[str], runs: list[list[list[Event]]], behaviour: Behaviour) -> bool:
    """Whether it is part of the trial before it, like a shock after its cue, and not like a target after standards."""
    roles = behaviour.roles
    if any(
        min(len(one), len(other)) > 1 and roles[other[0].condition] == role
        for run in runs
        for one, other in pairwise(run)
    ):
        return False  # one block after another
    pairs = [(one[-1], other[0]) for run in runs for one, other in pairwise(run)]
    own = [(one, other) for one, other in pairs if roles[other.condition] == role]
    before = {roles[one.condition] for one, _ in own}
    share = np.mean([roles[other.condition] in followers for one, other in pairs if roles[one.condition] in before])
    between = [other.onset - one.end for one, other in pairs if roles[other.condition] not in followers]
    gaps = [other.onset - one.end for one, other in own]
    is_unlike = np.median([abs(one.end - one.onset - other.end + other.onset) for one, other in own]) > STEADY
    is_prompt = not between or np.quantile(gaps, 0.8) < np.quantile(between, 0.05) - TOGETHER
    is_answer = says(role, ANSWERS | RESULTS) and is_unlike
    return bool(share >= 0.95 or (share >= 0.6 and is_unlike) or is_prompt or is_answer)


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
        is_answer = is_decided or any(says(name, ANSWERS) for name in names) or bool(behaviour.failures)
        is_rare = share <= (_MOST_UNANSWERED if is_answer else _MOST_MISSING)
        if is_decided or (is_rare and (count == last[pattern] or not is_repeated)):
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
