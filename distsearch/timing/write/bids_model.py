"""A job's analysis as a BIDS Stats Model, with the transformations of pybids."""

import re
from collections import Counter
from typing import Any

from distsearch.timing.modulator import Modulator
from distsearch.timing.names import Spelling, bids_label
from distsearch.timing.task_events import TaskEvent
from distsearch.timing.write.schedule import Schedule
from distsearch.timing.write.writer import PlannedAnalysis

Json = dict[str, Any]
_EVENTS = "trial_type.*"  # a pattern, since a run may lack an event and a lab may add its own
_OPERATORS = {"+": "plus", "-": "minus", "\N{MINUS SIGN}": "minus", "*": "times", "/": "over"}


def stats_model(schedule: Schedule, spelt: Spelling, task: str, analysis: PlannedAnalysis) -> Json:
    """A GLM for each run, fixed effects over a subject's runs, and a one-sample test over the subjects."""
    events = [event for event in schedule.task_events if not event.becomes]
    modulators = dict.fromkeys(spelt(each.name) for event in events for each in event.modulators)
    response, _, derivative = analysis.response.partition(" + ")
    instructions = [
        {"Name": "Factor", "Input": ["trial_type"]},
        *_modulator_instructions(events, spelt),
        {"Name": "Convolve", "Input": [_EVENTS, *modulators], "Model": response, "Derivative": bool(derivative)},
    ]
    derivatives = [f"{name}_derivative" for name in modulators if derivative]
    glm: Json = {"Type": "glm", "X": [_EVENTS, *modulators, *derivatives, 1]}
    if analysis.high_pass:
        glm["Options"] = {"HighPassFilterCutoffHz": 1 / analysis.high_pass}
    contrasts = []
    for name, (text, weights) in zip(_contrast_names(analysis), analysis.contrasts, strict=True):
        columns = [spelt(each) if spelt(each) in modulators else f"trial_type.{spelt(each)}" for each in weights]
        contrast = {"Name": name, "ConditionList": columns, "Weights": list(weights.values()), "Test": "t"}
        contrasts.append(contrast | {"Description": text} if text else contrast)
    run = {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["subject", "session", "run"],
        "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": instructions},
        "Model": glm,
        "Contrasts": contrasts,
    }
    return {
        "Name": task,
        "BIDSModelVersion": "1.0.0",
        "Description": "The regressors and contrasts that distsearch optimised the design for.",
        "Input": {"task": [task]},
        "Nodes": [run, _mean("Subject", ["subject", "contrast"], "meta"), _mean("Dataset", ["contrast"], "glm")],
    }


def _mean(level: str, groups: list[str], estimator: str) -> Json:
    model = {"Type": estimator, "X": [1]}
    return {"Level": level, "Name": level.lower(), "GroupBy": groups, "Model": model, "DummyContrasts": {"Test": "t"}}


def _contrast_names(analysis: PlannedAnalysis) -> list[str]:
    """Distinct labels that can stand in a file's name: "sad - glad" becomes sadMinusGlad."""
    names = []
    for text, weights in analysis.contrasts:
        hyphenated = [re.escape(name) for name in weights if "-" in name]
        parts = re.findall("|".join([*hyphenated, r"\w+", r"\S"]), text)
        words = [bids_label(word) for part in parts for word in re.split("[_-]", _OPERATORS.get(part, part))]
        first, *rest = list(filter(None, words)) or ["contrast"]
        names.append((first + "".join(word[0].upper() + word[1:] for word in rest))[:60])
    claims = Counter(name.lower() for name in names)
    return [name if claims[name.lower()] == 1 else f"{name}No{number}" for number, name in enumerate(names, 1)]


def _modulator_instructions(events: list[TaskEvent], spelt: Spelling) -> list[Json]:
    """Each modulator as (value - mean) / sd on its event's rows. Scale would take each run's own mean and sd."""
    kinds: dict[Modulator, set[str]] = {}  # groups that share an event standardise it each in their own way
    for event in events:
        for modulator in event.modulators:
            kinds.setdefault(modulator, set()).add(event.kind)
    if not kinds:
        return []
    steps = [_step("Or", [_EVENTS], "rows.all"), _step("Not", ["rows.all"], "rows.none")]
    sums: dict[str, dict[str, float]] = {}
    for number, (modulator, own) in enumerate(kinds.items(), 1):
        rows, values = f"rows.{number}", f"values.{number}"
        steps.append(_step("Or", ["rows.none", _if_present("trial_type", spelt(modulator.condition))], rows))
        if own != {event.kind for event in events if event.name == modulator.condition}:
            if (factor := {"Name": "Factor", "Input": ["trial_name"]}) not in steps:
                steps.append(factor)
            patterns = [_if_present("trial_name", spelt.kind(kind)) for kind in sorted(own)]
            steps += [_step("Or", ["rows.none", *patterns], "rows.group"), _step("And", [rows, "rows.group"], rows)]
        steps.append(_step("Product", [rows, spelt.column(modulator.column)], values))
        terms = {values: 1 / modulator.sd, rows: -modulator.mean / modulator.sd}
        sums.setdefault(spelt(modulator.name), {}).update(terms)
    return steps + [_step("Sum", list(terms), name) | {"Weights": list(terms.values())} for name, terms in sums.items()]


def _step(name: str, inputs: list[str], output: str) -> Json:
    return {"Name": name, "Input": inputs, "Output": output}


def _if_present(column: str, level: str) -> str:
    """A pattern that matches one level's indicator. Unlike its plain name, it is no error in a run that lacks it."""
    return f"{column}.[{level[0]}]{level[1:]}"
