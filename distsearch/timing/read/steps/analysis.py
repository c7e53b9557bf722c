"""The analysis that a design.fsf or an SPM.mat holds beside its events."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from distsearch.errors import InputError


class StatedAnalysis(NamedTuple):
    source: str
    model: str | None  # as --model names it; None where that offers no such response
    high_pass: float | None  # the period of the cosine filter that is like the file's own
    remark: str = ""  # on how that period follows from the file's
    lags: tuple[float, int] | None = None  # of a finite impulse response: its seconds, and its number of steps
    unmet: tuple[str, ...] = ()  # what the file fits and `model` does not; there is some wherever that is None


def model_keys_of(stated: Sequence[StatedAnalysis], notes: list[str]) -> dict[str, Any]:
    """The files' model as keys of [analysis], for when no option gives one. It is empty if they have none."""
    if other := next((each for each in stated if (each.model, each.lags) != (stated[0].model, stated[0].lags)), None):
        raise InputError(f"{stated[0].source} and {other.source} fit different responses. Choose one with --model.")
    keys: dict[str, Any] = {"model": stated[0].model} if stated and stated[0].model else {}
    if inexact := next((each for each in stated if each.unmet), None):
        notes.append(
            f"{inexact.source} fits {', and '.join(inexact.unmet)}. That is not applied: the figures are for the "
            f"{f'model {inexact.model!r}' if keys else 'default model'}. Choose another with --model."
        )
    elif keys and stated[0].lags:
        seconds, steps = stated[0].lags
        keys |= {"window": [0.0, seconds], "step": seconds / steps}
        notes.append(
            f"The model 'fir', with {steps} steps in {seconds:g} s, is that of {stated[0].source}. It ignores "
            "durations, so the figures hold for SPM's own only if those are 0."
        )
    elif keys:
        notes.append(f"The model {stated[0].model!r} is that of {stated[0].source}.")
    return keys


def high_pass_of(stated: Sequence[StatedAnalysis], notes: list[str]) -> float | None:
    """The files' filter, for when no option gives one."""
    if other := next((each for each in stated if each.high_pass != stated[0].high_pass), None):
        raise InputError(f"{stated[0].source} and {other.source} have different filters. Choose one with --high-pass.")
    if stated and stated[0].high_pass:
        source, _, seconds, remark, *_ = stated[0]
        notes.append(f"The high-pass filter of {seconds:g} s is that of {source}{remark}.")
    return stated[0].high_pass if stated else None
