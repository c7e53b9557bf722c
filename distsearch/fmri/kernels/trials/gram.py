"""The expected Gram matrix of a trial design, built whole or changed by a few events at any times.

An event's response is the area under the HRF up to its onset's lag, less that up to its end's. The area is tabulated
as a short power series about nodes that divide the TR, so all the scans that see an edge share one set of powers.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.gram import (
    Sums,
    add_own_products,
    add_products,
    add_pulse,
    add_rows,
    add_tile,
    negated,
    project,
    zero_tile,
)
from distsearch.fmri.kernels.lanes import get, put
from distsearch.fmri.kernels.trials.event_table import (
    DURATION,
    KIND,
    NEW,
    NOW,
    ONSET,
    REGRESSOR,
    RUN,
    WEIGHT,
    EventTable,
    Templates,
    adopt,
    differs,
    lay_out,
    list_changes,
)

ORIGIN, LOW, SEGMENT_RUN, HIGH = 0, 1, 3, 4  # the fields of a segment, with REGRESSOR
SLACK = 1e-9


class HrfTable(NamedTuple):
    areas: np.ndarray  # (shape sets, powers, nodes a scan, scans, 3, lanes)
    powers: int  # that are used: 3 steer a search, and all 6 score a design
    tr: float
    lead: int  # scans of the table before a lag of 0
    response_seconds: float
    scan_start: np.ndarray  # (runs + 1,)
    rhos: np.ndarray  # (noises,)
    basis: np.ndarray  # (noises, scans of all runs, terms): orthonormal whitened drift
    shape_set: np.ndarray  # (blocks,)
    noise: np.ndarray  # (blocks,)


class Segments(NamedTuple):
    """Room to sum neighbouring changes to one regressor, so that they meet the columns once."""

    fields: np.ndarray  # (segments, 5)
    rows: np.ndarray  # (segments, room, 3, lanes): row 0 is the scan at ORIGIN
    drift: np.ndarray  # (segments, terms, 3, lanes)
    latest: np.ndarray  # (regressors,): each one's latest segment


@step
def _add_edge(sampler: HrfTable, areas: np.ndarray, rows: np.ndarray, lag: float, weight: float, impulse: bool) -> None:
    """rows += weight * the area up to lag, lag + TR, ...; or for an impulse its slope, the HRF itself."""
    nodes = areas.shape[1]
    node = int(np.floor(lag * nodes / sampler.tr + 0.5))
    u = lag - node * sampler.tr / nodes
    scan, phase = divmod(node + sampler.lead * nodes, nodes)
    if abs(u) < 1e-8:
        table = areas[1 if impulse else 0, phase]
        for row in range(max(-scan, 0), len(rows)):
            for a in range(3):
                put(rows, (row, a), get(rows, (row, a)) + weight * get(table, (scan + row, a)))
        return
    for k in range(0, sampler.powers, 3):
        x = weight * (u * u if k else 1 / u)  # u^(k - 1), for the two rounds that there are
        x0, x1, x2 = (k * x, (k + 1) * x * u, (k + 2) * x * u * u) if impulse else (x * u, x * u * u, x * u * u * u)
        t0, t1, t2 = areas[k, phase], areas[k + 1, phase], areas[k + 2, phase]
        for row in range(max(-scan, 0), len(rows)):
            for a in range(3):
                at = scan + row, a
                put(rows, (row, a), get(rows, (row, a)) + x0 * get(t0, at) + x1 * get(t1, at) + x2 * get(t2, at))


@step
def _seen(sampler: HrfTable, run: int, event: np.ndarray) -> tuple[int, int, int]:
    """The first scan that sees an event, the one after the last, and that with whitening's one more."""
    run %= len(sampler.scan_start) - 1
    scans = sampler.scan_start[run + 1] - sampler.scan_start[run]
    first = min(int(np.ceil((event[ONSET] - SLACK) / sampler.tr)), scans)
    stop = int(np.ceil((event[ONSET] + event[DURATION] + sampler.response_seconds + SLACK) / sampler.tr))
    return first, min(stop, scans), min(stop + 1, scans)


@kernel
def _add_event(sampler: HrfTable, block: int, rows: np.ndarray, first: int, event: np.ndarray, weight: float) -> None:
    """`rows` are the scans that see it, from `first` on."""
    areas, lag = sampler.areas[sampler.shape_set[block]], first * sampler.tr - event[ONSET]
    for edge in range(2 if event[DURATION] else 1):
        _add_edge(sampler, areas, rows, lag - edge * event[DURATION], (1 - 2 * edge) * weight, event[DURATION] == 0)


@step
def _clear(rows: np.ndarray) -> None:
    for row in range(len(rows)):
        for a in range(3):
            put(rows, (row, a), 0.0)


@kernel
def _whiten(sampler: HrfTable, block: int, run: int, first: int, rows: np.ndarray, drift: np.ndarray) -> None:
    """In place, for scans from `first` on; `drift` gets their coefficients."""
    rho = sampler.rhos[sampler.noise[block]]
    for row in range(len(rows) - 1, 0, -1):
        for a in range(3):
            put(rows, (row, a), get(rows, (row, a)) - rho * get(rows, (row - 1, a)))
    for a in range(3 if first == 0 and len(rows) else 0):
        put(rows, (0, a), np.sqrt(1 - rho * rho) * get(rows, (0, a)))
    start = sampler.scan_start[run % (len(sampler.scan_start) - 1)] + first
    project(sampler.basis[sampler.noise[block]], start, rows, len(rows), drift)


@kernel
def _gather(sampler: HrfTable, segments: Segments, changes: np.ndarray, block: int) -> tuple[int, int]:
    """Sum changes into whitened segments, until those run out: how many changes that took, and how many segments."""
    fields, room = segments.fields, segments.rows.shape[1]
    segments.latest.fill(-1)
    done = used = 0
    while done < len(changes):
        event = changes[done]
        run, q = int(event[RUN]), int(event[REGRESSOR])
        first, stop, end = _seen(sampler, run, event)
        at = segments.latest[q]
        joins = at >= 0 and fields[at, SEGMENT_RUN] == run
        if not (joins and fields[at, ORIGIN] <= first <= fields[at, HIGH] and end <= fields[at, ORIGIN] + room):
            if used == len(fields):
                break
            at, segments.latest[q], used = used, used, used + 1
            fields[at, ORIGIN], fields[at, LOW], fields[at, HIGH] = first - room // 4, first, first
            fields[at, SEGMENT_RUN], fields[at, REGRESSOR] = run, q
        origin, rows = fields[at, ORIGIN], segments.rows[at]
        _clear(rows[first - origin : fields[at, LOW] - origin])
        _clear(rows[fields[at, HIGH] - origin : end - origin])
        fields[at, LOW], fields[at, HIGH] = min(fields[at, LOW], first), max(fields[at, HIGH], end)
        _add_event(sampler, block, rows[first - origin : stop - origin], first, event, event[WEIGHT])
        done += 1
    for at in range(used):
        origin, low = fields[at, ORIGIN], fields[at, LOW]
        rows = segments.rows[at, low - origin : fields[at, HIGH] - origin]
        _whiten(sampler, block, fields[at, SEGMENT_RUN], low, rows, segments.drift[at])
    return done, used


@kernel
def add_segments(
    sampler: HrfTable, sums: Sums, segments: Segments, used: int, held: int, sign: float, block: int
) -> int:
    """Add sign * the segments to the `held` columns and, unless `block` is -1, to its Gram matrix. Returns the rows."""
    columns, drift, terms, total = sums.columns[held], sums.drift[held], sampler.basis.shape[2], 0
    for at in range(used):
        fields = segments.fields[at]
        draw, run = divmod(fields[SEGMENT_RUN], len(sampler.scan_start) - 1)
        rows = segments.rows[at, fields[LOW] - fields[ORIGIN] : fields[HIGH] - fields[ORIGIN]]
        row, q = draw * sampler.basis.shape[1] + sampler.scan_start[run] + fields[LOW], fields[REGRESSOR]
        drift_row, total = fields[SEGMENT_RUN] * terms, total + len(rows)
        if block >= 0:
            add_pulse(columns, drift, sums.gram[block], q, sign, rows, row, segments.drift[at], drift_row)
        else:
            add_rows(columns[q], row, sign, rows, len(rows))
            add_rows(drift[q], drift_row, sign, segments.drift[at], terms)
    return total


@kernel
def add_changes(
    sampler: HrfTable, sums: Sums, segments: Segments, changes: np.ndarray, block: int, sign: float, to_gram: bool
) -> tuple[int, int]:
    """Returns the rows that it went through, and how many segments still hold all of the changes, or else -1."""
    done = total = rounds = 0
    used = np.int64(0)
    while done < len(changes):
        taken, used = _gather(sampler, segments, changes[done:], block)
        total += add_segments(sampler, sums, segments, used, block % len(sums.columns), sign, block if to_gram else -1)
        done, rounds = done + taken, rounds + 1
    return total, int(used) if rounds <= 1 else -1


@kernel
def _add_spread(
    templates: Templates,
    sampler: HrfTable,
    own: Segments,
    events: np.ndarray,
    kind: int,
    run: int,
    block: int,
    sign: float,
    gram: np.ndarray,
) -> None:
    """G += sign * one trial's covariance term: each pair of uncertain parts' product, times their covariance."""
    leader, parts = templates.part_leader[kind], templates.parts[kind]
    for a in range(parts):
        if leader[a] != a:
            continue
        first, stop, end = _seen(sampler, run, events[a])
        own.fields[a, LOW], own.fields[a, HIGH] = first, end
        _clear(own.rows[a, : end - first])
        _add_event(sampler, block, own.rows[a, : stop - first], first, events[a], np.float64(1))
        _whiten(sampler, block, run, first, own.rows[a, : end - first], own.drift[a])
        for b in range(a + 1):
            if leader[b] != b:
                continue
            overlap = min(end, own.fields[b, HIGH]) - first  # parts are in order of onset
            tile = negated(add_products(zero_tile(), own.drift[a], own.drift[b], 0, own.drift.shape[1]))
            tile = add_products(tile, own.rows[a], own.rows[b], first - own.fields[b, LOW], overlap)
            for p in range(a, parts):
                for q in range(b, parts if leader[p] == a else b):
                    factor = templates.covariance[kind, p, q] * events[p, WEIGHT] * events[q, WEIGHT]
                    if leader[q] == b and factor:
                        factor *= sign / 2 if a == b else sign
                        add_tile(gram, int(events[p, REGRESSOR]), int(events[q, REGRESSOR]), factor, tile)


@kernel
def change_spread(
    templates: Templates,
    sampler: HrfTable,
    own: Segments,
    laid: EventTable,
    low: int,
    high: int,
    block: int,
    gram: np.ndarray,
    afresh: bool,
) -> None:
    """Replace the covariance terms of the trials at low..high that differ between the sides."""
    for draw in range(len(templates.paced)):
        for place in range(low, high):
            changed = afresh or laid.genes[NOW, place, KIND] != laid.genes[NEW, place, KIND]
            for part in range(templates.parts[laid.genes[NOW, place, KIND]]):
                changed = changed or differs(laid.events[NOW, draw, place, part], laid.events[NEW, draw, place, part])
            for side in range(NEW if afresh else NOW, 2 if changed else 0):
                events, kind = laid.events[side, draw, place], np.int64(laid.genes[side, place, KIND])
                _add_spread(templates, sampler, own, events, kind, templates.run_of[place], block, 2.0 * side - 1, gram)


@kernel
def build_trial_sums(
    templates: Templates,
    sampler: HrfTable,
    sums: Sums,
    segments: Segments,
    own: Segments,
    laid: EventTable,
    start: int,
    stop: int,
) -> None:
    """Blocks start..stop from nothing, for the genes and tickets that both sides hold."""
    afresh, ends = np.bool_(True), templates.run_start
    for run in range(len(ends) - 1):
        lay_out(templates, laid, ends[run], ends[run + 1])
        adopt(laid, ends[run], ends[run + 1])
    for block in range(start, stop):
        columns, drift = sums.columns[block % len(sums.columns)], sums.drift[block % len(sums.columns)]
        columns.fill(0.0)
        drift.fill(0.0)
        sums.gram[block].fill(0.0)
        for run in range(len(ends) - 1):
            count = list_changes(templates, laid, ends[run], ends[run + 1], np.int64(0), afresh)
            add_changes(sampler, sums, segments, laid.changes[:count], block, np.float64(1), not afresh)
            if len(own.fields):
                change_spread(templates, sampler, own, laid, ends[run], ends[run + 1], block, sums.gram[block], afresh)
        add_own_products(columns, drift, sums.gram[block])
