"""A trial job's runs and trials, as sentences that a paper can take as they are."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from distsearch.fmri.designs.trials.items import RowDuration
from distsearch.fmri.designs.trials.pauses import PausePool, ResponseTime
from distsearch.fmri.designs.trials.task import Group, Step, Task
from distsearch.wording import counted, listing, span

MOST_LISTED = 8  # values of a pool
MOST_NAMED = 4  # kinds of trial, as a sentence's subject

Factors = dict[str, list[str]]  # a group's factors and their levels; empty for a plain list of kinds


def runs(task: Task) -> str:
    """Such as "2 runs of 300 s and 40 trials each"."""
    seconds = np.round(task.seconds, 2)
    trials = task.ordering.counts.sum(axis=1)
    each = f"{span([seconds.min(), seconds.max()], ' s')} and {span([trials.min(), trials.max()])} trials"
    return f"{task.runs} runs of {each} each" if task.runs > 1 else f"one run of {each}"


def timing(task: Task, factors: list[Factors]) -> str:
    scans = sum(task.scans(seconds) for seconds in task.seconds)
    rests = {"at the start": task.lead_in, "at the end": task.lead_out}
    leads = [f"{seconds:g} s of rest {side}" for side, seconds in rests.items() if seconds]
    opening = f"The task had {runs(task)} ({counted(scans, 'volume')} in all, TR {task.tr:g} s)"
    sentences = [opening + (f", with {listing(leads)}." if leads else ".")]
    if len(task.sessions) > 1:
        sentences.append(
            f"The runs were in {len(task.sessions)} sessions, of {listing(list(map(str, task.sessions)))}."
        )
    sentences += _blocks(task)
    sentences += [_counts(task, factors), *_structures(task)]
    if (task.step_pool == 0).any() and _lasts(task.pools[0]):
        sentences.append(f"The inter-trial interval was {_law(task.pools[0])}.")
    sentences += _stimuli(task)
    return " ".join(filter(None, sentences))


def chosen_pauses(name: str, seconds: np.ndarray) -> str:
    """A pool that was chosen for precision is often far from the even spread that its limits suggest."""
    seconds = seconds.round(3)
    shortest, others = seconds.min(), seconds[seconds > seconds.min()]
    if not len(others):
        return f"As chosen, {name} was always {shortest:g} s."
    share, otherwise = 1 - len(others) / len(seconds), span([others.min(), others.max()], " s")
    return f"As chosen, {name} was {shortest:g} s in {share:.0%} of cases, and otherwise {otherwise}."


def _stimuli(task: Task) -> Iterator[str]:
    if any(pool.spread for pool in task.row_pools):
        yield "Within each run and block, the eligible stimuli were shown equally often, to within one."
    if least := task.min_between_items:
        aside = ", intended repeats aside" if task.followers else ""
        yield f"Within a run, at least {counted(least, 'other trial')} separated two showings of a stimulus{aside}."
    for pairing in (pairing for pairing in task.pairings if pairing.same_row):
        first, then = (task.ordering.named(kinds) for kinds in (pairing.first, pairing.then))
        where = "earlier in its run" if pairing.lags else "in an earlier run"
        yield f"Each trial of {then} showed the stimulus of its own trial of {first} {where}."


def _blocks(task: Task) -> Iterator[str]:
    blocks = task.all_blocks
    if len(blocks) == task.runs and not any(block.cue or block.sustained for block in blocks):
        return
    sizes = [block.size for block in blocks]
    rests = [block.rest for run in task.blocks for block in run[1:]]
    apart = f", {span([min(rests), max(rests)], ' s')} apart" if any(rests) else ""
    yield f"The trials came in {counted(len(blocks), 'block')} of {span([min(sizes), max(sizes)])}{apart}."
    if cues := {f"{block.cue} ({block.cue_seconds:g} s)": None for block in blocks if block.cue}:
        yield f"Blocks opened with an instruction, modelled as {listing(list(cues), 'or')}."
    if sustained := {block.sustained: None for block in blocks if block.sustained}:
        yield f"Sustained regressors spanned them ({', '.join(sustained)})."


def _counts(task: Task, factors: list[Factors]) -> str:
    totals = task.ordering.counts.sum(axis=0).tolist()
    parts: list[str] = []
    names_by_count = defaultdict(list)
    for group, own in zip(task.groups, factors, strict=True):
        crossed = [f"{factor} ({', '.join(levels)})" for factor, levels in own.items()]
        if sum(len(levels) > 1 for levels in own.values()) > 1 and len({totals[kind] for kind in group.kinds}) == 1:
            parts.append(f"{counted(totals[group.kinds[0]], 'trial')} of each combination of {listing(crossed)}")
        else:
            for kind in group.kinds:
                names_by_count[totals[kind]].append(task.kinds[kind].name)
    for count, names in names_by_count.items():
        parts.append(f"{counted(count, 'trial')} {'each of' if len(names) > 1 else 'of'} {listing(names)}")
    has_lists = len(parts) > 1 and any(" and " in part for part in parts)
    trials = f"{'; '.join(parts[:-1])}; and {parts[-1]}" if has_lists else listing(parts)
    if len(task.kinds) == 1:
        return f"There were {counted(totals[0], 'trial')} in all." if task.runs > 1 else ""
    return f"{'Over all runs there' if task.runs > 1 else 'There'} were {trials}."


def _structures(task: Task) -> Iterator[str]:
    """What a trial consists of. Groups that are described alike share a sentence."""
    alike: dict[str, list[str]] = defaultdict(list)
    for group in task.groups:
        alike[_structure(task, group)] += [task.kinds[kind].name for kind in group.kinds]
    last = max(alike, key=lambda structure: len(alike[structure]))
    for structure in sorted(alike, key=lambda structure: structure == last and len(alike[last]) > MOST_NAMED):
        subject = f"Each trial of {listing(alike[structure], 'or')}"
        if len(alike) == 1:
            subject = "Each trial"
        elif structure == last and len(alike[last]) > MOST_NAMED:
            subject = "Each remaining trial"
        yield f"{subject} {structure}."


def _structure(task: Task, group: Group) -> str:
    kinds = [task.kinds[kind] for kind in group.kinds]
    steps = kinds[0].steps
    if len(steps) == 1 and len(group.outcomes) == 1:
        text = f"lasted {_duration(steps[0])}" if steps[0].duration else "was a brief event"
        if steps[0].modulators:
            text += f", with a response modulated by {listing(list(steps[0].modulators))}"
        if not steps[0].name:
            text += " and was left unmodelled"
        return text + "".join(f", and was followed by {pause}" for pause in _pause(task, steps[0]))
    parts = [part for step in steps for part in (_event(step, group), *_pause(task, step))]
    named_alike = len({kind.steps for kind in kinds}) == 1
    text = "consisted of " if named_alike else f"had the same structure, which for {kinds[0].name} was "
    text += listing(parts, "and then")
    if len(group.outcomes) > 1:
        odds = listing([f"{odds:.3g} ({name})" for name, odds in group.outcomes.items()])
        text += f"; outcomes were assumed to be independent, with probabilities of {odds}"
    return text


def _duration(step: Step) -> str:
    law = step.duration
    if isinstance(law, RowDuration):
        return f"as long as its stimulus, {span([min(law.seconds), max(law.seconds)], ' s')}"
    if not isinstance(law, ResponseTime):
        return f"{law:g} s" if law else "brief"
    ending = "until a self-paced response" if law.self_paced else "until the response"
    return f"{ending}, assumed to take {law.low:g} to {law.high:g} s with a mean of {law.mean:g} s"


def _event(step: Step, group: Group) -> str:
    modulated = f"; modulated by {listing(list(step.modulators))}" if step.modulators else ""
    cases = product(group.outcomes if step.name else (), (True, False))
    names = list(dict.fromkeys(step.regressor(*case) for case in cases)) or ["an unmodelled event"]
    return f"{listing(names, 'or')} ({_duration(step)}{modulated})"


def _pause(task: Task, step: Step) -> list[str]:
    """The pause within a trial that follows an event, if there is one."""
    pool = task.pools[step.pool]
    return [f"a pause ({_law(pool)})"] if step.pool and _lasts(pool) else []


def _lasts(pool: PausePool) -> bool:
    return any(pool.listed) or not pool.listed


def _law(pool: PausePool) -> str:
    if values := sorted(set(pool.listed)):
        if len(values) <= MOST_LISTED:
            return f"{listing([f'{value:g}' for value in values], 'or')} s"
        return f"jittered from {span([values[0], values[-1]], ' s')}"
    limits = span([pool.low, pool.high], " s")
    if pool.law == "uniform":
        return f"uniformly distributed from {limits}"
    law = "chosen for precision within" if pool.is_free else "exponentially distributed from"
    return f"{law} {limits}, with a mean of {pool.mean:g} s"
