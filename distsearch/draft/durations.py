"""How long an event lasts in a job: always the same, a few planned lengths, or until the participant answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distsearch.draft.behaviour import ANSWERS, option, says
from distsearch.draft.choices import Choices
from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.timing.read.steps.structure import STEADY, TOGETHER
from distsearch.wording import some

MOST_LEVELS = 8  # of a jittered duration
_ROUNDED_LEVELS = 4  # to which one with more is rounded
_LONGEST_REACTION = 3.0  # seconds; above this median, it takes a name or an option to make a response time
_WAITS = frozenset({"delay", "hold", "wait", "anticipation", "maintenance", "retention", "jitter", "isi", "fixation"})

Duration = float | ResponseTime


@dataclass(frozen=True, eq=False)
class Observed:
    """One event of one kind of trial. Arrays have an entry for each trial, with NaN for what the files do not show."""

    conditions: Sequence[str | None]
    durations: np.ndarray
    rooms: np.ndarray  # from its onset to the next

    @property
    def names(self) -> frozenset[str]:
        return frozenset(filter(None, self.conditions))

    @property
    def known(self) -> np.ndarray:
        return self.durations[~np.isnan(self.durations)]


def durations_of(
    own: Observed, others: Sequence[Observed], choices: Choices, most_levels: int
) -> tuple[Sequence[Duration], str | None]:
    """For each trial, and a note with {} for the event's names. `others` are the events of all kinds of trial."""
    names, known = own.names, own.known
    usual = float(np.median(known))
    # Other kinds of trial that have this event show more of its law.
    pooled = np.sort(np.concatenate([other.known for other in others if other is own or names & other.names]))
    levels = np.split(pooled, np.flatnonzero(np.diff(pooled) > STEADY) + 1)
    is_discrete = all(np.ptp(level) <= STEADY for level in levels) and 2 * len(levels) <= len(pooled)
    is_paced = bool(names & choices.response_times) or not names
    is_planned = bool(names & choices.planned) or (any(says(name, _WAITS) for name in names) and not is_paced)

    constant = [round(usual, 2 if np.ptp(known) else 3)] * len(own.durations)
    if np.ptp(known) <= STEADY:
        return constant, None
    is_slight = np.ptp(known) <= max(0.25, 0.1 * usual) and not (is_discrete or is_planned)
    has_few_exceptions = np.mean(np.abs(known - usual) <= STEADY / 2) >= 0.9 and not is_planned
    if not is_paced and (is_slight or has_few_exceptions or _follows_the_outcome(own)):
        return constant, "Durations that vary are set to their median: {}."

    if not (is_planned or (is_discrete and _are_round(levels))):
        is_paced |= usual <= _LONGEST_REACTION or any(says(name, ANSWERS) for name in names)
    if is_paced:
        note = "These last until the participant answers: {}. --planned NAME says otherwise."
        return [_response_time(own)] * len(own.durations), note if names else None
    if not (is_planned or is_discrete):
        raise InputError(
            f"{some(sorted(names))} lasts from {known.min():.3g} to {known.max():.3g} s. If it ends when the "
            f"participant answers, give {option('--response-time', names)}; if you jitter it, "
            f"{option('--planned', names)}."
        )
    centres = np.array([np.median(level) for level in levels])
    how = "kept"
    if not is_discrete or len(levels) > most_levels:
        count = min(most_levels, _ROUNDED_LEVELS)
        tops = np.unique(np.quantile(pooled, np.arange(1, count) / count, method="inverted_cdf"))
        levels = [level for level in np.split(pooled, np.searchsorted(pooled, tops, "right")) if len(level)]
        centres = np.array([level.mean() for level in levels])
        how = f"rounded to {len(levels)} lengths"
    nearest = np.searchsorted([level[-1] for level in levels], np.nan_to_num(own.durations, nan=usual))
    note = f"Jittered durations are {how}, with a kind of trial for each length: {{}}. --response-time says otherwise."
    return centres[nearest].round(2).tolist(), note


def _follows_the_outcome(own: Observed) -> bool:
    conditions = np.array(own.conditions)
    return len(own.names) > 1 and all(np.ptp(own.durations[conditions == name]) <= STEADY for name in own.names)


def _are_round(levels: list[np.ndarray]) -> bool:
    """Whether these lengths are whole numbers of a usual step, or of the shortest, which may be a TR."""
    centres = np.array([np.median(level) for level in levels])
    steps = (0.25, 0.2, 0.3, max(centres[0], 0.25))
    return any(np.abs(centres - np.round(centres / step) * step).max() <= 0.035 for step in steps)


def _response_time(own: Observed) -> ResponseTime:
    known = np.maximum(own.known, 0.02)
    low = math.floor(100 * known.min()) / 100
    mean = round(float(known.mean()), 3)
    high = math.ceil(100 * known.max()) / 100
    widest = math.sqrt((mean - low) * (high - mean))
    deviation = round(float(np.clip(known.std(), widest / 10, 0.9 * widest)), 3)
    has_next = ~np.isnan(own.durations + own.rooms)
    rooms, pauses = own.rooms[has_next], (own.rooms - own.durations)[has_next]
    # Either the next onset is planned, or the pause from the answer to it: whichever scatters less.
    self_paced = len(rooms) and (rooms.min() < high - TOGETHER or _scatter(pauses) < _scatter(rooms))
    return ResponseTime(low, mean, high, deviation, bool(self_paced))


def _scatter(seconds: np.ndarray) -> tuple[int, float]:
    """Times from a list take few values, however far apart those are. Where neither do, the variance decides."""
    values = len(set(np.round(seconds * 20)))
    return min(values, len(seconds) // 2), float(seconds.var())
