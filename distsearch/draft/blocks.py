"""The blocks of each run, with their cues, their rests and the events that span them."""

from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import gammaln

from distsearch.draft.behaviour import says
from distsearch.draft.kinds import TimedTrial
from distsearch.errors import InputError
from distsearch.timing.read.steps.cells import Event
from distsearch.timing.read.steps.rests import LEAST_TRIALS, Cuts, rests_among
from distsearch.timing.read.steps.structure import STEADY, TOGETHER
from distsearch.wording import quoted

_CUES = frozenset(["cue", "instruction", "instructions", "instr", "block", "ready"])
_EVIDENCE = 8.0  # log likelihood by which blocks with no rests between them must beat one mixture


@dataclass(eq=False)
class TimedBlock:
    trials: list[TimedTrial]
    cue: TimedTrial | None = None
    sustained: str | None = None
    rest: float = 0.0  # after it, beyond its last trial's pause


def blocks_of(runs: list[list[TimedTrial]], spans: list[list[Event]], count: int | None) -> list[list[TimedBlock]]:
    """`count` is the user's number of blocks in a run. Rests are taken out of the trials' pauses."""
    if count:
        cuts = [_longest_pauses(run, count) for run in runs]
    else:
        cuts = _rests(runs)
        cuts = [sorted({*own, *_span_edges(run, rows)}) for own, run, rows in zip(cuts, runs, spans, strict=True)]
    cues = _cues(runs, cuts) if count != 1 else set()
    if cues:
        cuts = [[at for at, trial in enumerate(run) if at and trial.kind.name in cues] for run in runs]
    elif not count and not any(spans):
        cuts = _with_changes(runs, cuts)
    blocks = [
        [TimedBlock(run[start:stop]) for start, stop in pairwise([0, *own, len(run)])]
        for run, own in zip(runs, cuts, strict=True)
    ]
    for run, rows in zip(blocks, spans, strict=True):
        for block in run:
            if block.trials[0].kind.name in cues:
                block.cue = block.trials.pop(0)
        for row in rows:
            _add_sustained(run, row)
    _take_rests(blocks)
    return blocks


def _last_pauses(run: list[TimedTrial]) -> np.ndarray:
    """Between trials. Where a trial lacks its last row, the time to the next trial less that of a whole one."""
    pauses = np.array([trial.pauses[-1] for trial in run[:-1]])
    for at in np.flatnonzero(np.isnan(pauses)):
        inner = [trial.pauses[:-1].sum() for trial in run if trial.kind is run[at].kind]
        busy = sum(step.seconds for step in run[at].kind.steps) + np.nanmax([0, *inner])
        pauses[at] = max(run[at + 1].onset - run[at].onset - busy, 0)
    return pauses


def _longest_pauses(run: list[TimedTrial], count: int) -> list[int]:
    """Blocks of equal size, unless the longest pauses stand out."""
    if count > len(run):
        raise InputError(f"--blocks: a run of {len(run)} trials cannot have {count} blocks.")
    pauses = _last_pauses(run)
    longest = np.argsort(-pauses, kind="stable")
    if 1 < count < len(run) and pauses[longest[count - 2]] > 1.2 * pauses[longest[count - 1]] + STEADY:
        return sorted((longest[: count - 1] + 1).tolist())
    return list(accumulate(len(part) for part in np.array_split(range(len(run)), count)))[:-1]


def _rests(runs: list[list[TimedTrial]]) -> Cuts:
    pauses = [_last_pauses(run) for run in runs]
    for run, own in zip(runs, pauses, strict=True):
        counts = Counter(trial.kind.family for trial in run)
        for end in (0, -1):  # the pause after an instruction, or before a farewell, parts no blocks
            if counts[run[end].kind.family] == 1 and max(counts.values()) > 2:
                own[end] = np.median(own)
    return rests_among(pauses)


def _covered(trials: list[TimedTrial], row: Event) -> list[int]:
    return [at for at, trial in enumerate(trials) if row.onset - TOGETHER <= trial.onset < row.end - TOGETHER]


def _span_edges(run: list[TimedTrial], rows: list[Event]) -> set[int]:
    return {edge for row in rows if (own := _covered(run, row)) for edge in (own[0], own[-1] + 1)} - {0, len(run)}


def _add_sustained(run: list[TimedBlock], row: Event) -> None:
    held = [block for block in run if _covered(block.trials, row)]
    if len(held) != 1 or held[0].sustained or len(_covered(held[0].trials, row)) < len(held[0].trials):
        raise InputError(
            f"{row.place}: {quoted(row.condition)} lasts through several trials, but not through just one block, as "
            "a job's sustained events do. Leave it out with --ignore."
        )
    held[0].sustained = row.condition


def _cues(runs: list[list[TimedTrial]], cuts: Cuts) -> set[str]:
    """Kinds of one plain event that open every block, and come nowhere else."""
    orders = [[trial.kind.name for trial in run] for run in runs]
    kinds = {trial.kind.name: trial.kind for run in runs for trial in run}
    candidates = [
        {order[at] for order, own in zip(orders, cuts, strict=True) for at in (0, *own)},
        {name for name in kinds if says(name, _CUES)},
        *(
            {name for order in orders for name in order[::period]}
            for period in range(LEAST_TRIALS + 1, len(orders[0]) // 2 + 1)
            if not any(len(order) % period for order in orders)
        ),
    ]
    for number, names in enumerate(candidates):
        starts = [[at for at, name in enumerate(order) if name in names] for order in orders]
        sizes = np.concatenate([np.diff([*own, len(order)]) for own, order in zip(starts, orders, strict=True)])
        is_plain = all(
            len(kinds[name].steps) == 1
            and isinstance(kinds[name].steps[0].duration, float)
            and not kinds[name].outcomes
            for name in names
        )
        # A sustained event may begin just after the cue.
        opens_all = all(
            len(own) > 1 and own[0] == 0 and all(at in own or at - 1 in own for at in rests)
            for own, rests in zip(starts, cuts, strict=True)
        )
        if is_plain and opens_all and sizes.min() > LEAST_TRIALS:
            is_at_rests = [own[1:] for own in starts] == cuts
            if number == 1 or is_at_rests or not np.ptp(sizes):
                return names
    return set()


def _with_changes(runs: list[list[TimedTrial]], cuts: Cuts) -> Cuts:
    """Also cut where the mixture of trials changes with no rest, if the files leave no doubt that it does."""
    found: Cuts = []
    evidence = 0.0
    for run, own in zip(runs, cuts, strict=True):
        found.append([])
        for start, stop in pairwise([0, *own, len(run)]):
            changes, gain = _change_points([trial.kind.family for trial in run[start:stop]])
            found[-1] += [start + at for at in (0, *changes) if start + at]
            evidence += gain
    return found if evidence > _EVIDENCE * np.sqrt(len(runs)) else cuts


def _change_points(order: list[str]) -> tuple[list[int], float]:
    """The likeliest split into multinomial stretches, by optimal partitioning, and its log Bayes factor over none."""
    labels = np.unique(order, return_inverse=True)[1]
    sums = np.vstack([np.zeros(labels.max() + 1), np.eye(labels.max() + 1)[labels].cumsum(axis=0)])
    best = np.full(len(sums), -np.inf)
    best[0] = cost = 2.0  # of each cut
    previous = np.zeros(len(sums), dtype=int)
    for stop in range(LEAST_TRIALS, len(sums)):
        starts = slice(stop - LEAST_TRIALS + 1)
        scores = best[starts] + _log_marginal(sums[stop] - sums[starts], 0.2) - cost
        previous[stop] = scores.argmax()
        best[stop] = scores.max()
    changes = [int(previous[-1])]
    while changes[-1]:
        changes.append(int(previous[changes[-1]]))
    gain = float(best[-1] - _log_marginal(sums[-1], 1.0))
    return (changes[-2::-1], gain) if gain > 0 and len(changes) > 1 else ([], 0.0)


def _log_marginal(counts: np.ndarray, prior: float) -> np.ndarray:
    """The log marginal likelihood of a sequence with these counts (the last axis), under a Dirichlet prior."""
    total = prior * counts.shape[-1]
    return (gammaln(counts + prior) - gammaln(prior)).sum(axis=-1) + gammaln(total) - gammaln(total + counts.sum(-1))


def _take_rests(runs: list[list[TimedBlock]]) -> None:
    """A block's last trial keeps a usual pause, and what is beyond the usual pauses is the rest."""
    inner = [trial.pauses[-1] for run in runs for block in run for trial in block.trials[:-1]]
    inner = [pause for pause in inner if not np.isnan(pause)] or [0.0]
    rested = {}
    for run in runs:
        for block, following in pairwise(run):
            [pause] = _last_pauses([block.trials[-1], following.cue or following.trials[0]])
            if pause > max(inner) + STEADY:
                rested[block] = pause
    # Rests that differ no more than the pauses do are one rest, and a pause.
    groups: list[list[TimedBlock]] = []
    for block in sorted(rested, key=rested.__getitem__):
        if not groups or rested[block] - rested[groups[-1][0]] > np.ptp(inner) + 2 * STEADY:
            groups.append([])
        groups[-1].append(block)
    for group in groups:
        rest = round(float(np.mean([rested[block] for block in group]) - np.mean(inner)), 1)
        for block in group:
            block.rest = rest
            block.trials[-1].pauses[-1] = rested[block] - rest
            block.trials[-1].before_rest = True
