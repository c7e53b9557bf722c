"""The paradigm files of optseq2 and FSFAST: one for each run."""

import re
from dataclasses import replace
from itertools import takewhile, zip_longest

from distsearch.errors import InputError
from distsearch.timing.read.steps import cells
from distsearch.timing.read.steps.cells import Event, Row, Run, as_number, is_missing, rises
from distsearch.timing.read.steps.conditions import matching_any
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.runs import Found, rows_of
from distsearch.timing.read.steps.sources import Source
from distsearch.wording import quoted


def read(sources: list[Source], context: Context) -> Found:
    rows = [context.in_seconds(_events(rows_of(source, context.notes))) for source in sources]
    nulls = {event.condition for run in rows for event in run if not event.code}
    keeps_null = bool(matching_any(context.reading.keep, {"0", *nulls}))
    names = _names([event for run in rows for event in run if event.code or keeps_null], context.notes)
    runs = []
    for own in rows:
        trials = context.without(own, lambda event: event.code not in names, "rest")
        last = max(own, key=lambda event: event.end, default=None)
        end = last.end if last and not last.code and last.duration else None
        runs.append(Run([replace(e, condition=names[e.code]) for e in trials], end=end, scans_from="the last NULL row"))
    return Found("optseq", runs)


def is_paradigm(rows: list[Row]) -> bool:
    return (
        len(rows) > 1
        and rises([row.cells[0] for row in rows])
        and all(len(row.cells) >= 4 and row.cells[1].isdigit() for row in rows)
        and not any(rises(row.cells) for row in rows)
    )


def _events(rows: list[Row]) -> list[Event]:
    cells.check_decimal_marks((row.place, row.cells[0]) for row in rows)
    events = []
    for row, following in zip_longest(rows, rows[1:]):
        code = as_number(row.cells[1]) if len(row.cells) > 1 else None
        if code is None or code < 0 or not code.is_integer():
            raise InputError(
                f"{row.place}: the second column is not a condition's id. "
                "An optseq2 row is onset, id (0 for rest), duration, weight and label."
            )
        onset = cells.number(row.cells[0], "onset", row.place)
        if row.cells[2:] and row.cells[2][:1].isalpha() and not is_missing(row.cells[2]):
            # mrVista's parfiles have the label here, and then a colour. Each row lasts until the next.
            lasts = cells.number(following.cells[0], "onset", following.place) - onset if following else None
            label = " ".join(takewhile(lambda cell: as_number(cell.strip("[]")) is None, row.cells[2:]))
            events.append(Event(row.place, onset, lasts, label, int(code)))
            continue
        # Older files stop after the id or the duration, or have a label and no weight.
        rest = row.cells[2:]
        duration = cells.optional_number(rest.pop(0), "duration", row.place) if rest else None
        weight = 1.0
        if rest and (as_number(rest[0]) is not None or is_missing(rest[0])):
            weight = cells.number(rest.pop(0), "weight", row.place)
        events.append(Event(row.place, onset, duration, " ".join(rest), int(code), weight))
    return events


def _names(events: list[Event], notes: list[str]) -> dict[int | None, str]:
    """The id decides the condition. Its name is its label, or its labels' first word, unless another id has that."""
    labels: dict[int | None, set[str]] = {}
    for event in events:
        labels.setdefault(event.code, set()).add(event.condition)
    stems = {}
    for code, own in labels.items():
        starts = {re.split(r"[\W\d_]", label)[0] for label in own} if len(own) > 1 else own
        stems[code] = min(starts) if len(starts) == 1 else ""
    names = {code: stem if stem and [*stems.values()].count(stem) == 1 else str(code) for code, stem in stems.items()}
    if renamed := [f"{code} as {quoted(name)}" for code, name in names.items() if labels[code] - {name, ""}]:
        notes.append(f"The ids decide the conditions, and not the labels. Read id {', '.join(renamed[:12])}.")
    return names
