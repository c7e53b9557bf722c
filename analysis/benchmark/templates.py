"""A trial job put to neurodesign-plus as trial templates, and its design brought back."""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from analysis.benchmark.entrants import Entrant, from_onsets, trials_of
from analysis.benchmark.peer_process import drive, installed
from distsearch import Job
from distsearch.fmri.designs.rules.places import MaxRepeats
from distsearch.fmri.designs.trials.pauses import PausePool
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.model.noise import Autoregressive
from distsearch.job.study.study import Study, study_of
from distsearch.store.atomic import write_text

FRESH_ORDERS = 2000


def _check_expressible(study: Study) -> None:
    task = trials_of(study).task
    order, steps, blocks = task.ordering, [step for kind in task.kinds for step in kind.steps], task.all_blocks
    lacks = {
        "several runs": task.runs > 1,
        "lead-in": task.lead_in,
        "range of rho": study.space.rho_varies,
        "outcomes": any(len(group.outcomes) > 1 for group in task.groups),
        "modulators": any(step.modulators for step in steps),
        "events but modelled boxes": any(not (s.name and isinstance(s.duration, float) and s.duration) for s in steps),
        "named or unequal blocks": any(block.name or block.size != blocks[0].size for block in blocks),
        "pauses but by a number or a law": any(pool.varies and not pool.law for pool in task.pools),
        "ITI for each kind": len({kind.steps[-1].pool for kind in task.kinds}) > 1,
        "rules but max_repeats": len(order.rules) > len(order.rules_of(MaxRepeats)),
    }
    if missing := [words for words, needed in lacks.items() if needed]:
        raise ValueError(f"the peer cannot be given this job: it has no {', no '.join(missing)}")


def _rule(pool: PausePool, shift: float) -> float | dict[str, Any]:
    if not pool.law:
        return pool.listed[0] + shift
    mean = {"mean": pool.mean + shift} if pool.law == "exponential" else {}
    return {"model": pool.law, "min": pool.low + shift, "max": pool.high + shift} | mean


def _templates(task: Task, grain: float) -> dict[str, Any]:
    """The peer rounds durations to its grain. Each pause makes up for that, so that onsets keep the job's laws."""
    inner: dict[tuple, object] = {}
    templates, last = [], []
    for kind in task.kinds:
        seconds = [grain * max(round(step.seconds / grain), 1) for step in kind.steps]
        rules = [_rule(task.pools[s.pool], s.seconds - own) for s, own in zip(kind.steps, seconds, strict=True)]
        names = [step.name for step in kind.steps]
        events = [
            {"category": name, "code": task.conditions.index(str(name)), "duration": own}
            for name, own in zip(names, seconds, strict=True)
        ]
        templates.append({"template_id": kind.name, "events": events})
        for pair, rule in zip(pairwise(names), rules, strict=False):
            if inner.setdefault(pair, rule) != rule:
                raise ValueError(f"the peer cannot be given this job: it has one pause for all of {pair}")
        last.append(rules[-1])
    if any(rule != last[0] for rule in last):
        raise ValueError("the peer cannot be given this job: the kinds' last events round differently")
    return {"templates": templates, "inner_pauses": list(inner.items()), "iti": last[0]}


def description(study: Study, grain: float) -> dict[str, Any]:
    """What the driver reads. `grain` is the peer's resolution in seconds, and divides the TR."""
    _check_expressible(study)
    trials, rng = trials_of(study), np.random.default_rng(0)
    task, blocks = trials.task, trials.task.all_blocks
    scans = task.scans(task.seconds[0])
    return _templates(task, grain) | {
        "tr": task.tr,
        "grain": grain,
        "scans": scans,
        "correlations": study.model.noise(study.space.rho[0]).correlations(np.arange(scans)).tolist(),
        "drift": study.model.drift.basis(scans, task.tr, Autoregressive(0.0)).T.tolist(),
        "contrasts": study.model.contrast_matrix.tolist(),
        "counts": task.ordering.counts[0].tolist(),
        "rest": blocks[-1].rest,
        "blocks": [(int(q.size), q.least.tolist(), q.most.tolist()) for q in task.ordering.blocks(0)],
        "repeats": [(sorted(own), most) for rule in task.ordering.rules_of(MaxRepeats) for own, most in rule.limits],
        "orders": [trials.orders(trials.random(rng))[0].tolist() for _ in range(FRESH_ORDERS)],
    }


def search(environment: Path, job: Job, grain: float, seconds: float, kept: Path) -> dict[str, Entrant]:
    """Its best design under each set of weights, after so many CPU seconds on each. `kept` spares a second search."""
    study = study_of(job)
    given = description(study, grain) | {"seconds": seconds}
    problem = json.dumps({key: value for key, value in given.items() if key not in ("orders", "drift")})
    problem += f" {study.model.drift}"
    stored = json.loads(kept.read_text()) if kept.exists() else {}
    if stored.get("problem") != problem:
        found = kept.with_suffix(".part")
        stored = {"problem": problem, "stages": drive(installed(environment), "templates_driver.py", given, found)}
        found.unlink()
        write_text(kept, json.dumps(stored))
    return {
        f"neurodesign-plus, {each['weights']} ({each['generations']} generations)": Entrant(
            from_onsets(trials_of(study), each["kinds"], each["onsets"]), each["seconds"]
        )
        for each in stored["stages"]
    }
