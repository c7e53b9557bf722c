"""The pools of pauses and the durations that a trial job writes."""

import math

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import PausePool, ResponseTime
from distsearch.formats.job.schema.trials import JitterSection, ResponseSection


def pool_of(key: str, name: str, given: list[float] | JitterSection, step: float) -> PausePool:
    if isinstance(given, list):
        return PausePool(key, name, tuple(given))
    low, mean, high, step = given.min, given.mean, given.max, round(step, 6)
    if low > high:
        raise InputError(f"{key}: min = {low:g} is above max = {high:g}; swap them")
    if mean is not None and not low <= mean <= high:
        raise InputError(f"{key}: mean = {mean:g} is outside min = {low:g} to max = {high:g}. Choose a mean between")
    if given.law == "uniform":
        if mean is not None and not math.isclose(mean, (low + high) / 2):
            raise InputError(
                f"{key}: a uniform law from {low:g} to {high:g} s has the mean {(low + high) / 2:g}, not {mean:g}. "
                "Remove mean"
            )
        mean = (low + high) / 2
    if mean is None:
        raise InputError(f'{key}: needs a mean, which fixes the run\'s length; or law = "uniform"')
    if mean in (low, high):
        return PausePool(key, name, (mean,))
    pool, top = PausePool(key, name, (), given.law, low, mean, high, step), low + step * int((high - low) / step + 1e-6)
    if mean > top + 1e-9:
        raise InputError(
            f"{key}: in steps of {step:g} s from {low:g} s, the longest pause is {top:g} s, which cannot give a mean "
            f"of {mean:g} s. Set a smaller experiment.time_step"
        )
    return pool


def duration_of(key: str, given: float | ResponseSection) -> float | ResponseTime:
    if not isinstance(given, ResponseSection):
        return float(given)
    if not 0 < given.min < given.mean < given.max:
        raise InputError(
            f"{key}: needs 0 < min < mean < max, and they are {given.min:g}, {given.mean:g} and {given.max:g}"
        )
    widest = math.sqrt((given.mean - given.min) * (given.max - given.mean))
    if given.sd and not widest / 20 <= given.sd <= 0.95 * widest:
        raise InputError(
            f"{key}: with these limits and this mean, sd can be {widest / 20:.3g} to {0.95 * widest:.3g} s, "
            f"and not {given.sd:g}"
        )
    return ResponseTime(given.min, given.mean, given.max, given.sd, given.self_paced)
