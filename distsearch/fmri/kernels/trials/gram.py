"""The expected Gram matrix of a trial design, built whole or changed by a few events at any times.

An event's response is the area under the HRF up to its onset's lag, less that up to its end's. The area is tabulated
as a short power series about nodes that divide the TR, so all the scans that see an edge share one set of powers.
The curves of a time course have corners and need no table: a scan sees one or two of them.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.gram import (
    Sums,
    add_own_products,
    add_pulse,
    add_rows,
    add_tile,
    net_products,
    project,
    tiles_of,
    width_of,
)
from distsearch.fmri.kernels.lanes import get, put, splat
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


class Steps(NamedTuple):
    """The curves of a time course. Under any other analysis there are none."""

    curves: int = 0
    first: float = 0.0  # the lag of the first
    seconds: float = 0.0  # from one to the next
    are_tents: bool = False
    slack: float = 0.0  # of a step


class HrfTable(NamedTuple):
    """The lookup table of responses, with the noise and drift, for each block of scenarios."""

    areas: np.ndarray  # (shape sets, powers, nodes a scan, scans, *columns, lanes)
    powers: int  # that are used: 3 steer a search, and all 6 score a design
    tr: float
    lead: int  # scans of the table before a lag of 0
    response_seconds: float
    scan_start: np.ndarray  # (runs + 1,)
    taps: np.ndarray  # (noises, taps, taps), as `Noise.taps` gives them; one tap if `areas` are whitened already
    basis: np.ndarray  # (noises, scans of all runs, terms): orthonormal whitened drift
    shape_set: np.ndarray  # (blocks,)
    noise: np.ndarray  # (blocks,)
    steps: Steps


class Segments(NamedTuple):
    """Room to sum neighbouring changes to one regressor, so that they meet the columns once."""

    fields: np.ndarray  # (segments, 5)
    rows: np.ndarray  # (segments, room, *columns, lanes): row 0 is the scan at ORIGIN
    drift: np.ndarray  # (segments, terms, *columns, lanes)
    latest: np.ndarray  # (regressors,): each one's latest segment


@step
def _add_edge(hrf: HrfTable, areas: np.ndarray, rows: np.ndarray, lag: float, weight: float, impulse: bool) -> None:
    """rows += weight * the area up to lag, lag + TR, ...; or for an impulse its slope, the HRF itself."""
    nodes = areas.shape[1]
    node = int(np.floor(lag * nodes / hrf.tr + 0.5))
    u = lag - node * hrf.tr / nodes
    scan, phase = divmod(node + hrf.lead * nodes, nodes)
    shift, stop = scan * width_of(rows), len(rows) * width_of(rows)
    if abs(u) < 1e-8:
        series = areas[1 if impulse else 0, phase]
        for at in range(max(-shift, 0), stop):
            put(rows, at, get(rows, at) + weight * get(series, shift + at))
        return
    for k in range(0, hrf.powers, 3):
        x = weight * (u * u if k else 1 / u)  # u^(k - 1), for the two rounds that there are
        x0, x1, x2 = (k * x, (k + 1) * x * u, (k + 2) * x * u * u) if impulse else (x * u, x * u * u, x * u * u * u)
        t0, t1, t2 = areas[k, phase], areas[k + 1, phase], areas[k + 2, phase]
        for at in range(max(-shift, 0), stop):
            lagged = shift + at
            put(rows, at, get(rows, at) + x0 * get(t0, lagged) + x1 * get(t1, lagged) + x2 * get(t2, lagged))


@step
def _add_steps(steps: Steps, tr: float, rows: np.ndarray, lag: float, weight: float) -> None:
    """rows += weight * a time course's curves at lag, lag + TR, ..."""
    if rows.ndim == 2:
        first = rows.shape[1] - steps.curves - steps.curves % 2
        for row in range(len(rows)):
            position = (lag + row * tr - steps.first) / steps.seconds
            curve = int(np.floor(position + steps.slack))
            late = position - curve if steps.are_tents and position - curve > steps.slack else 0.0
            if 0 <= curve < steps.curves - (late > 0):
                rows[row, first + curve] += weight * (1 - late)
                if late:
                    rows[row, first + curve + 1] += weight * late


@step
def _seen(hrf: HrfTable, run: int, event: np.ndarray) -> tuple[int, int, int]:
    """The first scan that sees an event, the one after the last, and that with those that whitening adds."""
    run %= len(hrf.scan_start) - 1
    scans = hrf.scan_start[run + 1] - hrf.scan_start[run]
    first = min(max(int(np.ceil((event[ONSET] + hrf.steps.first - SLACK) / hrf.tr)), 0), scans)
    end = event[ONSET] + (0.0 if hrf.steps.curves else event[DURATION])
    stop = int(np.ceil((end + hrf.response_seconds + SLACK) / hrf.tr))
    return first, min(stop, scans), min(stop + hrf.taps.shape[1] - 1, scans)


@kernel
def _add_event(hrf: HrfTable, block: int, rows: np.ndarray, first: int, event: np.ndarray, weight: float) -> None:
    """rows += weight * an event's response, for the scans that see it from `first` on."""
    lag = first * hrf.tr - event[ONSET]
    if hrf.steps.curves:
        _add_steps(hrf.steps, hrf.tr, rows, lag, weight)
        return
    areas = hrf.areas[hrf.shape_set[block]]
    for edge, sign in ((0, 1.0), (1, -1.0)):  # its onset and its end
        _add_edge(hrf, areas, rows, lag - edge * event[DURATION], sign * weight, event[DURATION] == 0)
        if event[DURATION] == 0:
            break


@step
def _clear(rows: np.ndarray) -> None:
    for at in range(len(rows) * width_of(rows)):
        put(rows, at, 0.0)


@kernel
def _whiten(hrf: HrfTable, block: int, run: int, first: int, rows: np.ndarray, drift: np.ndarray) -> None:
    """Whiten in place the scans of a run from `first` on; `drift` gets their drift coefficients."""
    taps = hrf.taps[hrf.noise[block]]
    width = width_of(rows)
    if len(taps) > 1:
        for row in range(len(rows) - 1, -1, -1):
            weights = taps[min(first + row, len(taps) - 1)]
            for at in range(row * width, (row + 1) * width):
                total = splat(0.0)
                for lag in range(min(row + 1, len(taps))):
                    total += weights[lag] * get(rows, at - lag * width)
                put(rows, at, total)
    start = hrf.scan_start[run % (len(hrf.scan_start) - 1)] + first
    project(hrf.basis[hrf.noise[block]], start, rows, len(rows), drift)


@kernel
def _gather(hrf: HrfTable, segments: Segments, changes: np.ndarray, block: int) -> tuple[int, int]:
    """Sum changes into whitened segments, until those run out: how many changes that took, and how many segments."""
    fields, room = segments.fields, segments.rows.shape[1]
    segments.latest.fill(-1)
    done = used = 0
    while done < len(changes):
        event = changes[done]
        run, q = int(event[RUN]), int(event[REGRESSOR])
        first, stop, end = _seen(hrf, run, event)
        at = segments.latest[q]
        joins = at >= 0 and fields[at, SEGMENT_RUN] == run
        if not (joins and fields[at, ORIGIN] <= first <= fields[at, HIGH] and end <= fields[at, ORIGIN] + room):
            if used == len(fields):
                break
            at = segments.latest[q] = used
            used += 1
            fields[at, ORIGIN], fields[at, LOW], fields[at, HIGH] = first - room // 4, first, first
            fields[at, SEGMENT_RUN], fields[at, REGRESSOR] = run, q
        origin, rows = fields[at, ORIGIN], segments.rows[at]
        _clear(rows[first - origin : fields[at, LOW] - origin])
        _clear(rows[fields[at, HIGH] - origin : end - origin])
        fields[at, LOW], fields[at, HIGH] = min(fields[at, LOW], first), max(fields[at, HIGH], end)
        _add_event(hrf, block, rows[first - origin : stop - origin], first, event, event[WEIGHT])
        done += 1
    for at in range(used):
        origin, low = fields[at, ORIGIN], fields[at, LOW]
        rows = segments.rows[at, low - origin : fields[at, HIGH] - origin]
        _whiten(hrf, block, fields[at, SEGMENT_RUN], low, rows, segments.drift[at])
    return done, used


@kernel
def add_segments(hrf: HrfTable, sums: Sums, segments: Segments, used: int, held: int, sign: float, block: int) -> int:
    """Add sign * the segments to the `held` columns and, unless `block` is -1, to its Gram matrix. Returns the rows."""
    columns, drift = sums.columns[held], sums.drift[held]
    terms = hrf.basis.shape[2]
    total = 0
    for at in range(used):
        fields = segments.fields[at]
        draw, run = divmod(fields[SEGMENT_RUN], len(hrf.scan_start) - 1)
        rows = segments.rows[at, fields[LOW] - fields[ORIGIN] : fields[HIGH] - fields[ORIGIN]]
        q = fields[REGRESSOR]
        row = draw * hrf.basis.shape[1] + hrf.scan_start[run] + fields[LOW]
        drift_row = fields[SEGMENT_RUN] * terms
        total += len(rows)
        if block >= 0:
            add_pulse(columns, drift, sums.gram[block], q, sign, rows, row, segments.drift[at], drift_row)
        else:
            add_rows(columns[q], row, sign, rows, len(rows))
            add_rows(drift[q], drift_row, sign, segments.drift[at], terms)
    return total


@kernel
def add_changes(
    hrf: HrfTable, sums: Sums, segments: Segments, changes: np.ndarray, block: int, sign: float, to_gram: bool
) -> tuple[int, int]:
    """Add sign * changes to the sums. Returns the rows touched, and how many segments hold all of them, or -1."""
    done = total = rounds = used = 0
    while done < len(changes):
        taken, used = _gather(hrf, segments, changes[done:], block)
        total += add_segments(hrf, sums, segments, used, block % len(sums.columns), sign, block if to_gram else -1)
        done += taken
        rounds += 1
    return total, int(used) if rounds <= 1 else -1


@kernel
def _add_covariance(
    templates: Templates,
    hrf: HrfTable,
    uncertain: Segments,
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
        first, stop, end = _seen(hrf, run, events[a])
        uncertain.fields[a, LOW], uncertain.fields[a, HIGH] = first, end
        _clear(uncertain.rows[a, : end - first])
        _add_event(hrf, block, uncertain.rows[a, : stop - first], first, events[a], 1.0)
        _whiten(hrf, block, run, first, uncertain.rows[a, : end - first], uncertain.drift[a])
        for b in range(a + 1):
            if leader[b] != b:
                continue
            overlap = min(end, uncertain.fields[b, HIGH]) - first  # parts are in order of onset
            start = first - uncertain.fields[b, LOW]
            for at in range(tiles_of(gram)):
                rows, drift = uncertain.rows, uncertain.drift
                tile = net_products(rows[a], rows[b], start, overlap, drift[a], drift[b], at)
                for p in range(a, parts):
                    if leader[p] != a:
                        continue
                    for q in range(b, parts):
                        factor = templates.covariance[kind, p, q] * events[p, WEIGHT] * events[q, WEIGHT]
                        if leader[q] == b and factor:
                            factor *= sign / 2 if a == b else sign
                            add_tile(gram, int(events[p, REGRESSOR]), int(events[q, REGRESSOR]), factor, tile, at)


@kernel
def change_covariances(
    templates: Templates,
    hrf: HrfTable,
    uncertain: Segments,
    table: EventTable,
    low: int,
    high: int,
    block: int,
    gram: np.ndarray,
    afresh: bool,
) -> None:
    """Replace the covariance terms of the trials at low..high that differ between the sides."""
    for draw in range(len(templates.paced)):
        for trial in range(low, high):
            changed = afresh or table.genes[NOW, trial, KIND] != table.genes[NEW, trial, KIND]
            for part in range(templates.parts[table.genes[NOW, trial, KIND]]):
                changed = changed or differs(table.events[NOW, draw, trial, part], table.events[NEW, draw, trial, part])
            if not changed:
                continue
            for side in range(NEW if afresh else NOW, 2):
                events, kind = table.events[side, draw, trial], np.int64(table.genes[side, trial, KIND])
                _add_covariance(
                    templates, hrf, uncertain, events, kind, templates.run_of[trial], block, 2.0 * side - 1, gram
                )


@kernel
def build_trial_sums(
    templates: Templates,
    hrf: HrfTable,
    sums: Sums,
    segments: Segments,
    uncertain: Segments,
    table: EventTable,
    start: int,
    stop: int,
) -> None:
    """Compute blocks start..stop from nothing, for the genes and draw indices that both sides hold."""
    afresh = True
    ends = templates.run_start
    for run in range(len(ends) - 1):
        lay_out(templates, table, ends[run], ends[run + 1])
        adopt(table, ends[run], ends[run + 1])
    for block in range(start, stop):
        columns, drift = sums.columns[block % len(sums.columns)], sums.drift[block % len(sums.columns)]
        columns.fill(0.0)
        drift.fill(0.0)
        sums.gram[block].fill(0.0)
        for run in range(len(ends) - 1):
            count = list_changes(templates, table, ends[run], ends[run + 1], 0, afresh)
            add_changes(hrf, sums, segments, table.changes[:count], block, 1.0, not afresh)
            if len(uncertain.fields):
                change_covariances(
                    templates, hrf, uncertain, table, ends[run], ends[run + 1], block, sums.gram[block], afresh
                )
        add_own_products(columns, drift, sums.gram[block])
