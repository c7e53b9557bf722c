"""A job's keys as commented TOML."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import Item

_WIDTH = 118
_LISTS_OF_TABLES = ("events", "partners")
_EXAMPLES = {
    "noise": "high_pass = 128.0   # the period of your analysis's filter",
    "objective": 'contrasts = ["a - b"]   # what you will test; by default, each regressor against rest',
}
_COMMENTS = {
    "analysis.model": 'The GLM that you will fit, such as "glover", "fsl-gamma + derivative" or "afni-block".',
    "experiment.iti": "The pauses between trials that you use now. They are dealt out anew.",
    "trials.outcomes": "How often each came about in these files. Put in the rates that you expect.",
    "objective.contrasts": "What you will test.",
    "constraints.max_repeats": "Your order keeps this limit. Remove it if that is by chance.",
    "constraints.not_next": "In your order the second never follows the first. Remove a pair if that is by chance.",
    "constraints.pinned": "Your runs have these trials at these places.",
    "constraints.partners": "In your order each repeat has a first showing so many trials before it.",
    "constraints.max_bits": 'How much may be foreseen, in bits a trial, such as 0.1. "none" sets no bound.',
    "source.checksum": "Your own design, to compare the result with under this job's analysis. Leave it as it is.",
}


def job_text(fields: Mapping[str, Any]) -> str:
    document = tomlkit.document()
    for name, section in fields.items():
        if section or name in _EXAMPLES:
            document.add(name, _table(name, section))
    return document.as_string()


def _table(path: str, fields: Any) -> Item:
    if isinstance(fields, list):
        tables = tomlkit.aot()
        for each in fields:
            tables.append(_table(path, each))
        return tables
    table = tomlkit.table(is_super_table=path == "blocks")
    for key, value in fields.items():
        own = f"{path}.{key}"
        if own in _COMMENTS:
            table.add(tomlkit.comment(_COMMENTS[own]))
        is_table = path == "blocks" or own in ("source.runs", "trials.values")
        table.add(key, _table(own, value) if is_table else _value(key, value))
        if own == "experiment.iti" and len(value) > 1 and max(value) <= 600:
            limits = {"min": min(value), "mean": round(float(np.mean(value)), 2), "max": max(value)}
            table.add(tomlkit.comment("It gains more if it may also choose them:"))
            table.add(tomlkit.comment(f"iti = {_value(key, limits).as_string()}"))
    if not fields:
        table.add(tomlkit.comment(_EXAMPLES[path]))
    return table


def _value(key: str, value: Any, is_inline: bool = False) -> Item:
    """Tables on one line, and long lists wrapped."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({name: _value(name, each, True) for name, each in value.items()})
        return table
    if not isinstance(value, list):
        return tomlkit.item(value)
    if len(value) == 1 and key in ("iti", "pause", "count"):
        return tomlkit.item(value[0])
    items = [_value("", each, True) for each in value]
    array = tomlkit.array()
    widths = np.array([len(item.as_string()) + 2 for item in items])
    if is_inline or (len(key) + widths.sum() <= _WIDTH - 3 and (key not in _LISTS_OF_TABLES or len(items) == 1)):
        array.extend(items)
        return array
    per_line = 1 if key in _LISTS_OF_TABLES else max(_WIDTH // int(widths.max()), 1)
    for start in range(0, len(items), per_line):
        array.add_line(*items[start : start + per_line], indent="  ")
    array.add_line(indent="")
    return array
