"""From a design's rows to a checked job."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from distsearch.draft.behaviour import behaviour_of, is_failure, is_reaction_time
from distsearch.draft.blocks import TimedBlock, blocks_of
from distsearch.draft.choices import Choices
from distsearch.draft.grouping import MOST_EVENTS, whole_trials
from distsearch.draft.keys import job_fields, schedule_of
from distsearch.draft.kinds import timed_trials
from distsearch.draft.rules import LEAST_SUCCESSIONS, planned_repeats
from distsearch.errors import InputError, without_source
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.kernels.trials.event_table import KIND
from distsearch.job.read import read_job
from distsearch.job.schema.trials import SourceSection, TrialJob
from distsearch.job.study.source import source_genes, trials_checksum
from distsearch.job.study.trials import task_of
from distsearch.timing import Discovered
from distsearch.timing.read.steps.analysis import high_pass_of, model_keys_of
from distsearch.timing.read.steps.structure import SHORT_STREAK, structure_of
from distsearch.wording import counted, quoted, some, span

ADVICE = "Try --trial-start, --outcomes, --blocks, --merge or --ignore."
_LEAST_AT_CUES = 8  # successions; a job cannot always keep these, so it takes more of them to refuse it
_LEAST_EVENTS = 4  # of a regressor, for it to be among the default contrasts


@dataclass(frozen=True, eq=False)
class Draft:
    fields: dict[str, Any]  # the job's keys
    task: Task
    minor: set[str]  # regressors that nobody would test: errors, and events that hardly occur
    lost_repeats: list[str]  # the columns of stimuli whose repeats it loses, so that it is another task than the lab's


def draft_of(design: Discovered, choices: Choices, notes: list[str]) -> Draft:
    """How the task was understood, and all that a job cannot keep, goes into `notes`."""
    # A short block of one condition stays whole, so that the job can order the blocks.
    structure = structure_of(design.trials, choices.trial_starts, SHORT_STREAK if choices.blocks else MOST_EVENTS)
    spans = [[event for event in run if event.condition in structure.spanning] for run in design.trials]
    remarks = list(structure.notes)
    if timed := [each for each in design.modulators if is_reaction_time(each.column)]:
        remarks.append(f"No design can deal out response times, so these are left out: {some(m.name for m in timed)}.")
        design = replace(design, modulators=tuple(each for each in design.modulators if each not in timed))
    behaviour = behaviour_of(structure, choices, remarks)
    trials = timed_trials(whole_trials(structure, behaviour, choices, remarks), choices, remarks)
    runs = blocks_of(trials, spans, choices.blocks)
    fields = job_fields(design, runs)
    fields["analysis"] = model_keys_of(design.analyses, remarks) or {"model": "spm"}
    if high_pass := high_pass_of(design.analyses, remarks):
        fields["noise"]["high_pass"] = high_pass
    task = _task(fields)

    schedule = schedule_of(design, runs)
    # Rounded down, so that no run gains a scan.
    spare = np.mean([run["seconds"] for run in schedule]) - np.mean(task.seconds)
    fields["experiment"]["lead_out"] = max(float(np.floor(10 * spare + 1e-6) / 10), 0.0)
    fields["source"] = {"checksum": trials_checksum(task), "runs": schedule}
    _check_order(task, SourceSection.model_validate(fields["source"]))
    _check_successions(task, runs)

    notes += [*_account(runs), *remarks]
    if weighted := {event.condition for run in design.trials for event in run if event.weight != 1}:
        notes.append(f"A job has no weights, so those of {some(sorted(weighted))} are 1. --modulator keeps a column.")
    if lost := [each.name for each in design.modulators if each.name not in task.conditions]:
        notes.append(f"The job has no regressor for {some(lost)}.")
    if rules := [key for key in fields["constraints"] if key != "max_bits"]:
        notes.append(f"Your order keeps rules, and so does the job: see {' and '.join(rules)} in its [constraints].")
    return Draft(fields, task, _minor(design, task), planned_repeats(structure.trials, notes))


def _minor(design: Discovered, task: Task) -> set[str]:
    counts = dict(zip(design.shown, design.counts(), strict=True))
    minor = {name for name, count in counts.items() if count < _LEAST_EVENTS <= max(counts.values()) / 2}
    minor |= {name for name, count in counts.items() if is_failure(name) and count < 0.05 * task.trials}
    minor |= {each.name for each in design.modulators if each.condition in minor}
    return minor & set(task.conditions)


def _task(fields: dict[str, Any]) -> Task:
    try:
        job = read_job(fields)
        assert isinstance(job, TrialJob)
        return task_of(job)[0]
    except InputError as error:
        raise refusal(error) from None


def refusal(error: InputError) -> InputError:
    return InputError(f"These trials do not make a job ({without_source(error)}). {ADVICE}")


def _check_order(task: Task, source: SourceSection) -> None:
    kinds = source_genes(task, source)[:, KIND]
    if broken := task.ordering.broken_by([kinds[span].tolist() for span in task.spans]):
        raise InputError(
            f"The job that was made of these files would not allow their own order ({broken[0]}). {ADVICE}"
        )


def _check_successions(task: Task, runs: list[list[TimedBlock]]) -> None:
    """An event that the files always follow by one other must be followed by no third in any order of the job."""
    followers: dict[str, list[str]] = {}
    for run in runs:
        shown = [trial for block in run for trial in filter(None, (block.cue, *block.trials))]
        for one, other in pairwise(step.name for trial in shown for step in trial.kind.steps if step.name):
            followers.setdefault(one, []).append(other)
    cues = {block.cue for block in task.all_blocks}
    for one, other in sorted(_possible_successions(task)):
        own = followers.get(one, [])
        least = _LEAST_AT_CUES if {one, *own} & cues else LEAST_SUCCESSIONS
        if len(own) >= least and len(set(own)) == 1 and own[0] not in (one, other):
            raise InputError(
                f"In these files {quoted(own[0])} always follows {quoted(one)}, and the job that was made of them "
                f"would also let {quoted(other)} follow. {ADVICE}"
            )


def _possible_successions(task: Task) -> set[tuple[str, str]]:
    """Pairs of events that the job's kinds, blocks and rules on neighbours allow in a row."""
    events = [[step.name for step in kind.steps if step.name] for kind in task.kinds]
    pairs = {pair for own in events for pair in pairwise(own)}
    may_follow = task.ordering.may_follow()
    for run, blocks in enumerate(task.blocks):
        before = np.empty(0, dtype=int)
        start = 0
        for block, quota in zip(blocks, task.ordering.blocks(run), strict=True):
            held = np.flatnonzero(quota.most)
            neighbours = [(one, other) for one in held for other in held if one != other or quota.most[one] > 1]
            if block.cue:
                pairs |= {(block.cue, events[kind][0]) for kind in task.ordering.may_stand(run, start) & set(held)}
            else:
                neighbours += [(one, other) for one in before for other in held]
            pairs |= {(events[one][-1], events[other][0]) for one, other in neighbours if may_follow[one, other]}
            before = held
            start += block.size
    return pairs


def _account(runs: list[list[TimedBlock]]) -> list[str]:
    """The kinds of trial and the blocks, in a few lines."""
    blocks = [block for run in runs for block in run]
    trials = [trial for block in blocks for trial in block.trials]
    lines = ["The job places these trials:"]
    for family, kind in sorted({trial.kind.family: trial.kind for trial in trials}.items()):
        events = [
            name if (count := len(list(own))) == 1 else f"{count} x {name}"
            for name, own in groupby(step.name for step in kind.steps if step.name)
        ]
        text = ", then ".join(events).replace("{outcome}", "{" + " or ".join(kind.outcomes) + "}")
        lines.append(f"  {sum(trial.kind.family == family for trial in trials):>4} of {text}")
    lines.append(
        "Only what stands in {braces} is left to the participant. --trial-start, --outcomes and --planned correct this."
        if any(trial.kind.outcomes for trial in trials)
        else "If the participant decides between some, give --outcomes A,B. --trial-start NAME says where trials open."
    )
    if len(blocks) > len(runs):
        sizes = [len(block.trials) for block in blocks]
        rests = [block.rest for block in blocks if block.rest]
        resting = f", with rests of {span([min(rests), max(rests)], ' s')}" if rests else ""
        lines.append(
            f"There are {counted(len(blocks), 'block')} of {span([min(sizes), max(sizes)])} trials{resting}. They keep "
            "their order. --blocks N gives their number in a run, and --blocks 1 removes them."
        )
    if sustained := {block.sustained for block in blocks if block.sustained}:
        lines.append(f"These last from their block's first trial to its last pause's end: {some(sorted(sustained))}.")
    return lines
