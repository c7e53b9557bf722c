"""Impulses in a format that has only boxes."""

from dataclasses import replace
from math import isclose

from distsearch.timing.read.steps.cells import Event, Run
from distsearch.timing.times import IMPULSE_SECONDS, seconds_text


def with_impulses(runs: list[Run], notes: list[str]) -> list[Run]:
    """A brief box with an area of 1 is an impulse, as `export` writes it. So are its modulators' boxes."""

    def is_impulse(event: Event) -> bool:
        return 0 < (event.duration or 0) <= IMPULSE_SECONDS and isclose(_area(event), 1, rel_tol=1e-6)

    restored, lengths = [], set()
    for run in runs:
        boxes = {(event.onset, event.duration) for event in run.events if is_impulse(event)}
        lengths |= {length or 0 for _, length in boxes}
        events = [
            replace(event, duration=0.0, weight=1.0 if is_impulse(event) else _area(event))
            if (event.onset, event.duration) in boxes
            else event
            for event in run.events
        ]
        restored.append(replace(run, events=events))
    notes += [
        f"Events of {seconds_text(each)} s with a weight of {1 / each:g} are read as impulses." for each in lengths
    ]
    return restored


def _area(event: Event) -> float:
    return event.weight * (event.duration or 0)
