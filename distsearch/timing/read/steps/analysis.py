"""The analysis that a design.fsf or an SPM.mat holds beside its events."""

from collections.abc import Sequence
from typing import NamedTuple

from distsearch.errors import InputError


class StatedAnalysis(NamedTuple):
    source: str
    model: str | None  # as --model names it; None where that offers no such response
    high_pass: float | None  # the period of the cosine filter that is like the file's own
    remark: str = ""  # on how that period follows from the file's


def model_of(stated: Sequence[StatedAnalysis], notes: list[str]) -> str | None:
    """The files' model, for when no option gives one."""
    if other := next((each for each in stated if each.model != stated[0].model), None):
        raise InputError(f"{stated[0].source} and {other.source} fit different responses. Choose one with --model.")
    if stated and stated[0].model:
        notes.append(f"The model {stated[0].model!r} is that of {stated[0].source}.")
    elif stated:
        notes.append(
            f"{stated[0].source} fits several responses, a basis set or a curve of its own. That is not read, so the "
            "default model is used. Name the nearest with --model."
        )
    return stated[0].model if stated else None


def high_pass_of(stated: Sequence[StatedAnalysis], notes: list[str]) -> float | None:
    """The files' filter, for when no option gives one."""
    if other := next((each for each in stated if each.high_pass != stated[0].high_pass), None):
        raise InputError(f"{stated[0].source} and {other.source} have different filters. Choose one with --high-pass.")
    if stated and stated[0].high_pass:
        source, _, seconds, remark = stated[0]
        notes.append(f"The high-pass filter of {seconds:g} s is that of {source}{remark}.")
    return stated[0].high_pass if stated else None
