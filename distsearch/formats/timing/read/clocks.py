"""Without a job, check that the files' times are seconds from each first scan, and find each run's length."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.events import MOST_SCANS, TIME_SLACK
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.formats.timing.read import bids
from distsearch.formats.timing.read.cells import Event, scaled, shifted
from distsearch.formats.timing.read.options import Reading, for_each_run
from distsearch.formats.timing.times import tail_notes

ASSUMED_TAIL = 8.0  # seconds from the last trial's end to the run's: enough to see the last response's peak
_LONGEST_RUN = 2 * 3600.0
_LONG_WAIT = 90.0  # seconds without a trial that few runs have


def in_seconds_from_first_scan(
    rows: list[list[Event]], shown: Sequence[str], reading: Reading, notes: list[str]
) -> list[list[Event]]:
    if reading.unit is None:
        rows = _from_milliseconds(rows, shown, notes)
    settled = []
    lead = None  # seconds before the first run's first trial
    last = math.inf
    for number, run in enumerate(rows, 1):
        trials = sorted((event for event in run if event.condition in shown), key=lambda event: event.onset)
        start = 0.0
        if trials:
            first = trials[0].onset
            lead = first if lead is None else lead
            if not reading.start and first > max(last, _LONG_WAIT):
                start = first - lead
                notes.append(
                    f"Run {number}: its times go on from the run before, so it is taken to start at {start:g} s, as "
                    "long before its first trial as run 1 does. --start sets it."
                )
            last = trials[-1].onset
            _check_run(number, shifted(trials, start), notes)
        settled.append(shifted(run, start))
    return settled


def _from_milliseconds(rows: list[list[Event]], shown: Sequence[str], notes: list[str]) -> list[list[Event]]:
    """Only where seconds are out of the question: hours of scanning, with minutes between trials."""
    onsets = [np.unique([event.onset for event in run if event.condition in shown]) for run in rows]
    gaps = np.concatenate([np.diff(own) for own in onsets])
    durations = [event.duration for run in rows for event in run if event.duration and event.condition in shown]
    if len(gaps) < 3:
        return rows
    gap, duration = np.median(gaps), np.median(durations or [0])
    late = gap >= 100 and max(np.ptp(own) for own in onsets if len(own)) > _LONGEST_RUN
    long = duration >= 50 if late else duration >= max(100, 25 * gap)
    if late or long:
        what = " and ".join(name for name, large in (("onsets", late), ("durations", long)) if large)
        notes.append(f"The {what} are too large for seconds, and are read as milliseconds. --unit s keeps them.")
    return [scaled(run, 0.001 if late else 1, 0.001 if long else 1) for run in rows]


def _check_run(number: int, trials: list[Event], notes: list[str]) -> None:
    first, span = trials[0], trials[-1].onset - trials[0].onset
    if first.onset > max(600, span) or first.onset < -4 * HRF_SECONDS:
        raise InputError(
            f"{first.place}: the first trial is at {first.onset:g} s, so times do not count from the first scan. "
            "Give that scan's time with --start, or --unit ms."
        )
    if span > _LONGEST_RUN:
        raise InputError(
            f"{trials[-1].place}: the onset {trials[-1].onset:g} is hours into the run. Check it and --unit."
        )
    if len(trials) >= 8 and span < 12:
        raise InputError(
            f"{first.place}: all {len(trials)} onsets lie within {span:g} s. Give seconds from the run's first scan, "
            "not minutes or times within a trial."
        )
    for event in trials:
        if not 0 <= (event.duration or 0) <= (_LONGEST_RUN if len(trials) < 4 else 2 * span + 120):
            raise InputError(
                f"{event.place}: the duration {event.duration:g} is negative or far longer than the run. "
                "Give seconds or n/a, or leave such rows out with --ignore."
            )
    if first.onset > _LONG_WAIT:
        notes.append(
            f"Run {number}: the first trial comes after {first.onset:g} s, which are scored as rest. If times do not "
            "count from the first scan, give --start."
        )
    waits = np.array([event.onset for event in trials[1:]]) - np.maximum.accumulate([e.end for e in trials])[:-1]
    if len(waits) and waits.max() > max(_LONG_WAIT, 4 * np.median(waits)):
        notes.append(
            f"{trials[waits.argmax() + 1].place}: {waits.max():.0f} s without a trial before this one are scored as "
            "rest. If the scanner stopped there, give each run its own file or a run column."
        )


def run_lengths(
    rows: list[list[Event]], trials: list[list[Event]], files: list[Path], tr: float, reading: Reading, notes: list[str]
) -> tuple[list[int], bool]:
    """Each run's scans, and whether they are known or only enough for its `rows`, which include rest."""
    ends = [max((event.end for event in run), default=0.0) for run in trials]
    imaged = [bids.image_scans(path) or 0 for path in files] if len(set(files)) == len(rows) else [0]
    if reading.scans or all(imaged):
        scans = list(for_each_run(reading.scans or tuple(imaged), len(rows), "--scans"))
        if not reading.scans:
            notes.append("The number of scans is from the BOLD images. --scans gives another.")
        for run, count in zip(trials, scans, strict=True):
            if run and run[-1].onset > count * tr + HRF_SECONDS and reading.scans:
                raise InputError(
                    f"{run[-1].place}: the onset {run[-1].onset:g} is far beyond {count} scans of {tr:g} s. "
                    "Check --scans, --tr and --unit."
                )
        notes += tail_notes(ends, [count * tr for count in scans], 0.0)
        return scans, True
    scans = []
    for number, (run, own, end) in enumerate(zip(rows, trials, ends, strict=True), 1):
        if not own:
            raise InputError(f"Run {number} has no trials, so its length is unknown. Leave it out, or give --scans.")
        rested = max((event.end for event in run if event.end < end + _LONG_WAIT), default=end)
        scans.append(math.ceil((max(end + ASSUMED_TAIL, rested) - TIME_SLACK) / tr))
    if not 2 <= min(scans) <= max(scans) <= MOST_SCANS:
        raise InputError(f"--tr: {tr:g} s gives runs of {min(scans)} to {max(scans):,} scans, not 2 to {MOST_SCANS:,}.")
    notes.append(
        f"Each run is assumed to end {ASSUMED_TAIL:g} s after its last trial, or with its last row of rest: "
        f"{', '.join(map(str, scans))} scans. Rest at the end changes the score, so give the true number with --scans."
    )
    return scans, False
