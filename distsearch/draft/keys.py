"""The keys of the trial job that keeps an existing design's trials, pauses, blocks and runs."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from distsearch.draft.blocks import TimedBlock
from distsearch.draft.kinds import DraftKind, TimedTrial
from distsearch.draft.rules import rules_of
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.timing import Discovered
from distsearch.timing.names import natural_order
from distsearch.timing.read.steps.structure import STEADY

_GRAINS = (0.1, 0.05, 0.025)  # seconds; pauses are rounded to the first, unless another keeps them exactly


def job_fields(design: Discovered, runs: list[list[TimedBlock]]) -> dict[str, Any]:
    """The job's keys, but for `lead_out`, the analysis, the contrasts and `[source]`."""
    trials = [[trial for block in run for trial in block.trials] for run in runs]
    kinds = sorted({trial.kind for run in trials for trial in run}, key=lambda kind: natural_order(kind.name))
    members = {kind: [trial for run in trials for trial in run if trial.kind is kind] for kind in kinds}
    counts = {kind: np.array([sum(trial.kind is kind for trial in run) for run in trials]) for kind in kinds}
    usual, unusual = _pause_classes(members, -1)

    def pool(sharing: list[DraftKind], step: int, users: list[DraftKind]) -> list[float]:
        known = [pause for kind in sharing for pause in _known_pauses(members[kind], step)]
        return _pool(np.array(known), np.sum([counts[kind] for kind in users], axis=0))

    pauses: dict[DraftKind, list[list[float]]] = {kind: [] for kind in kinds}
    for kind in kinds:
        for step in range(len(kind.steps) - 1):
            # Kinds of one shape share their jitter, or a chance difference would tell the participant the kind.
            alike = {other: members[other] for other in kinds if _shape(other, step) == _shape(kind, step)}
            sharing, apart = _pause_classes(alike, step)
            pauses[kind].append(pool([kind] if kind in apart else sharing, step, [kind]))
        if kind in unusual:
            pauses[kind].append(pool([kind], -1, [kind]))
    lead_in = np.mean([(run[0].cue or run[0].trials[0]).onset for run in runs])
    experiment = {"tr": design.tr, "runs": len(runs), "lead_in": round(max(float(lead_in), 0.0), 1), "lead_out": 0.0}
    block_keys, blocks = _blocks(runs)
    fields: dict[str, Any] = {
        "experiment": experiment | block_keys | {"iti": pool(usual, -1, usual)},
        "trials": _groups(design, members, None if blocks else counts, pauses),
        "blocks": blocks,
        "families": {},
        "analysis": {},
        "noise": {},
        "objective": {},
        "constraints": rules_of(runs) | {"max_bits": "default"},
    }
    for kind in kinds:
        if kind.family != kind.name:
            fields["families"].setdefault(kind.family, []).append(kind.name)
    return fields


def _shape(kind: DraftKind, step: int) -> tuple[int, float]:
    return len(kind.steps), kind.steps[min(step, len(kind.steps) - 1)].seconds


def _known_pauses(trials: list[TimedTrial], step: int) -> list[float]:
    pauses = [trial.pauses[step] for trial in trials if not (step == -1 and trial.before_rest)]
    return [pause for pause in pauses if not np.isnan(pause)]


def _pause_classes(members: Mapping[DraftKind, list[TimedTrial]], step: int) -> tuple[list[DraftKind], list[DraftKind]]:
    """The kinds that share their pauses after this step, and those whose pauses lie clearly outside the others'."""
    known = {kind: _known_pauses(trials, step) for kind, trials in members.items()}
    classes: list[tuple[list[DraftKind], list[float]]] = []  # of kinds whose pauses overlap, with those pauses
    for kind in sorted((kind for kind in known if known[kind]), key=lambda kind: min(known[kind])):
        if not classes or min(known[kind]) > max(classes[-1][1]) + STEADY:
            classes.append(([], []))
        classes[-1][0].append(kind)
        classes[-1][1].extend(known[kind])
    usual = max((pauses for _, pauses in classes), key=len, default=[])
    unusual = []
    for kinds, pauses in classes:
        distance = max(min(pauses) - max(usual), min(usual) - max(pauses))
        # A few pauses may fall just outside the others by chance.
        if pauses is not usual and (len(pauses) >= 6 or distance > np.ptp(usual)):
            unusual += kinds
    return [kind for kind in members if kind not in unusual], unusual


def _pool(pauses: np.ndarray, counts: np.ndarray) -> list[float]:
    """A list for the job, which repeats it and cuts it to each run's count of these pauses."""
    pauses = np.sort(pauses)
    if not len(pauses):
        return [0.0]
    exact = (grain for grain in _GRAINS if np.allclose(pauses / grain, np.round(pauses / grain), atol=1e-3, rtol=0))
    grain = next(exact, None)
    if np.ptp(pauses) <= (0.001 if grain else STEADY):
        return [round(float(pauses.mean()), 3 if grain else 2)]
    grain = grain or _GRAINS[0]
    # The pause that ends a run or a block is not in the files; one of the usual length keeps the others as they are.
    pauses = np.sort(np.append(pauses, [pauses[(len(pauses) - 1) // 2]] * (counts.sum() - len(pauses))))
    size = counts.max()
    picked = np.round(pauses[((np.arange(size) + 0.5) * len(pauses) / size).astype(int)] / grain) * grain
    if counts[counts > 0].min() < size:  # then every beginning of the list must be a fair sample
        picked = picked[np.argsort(np.argsort((0.5 + np.arange(size) * (5**0.5 - 1) / 2) % 1))]
    elif size == 2:  # two rising numbers would be queried as a range
        picked = picked[::-1]
    return picked.round(3).tolist() if np.ptp(picked) else [round(float(picked[0]), 3)]


def _blocks(runs: list[list[TimedBlock]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of [experiment] that are about blocks, and the named blocks if a plain number does not describe them."""
    every = [block for run in runs for block in run]
    rests = Counter(block.rest for run in runs for block in run[:-1])
    rest = rests.most_common(1)[0][0] if rests else 0.0
    keys = {"rest": rest} if rest else {}
    is_plain = len(rests) <= 1 and not any(block.cue or block.sustained for block in every)
    if is_plain and len(set(map(len, runs))) == 1 and all(map(_is_even, runs)):
        return ({"blocks": len(runs[0])} | keys if len(runs[0]) > 1 else {}), {}
    sections: dict[str, Any] = {}
    orders: list[list[str]] = []
    for run in runs:
        orders.append([])
        for block in run:
            held = Counter(trial.kind.name for trial in block.trials)
            section: dict[str, Any] = {"trials": dict(sorted(held.items()))}
            if cue := block.cue:
                pauses = [other.cue.pauses[0] for other in every if other.cue and other.cue.kind is cue.kind]
                step = cue.kind.steps[0]
                section["cue"] = {
                    "name": step.name,
                    "duration": step.duration,
                    "pause": round(float(np.mean(pauses)), 1),
                }
            if block.sustained:
                section["sustained"] = block.sustained
            if block is not run[-1] and block.rest != rest:
                section["rest"] = block.rest
            name = next((name for name, other in sections.items() if other == section), None)
            if name is None:
                stem = block.sustained or (min(held) if len(held) == 1 else "mixed")
                names = (f"{stem[:70]}_{number}" for number in range(2, len(every) + 2))
                name = stem if stem not in sections else next(name for name in names if name not in sections)
                sections[name] = section
            orders[-1].append(name)
    return {"blocks": orders[0] if orders == orders[:1] * len(orders) else orders} | keys, sections


def _is_even(run: list[TimedBlock]) -> bool:
    """Whether these are the blocks that a job makes of a plain number."""
    total = Counter(trial.kind for block in run for trial in block.trials)
    sizes = [len(part) for part in np.array_split(range(total.total()), len(run))]
    held = [Counter(trial.kind for trial in block.trials) for block in run]
    is_fair = all(abs(own[kind] - count / len(run)) < 1 for own in held for kind, count in total.items())
    return is_fair and sizes == [len(block.trials) for block in run]


def _groups(
    design: Discovered,
    members: Mapping[DraftKind, list[TimedTrial]],
    counts: Mapping[DraftKind, np.ndarray] | None,
    pauses: Mapping[DraftKind, list[list[float]]],
) -> list[dict[str, Any]]:
    """Plain events of one duration share a group; any other kind has its own."""
    groups: list[tuple[list[DraftKind], dict[str, Any]]] = []
    for kind, trials in members.items():
        body = _body(design, kind, trials, pauses[kind])
        if body == {"events": [{"name": kind.name, "duration": body["events"][0]["duration"]}]}:
            body = {"duration": body["events"][0]["duration"]}
        if "duration" in body and (shared := [kinds for kinds, other in groups if other == body]):
            shared[0].append(kind)
        else:
            groups.append(([kind], body))
    sections = []
    for kinds, body in groups:
        section: dict[str, Any] = {"names": [kind.name for kind in kinds]}
        if counts:
            rows = np.array([counts[kind] for kind in kinds]).T.tolist()
            section |= {"count": rows[0]} if rows == rows[:1] * len(rows) else {"run_counts": rows}
        sections.append(section | body)
    return sections


def _body(design: Discovered, kind: DraftKind, trials: list[TimedTrial], pauses: list[list[float]]) -> dict[str, Any]:
    events = []
    values: dict[str, list[float]] = {}
    for at, step in enumerate(kind.steps):
        event: dict[str, Any] = {"name": step.name} if step.name else {}
        event["duration"] = step.duration
        if isinstance(law := step.duration, ResponseTime):
            event["duration"] = {"min": law.low, "mean": law.mean, "max": law.high, "sd": law.deviation}
            event["duration"] |= {"self_paced": True} if law.self_paced else {}
        if at < len(pauses) and (pauses[at] != [0.0] or at == len(kind.steps) - 1):
            event["pause"] = pauses[at]
        means = {each.column: each.mean for each in design.modulators if each.condition in step.conditions}
        for name, mean in means.items():
            column = [float(row.values.get(name, mean) if (row := trial.events[at]) else mean) for trial in trials]
            if np.ptp(column) and values.setdefault(name, column) == column:
                event.setdefault("modulators", []).append(name)
        events.append(event)
    body = {"outcomes": kind.outcomes, "events": events, "values": values}
    return {key: value for key, value in body.items() if value}


def schedule_of(design: Discovered, runs: list[list[TimedBlock]]) -> list[dict[str, Any]]:
    """The runs of `[source]`. Whatever the participant set, or the files lack, takes its usual time."""
    every = [trial for run in runs for block in run for trial in block.trials]
    ends = [trial.pauses[-1] for trial in every if not np.isnan(trial.pauses[-1])] or [0.0]
    usual = {}
    for kind in {trial.kind for trial in every}:
        known = np.ma.masked_invalid([trial.pauses for trial in every if trial.kind is kind])
        usual[kind] = np.ma.median(known, axis=0).filled(np.median(ends))
    schedule = []
    for run, scans in zip(runs, design.scans, strict=True):
        times = []
        clock = run[0].trials[0].onset
        delay = 0.0  # of a trial, against the files
        for block, following in zip(run, [*run[1:], None], strict=True):
            for trial in block.trials:
                delay = clock - trial.onset
                pauses = np.where(np.isnan(trial.pauses), usual[trial.kind], trial.pauses)
                for step, pause in zip(trial.kind.steps, pauses, strict=True):
                    times.append(round(clock, 3))
                    clock += step.seconds + float(pause)
            if following:
                clock += block.rest + (following.trials[0].onset - following.cue.onset if following.cue else 0.0)
        seconds = scans * design.tr + (delay if abs(delay) > 0.5 else 0.0)
        if not design.scans_known:  # an assumed length must hold the last pause, as a job's run does
            seconds = max(seconds, clock)
        names = [trial.kind.name for block in run for trial in block.trials]
        schedule.append({"seconds": round(seconds, 3), "trials": names, "onsets": [*times, round(clock, 3)]})
    return schedule
