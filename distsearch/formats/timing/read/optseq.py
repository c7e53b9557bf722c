"""The paradigm files of optseq2 and FSFAST: one for each run."""

from distsearch.errors import InputError
from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.read import cells
from distsearch.formats.timing.read.cells import Event, Row, as_number, is_missing, rises
from distsearch.formats.timing.read.options import Context
from distsearch.formats.timing.read.runs import Found, in_run_order, rows_of
from distsearch.formats.timing.read.sources import Source


def read(sources: list[Source], context: Context) -> Found:
    runs = [_events(rows_of(source, context.notes)) for source in in_run_order(sources)]
    _check_codes([event for run in runs for event in run])
    return Found("optseq", runs, sources)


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
    for row in rows:
        code = as_number(row.cells[1]) if len(row.cells) > 1 else None
        if code is None or code < 0 or not code.is_integer():
            raise InputError(
                f"{row.place}: the second column is not a condition's id. "
                "An optseq2 row is onset, id (0 for rest), duration, weight and label."
            )
        onset = cells.number(row.cells[0], "onset", row.place)
        if code == 0:
            continue
        # Older files stop after the id or the duration, or have a label and no weight.
        rest = row.cells[2:]
        duration = cells.duration(rest.pop(0), row.place) if rest else None
        weight = 1.0
        if rest and (as_number(rest[0]) is not None or is_missing(rest[0])):
            weight = cells.number(rest.pop(0), "weight", row.place)
        events.append(Event(row.place, onset, duration, " ".join(rest) or f"{code:.0f}", int(code), weight))
    return events


def _check_codes(events: list[Event]) -> None:
    codes: dict[str, int | None] = {}
    for event in events:
        if codes.setdefault(event.condition, event.code) != event.code:
            raise InputError(
                f"{event.place}: {quoted(event.condition)} has id {event.code} here and "
                f"{codes[event.condition]} earlier. Give each label one id."
            )
