"""A job's analysis as a BIDS Stats Model, with the transformations of pybids."""

import re
from collections import Counter
from typing import Any

from distsearch.timing.modulator import Modulator
from distsearch.timing.names import Spelling, bids_label
from distsearch.timing.task_events import TaskEvent
from distsearch.timing.times import IMPULSE_SECONDS
from distsearch.timing.write.schedule import Schedule
from distsearch.timing.write.writer import PlannedAnalysis

Json = dict[str, Any]
_EVENTS = "trial_type.*"  # a pattern, since a run may lack an event and a lab may add its own
FMRIPREP_HIGH_PASS = 128.0  # seconds: the cut-off of the cosine columns among its confounds
_OPERATORS = {"+": "plus", "-": "minus", "\N{MINUS SIGN}": "minus", "*": "times", "/": "over"}
_ALL_AND_NO_ROWS = [
    {"Name": "Or", "Input": [_EVENTS], "Output": "rows.all"},
    {"Name": "Not", "Input": ["rows.all"], "Output": "rows.none"},
]


def stats_model(schedule: Schedule, spelt: Spelling, task: str, analysis: PlannedAnalysis) -> Json:
    """A GLM for each run, fixed effects over a subject's runs, and a one-sample test over the subjects."""
    events = [event for event in schedule.task_events if not event.becomes]
    modulators = dict.fromkeys(spelt(each.name) for event in events for each in event.modulators)
    response, _, derivative = analysis.response.partition(" + ")
    steps = _modulator_instructions(events, spelt) + _impulse_instructions(schedule, events, spelt)
    instructions = [
        {"Name": "Factor", "Input": ["trial_type"]},
        *([*_ALL_AND_NO_ROWS, *steps] if steps else []),
        {"Name": "Convolve", "Input": [_EVENTS, *modulators], "Model": response, "Derivative": bool(derivative)},
    ]
    derivatives = [f"{name}_derivative" for name in modulators if derivative]
    drift = ["cosine*"] if analysis.high_pass == FMRIPREP_HIGH_PASS else []
    glm: Json = {"Type": "glm", "X": [_EVENTS, *modulators, *derivatives, *drift, 1]}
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
        "Description": "The regressors and contrasts that distsearch made the design for.",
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
    steps = []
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


def _impulse_instructions(schedule: Schedule, events: list[TaskEvent], spelt: Spelling) -> list[Json]:
    """Each impulse as a brief box with an area of 1, as it was scored. pybids would give it one sample's area."""
    if not schedule.mixes_impulses:
        return []
    names = {name for name in schedule.names if 0 in schedule.durations_of(name)}
    names |= {event.name for event in events if event.duration == 0}
    steps = [
        _step("Sum", ["rows.all"], "seconds.given") | {"Weights": [1.0]},
        _assign("rows.all", "duration", "seconds.given", "amplitude", "seconds.given"),
        _step("Or", ["rows.none", "seconds.given"], "rows.lasting"),
        _step("Not", ["rows.lasting"], "rows.impulse"),
        _step("Sum", ["seconds.given", "rows.impulse"], "box.seconds") | {"Weights": [1.0, IMPULSE_SECONDS]},
        _step("Sum", ["rows.lasting", "rows.impulse"], "box.height") | {"Weights": [1.0, 1 / IMPULSE_SECONDS]},
    ]

    def as_boxes(source: str, output: str) -> list[Json]:
        product = _step("Product", [source, "box.height"], output)
        return [product, _assign("box.seconds", "amplitude", output, "duration", output)]

    for name in sorted(map(spelt, names)):
        present = _if_present("trial_type", name)
        steps += [_step("Or", ["rows.none", present], "box.rows"), *as_boxes("box.rows", "box.event")]
        # This only copies box.event over the event's column, and makes no column in a run that lacks the event.
        steps.append(_assign(present, "onset", "box.event", "onset", f"trial_type.{name}"))
    for name in sorted({spelt(each.name) for event in events if event.name in names for each in event.modulators}):
        steps += as_boxes(name, name)
    return steps


def _assign(source: str, attribute: str, target: str, target_attribute: str, output: str) -> Json:
    return _step("Assign", [source], output) | {
        "Target": target,
        "InputAttr": attribute,
        "TargetAttr": target_attribute,
    }


def _step(name: str, inputs: list[str], output: str) -> Json:
    return {"Name": name, "Input": inputs, "Output": output}


def _if_present(column: str, level: str) -> str:
    """A pattern that matches one level's indicator. Unlike its plain name, it is no error in a run that lacks it."""
    return f"{column}.[{level[0]}]{level[1:]}"
