"""Counterbalancing: which rows of values each participant sees in which kind of trial and run, and how runs open.

The aim is that after any number of participants, each row has met each kind and each run as often as every other row,
to within one. Cyclic shifts, as in a Latin square, give that for regular counts. For others it is an equitable edge
colouring, which is approached as de Werra's is: two colours at a time, each pair by a minimum-cost flow.
"""

import math
from collections.abc import Iterator
from itertools import combinations, count

import numpy as np

RUN, KIND = range(2)
TRADING_ROWS, MOST_TRADES = 256, 100
MOST_SHOWINGS = 20_000_000  # in a rotation
MOST_FLOWS = 400
MOST_EDGES = 300_000  # in all flows together: some seconds. Beyond that, rows may be uneven by two within a rotation


class RowRotation:
    """One pool's rows for each participant. Every whole rotation puts the rows into its lists anew."""

    def __init__(self, cells: np.ndarray, weights: np.ndarray, seed: tuple[int, ...], spread: bool = False) -> None:
        """`cells` is (runs, kinds), the numbers of trials; `weights` is (rows, modulators)."""
        self._cells = cells
        self._weights = weights
        self._seed = seed
        self._plan = rotation(cells, len(weights), spread)
        self._latest = 0  # the participant whom the next two are for
        self._lists = np.zeros(len(weights), dtype=np.int64)
        self._met = np.zeros((len(weights), sum(cells.shape)), dtype=np.int64)

    def shown(self, participant: int) -> np.ndarray:
        """(rows, runs, kinds): how often each row is shown there. Participants count from 1."""
        turn, position = divmod(participant - 1, len(self._plan))
        if not participant - position <= self._latest <= participant:
            rows = np.random.default_rng([*self._seed, turn]).permutation(len(self._weights))
            self._lists = rows % self._plan.shape[1]
            self._met[:] = 0
            self._latest = participant - position - 1
        for number in range(self._latest + 1, participant + 1) if self._weights.size else ():
            self._trade_lists(number)
            self._met += _margins(self._shown(number))
        self._latest = participant
        return self._shown(participant)

    def _shown(self, participant: int) -> np.ndarray:
        rows = len(self._lists)
        showings = self._plan[(participant - 1) % len(self._plan), self._lists]
        shown = np.tile(self._cells // rows, (rows, 1, 1))
        np.add.at(shown, (np.arange(rows)[:, None], showings[..., RUN], showings[..., KIND]), 1)
        return shown

    def _trade_lists(self, participant: int) -> None:
        """Let rows that have met the same so far trade lists, while that evens out the modulators' sums.

        Otherwise a modulator would tell the kind of trial, which no order could mend.
        """
        margins = _margins(self._shown(participant))
        margins = margins - margins.mean(axis=0)
        some = np.random.default_rng([*self._seed, participant]).permutation(len(margins))[:TRADING_ROWS]
        histories = np.unique(self._met[some], axis=0, return_inverse=True)[1].ravel()
        may_trade = histories[:, None] == histories
        distances = _squared_distances(self._weights[some])
        for _ in range(MOST_TRADES):
            pull = margins[some] @ (margins.T @ self._weights) @ self._weights[some].T
            changes = 2 * (pull + pull.T - np.diag(pull) - np.diag(pull)[:, None])
            changes += distances * _squared_distances(margins[some])
            changes = (changes * may_trade).round(6)  # so that every machine settles ties alike
            if changes.min() >= 0:
                break
            pair = some[list(np.unravel_index(changes.argmin(), changes.shape))]
            margins[pair] = margins[pair[::-1]]
            self._lists[pair] = self._lists[pair[::-1]]


def _margins(shown: np.ndarray) -> np.ndarray:
    """(rows, runs + kinds)."""
    return np.hstack([shown.sum(axis=2), shown.sum(axis=1)])


def _squared_distances(points: np.ndarray) -> np.ndarray:
    lengths = (points**2).sum(axis=1)
    return lengths[:, None] + lengths - 2 * points @ points.T


def rotation_period(cells: np.ndarray, rows: int) -> int:
    """The fewest participants after whom every row has met each kind and each run exactly its share of times."""
    return rows // math.gcd(rows, *_margins(cells[None]).ravel().tolist())


def rotation_size(cells: np.ndarray, rows: int) -> int:
    """About how many showings `rotation` has to list."""
    spare = cells % rows
    return rows * int(spare.sum()) // math.gcd(rows, *spare.ravel().tolist()) ** 2


def rotation(cells: np.ndarray, rows: int, spread: bool = False) -> np.ndarray:
    """One whole rotation, after which every row has met every kind and every run equally often.

    cells: (runs, kinds), the numbers of trials, whose sum the rows divide.
    spread: whether each run of each participant must show all rows equally often, to within one.
    Returns (participants, lists, showings, 2): the RUN and KIND of each showing. A list is as many rows as go
    together. Showings that every row has anyway, `cells // rows`, are left out.
    """
    spare = cells % rows
    together = math.gcd(rows, *spare.ravel().tolist())
    plan = _shifted(spare // together, rows // together)
    if spread and any(np.ptp((plan[..., RUN] == run).sum(axis=2), axis=1).max() > 1 for run in range(len(cells))):
        plan = _dealt_round(spare // together, rows // together)
    rng = np.random.default_rng(0)
    edges = 0
    for _ in range(MOST_FLOWS if plan[..., RUN].size <= MOST_EDGES else 0):
        pairs = [(axis, *pair) for axis in (KIND, RUN) for pair in _uneven_pairs(plan, axis, cells.shape[axis])]
        if not pairs or edges > MOST_EDGES:
            break
        edges += _recolour(plan, *pairs[rng.integers(len(pairs))], rng, spread)
    return plan


def _spread(counts: np.ndarray) -> np.ndarray:
    """Each index `counts` times, at intervals that are as even as can be."""
    times = np.concatenate([(np.arange(each) + 0.5) / each for each in counts])
    return np.repeat(np.arange(len(counts)), counts)[np.argsort(times, kind="stable")]


def _shifted(cells: np.ndarray, lists: int) -> np.ndarray:
    """Each list takes the next stretch of a cycle of all trials. Runs that are alike shift on a cycle of their own."""
    runs = len(cells)
    if (cells == cells[0]).all() and lists % runs == 0:
        kinds = _spread(cells[0]).reshape(lists // runs, -1)
        participant, run, stretch = np.ogrid[: math.lcm(runs, len(kinds)), :runs, : len(kinds)]
        both = np.broadcast_arrays(((run + participant) % runs)[..., None], kinds[(stretch + participant) % len(kinds)])
        return np.stack(both, axis=-1).reshape(len(participant), lists, kinds.shape[1], 2).astype(np.int8)
    kinds = _spread(cells.sum(axis=0))
    cycle = np.column_stack([kinds, kinds]).astype(np.int8)
    for kind, counts in enumerate(cells.T):
        cycle[kinds == kind, RUN] = np.roll(_spread(counts), -kind)
    return cycle.reshape(lists, len(cycle) // lists, 2)[np.add.outer(np.arange(lists), np.arange(lists)) % lists]


def _dealt_round(cells: np.ndarray, lists: int) -> np.ndarray:
    """The trials, run after run, go round the lists like cards. Each participant's deal starts one list further on."""
    trials = np.array(
        [(run, kind) for run, own in enumerate(cells) for kind in np.repeat(range(len(own)), own)], np.int8
    )
    hands = trials.reshape(-1, lists, 2).swapaxes(0, 1)
    return hands[np.add.outer(np.arange(lists), np.arange(lists)) % lists]


def _met(plan: np.ndarray, axis: int, colour: int) -> np.ndarray:
    """(participants, lists): how often each list has met one run or kind so far."""
    return (plan[..., axis] == colour).sum(axis=2).cumsum(axis=0)


def _uneven_pairs(plan: np.ndarray, axis: int, colours: int) -> list[tuple[int, int]]:
    uneven = {colour for colour in range(colours) if np.ptp(_met(plan, axis, colour), axis=1).max() > 1}
    used = np.unique(plan[0, ..., axis]).tolist()
    return [pair for pair in combinations(used, 2) if uneven.intersection(pair)]


def _recolour(plan: np.ndarray, axis: int, first: int, second: int, rng: np.random.Generator, spread: bool) -> int:
    """Share the showings in two runs (or kinds) anew between them, in place, and return how many those are.

    Each participant's counts and each list's totals stay. The linear program is a network flow, so its solution is
    whole. It minimises the squares of the lists' running counts, with a little noise to get off plateaus.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    where = np.nonzero(np.isin(plan[..., axis], (first, second)))
    participant, which, _ = where
    edges = len(participant)
    was_first = plan[(*where, axis)] == first
    one, other = _met(plan, axis, first), _met(plan, axis, second)
    ideal = ((one + other + (one - other).mean(axis=1, keepdims=True)) / 2)[:-1].ravel()
    below = np.floor(ideal)
    fraction = ideal - below

    # A running count is `below`, plus up to one, plus any excess, less any lack.
    step = np.ravel_multi_index((participant, which), one.shape)
    cell = np.unique(participant * 256 + plan[(*where, 1 - axis)], return_inverse=True)[1]
    of_steps = sparse.csr_array((np.ones(edges), (step, np.arange(edges))), shape=(one.size, edges))
    of_cells = sparse.csr_array((np.ones(edges), (cell, np.arange(edges))))
    growth = sparse.eye(one.size, len(ideal), -one.shape[1]) - sparse.eye(one.size, len(ideal))
    steps = np.diff(np.vstack([below.reshape(-1, one.shape[1]), one[-1]]), axis=0, prepend=0).ravel()
    limits = {}
    if spread and axis == RUN:
        least, most = _even_shares(plan, first, second)
        shares = sparse.hstack([of_steps, sparse.csr_array((one.size, 3 * len(ideal)))])
        limits = {"A_ub": sparse.vstack([shares, -shares]), "b_ub": np.concatenate([most, -least])}
    solution = linprog(
        np.concatenate([rng.random(edges) / 10, 1 - 2 * fraction, 3 - 2 * fraction, 1 + 2 * fraction]),
        A_eq=sparse.bmat([[of_steps, growth, growth, -growth], [of_cells, None, None, None]]),
        b_eq=np.concatenate([steps, of_cells @ was_first]),
        bounds=[(0, 1)] * (edges + len(ideal)) + [(0, None)] * (2 * len(ideal)),
        method="highs-ds",
        **limits,
    )
    plan[..., axis][where] = np.where(solution.x[:edges] > 0.5, first, second)
    return edges


def _even_shares(plan: np.ndarray, first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
    """For each participant and list, the fewest and most showings in the first run that keep both runs even."""
    one, other = ((plan[..., RUN] == run).sum(axis=2) for run in (first, second))
    mean, other_mean, both = one[0].mean(), other[0].mean(), (one + other).ravel()
    return np.maximum(np.floor(mean), both - np.ceil(other_mean)), np.minimum(
        np.ceil(mean), both - np.floor(other_mean)
    )


def _in_turn(kinds: np.ndarray, runs: int) -> Iterator[np.ndarray]:
    """Even within each run, and over all runs together."""
    for participant in count():
        turns = participant * runs + np.arange(runs)
        yield kinds[(turns + turns // math.lcm(runs, len(kinds))) % len(kinds)]


def openings(shares: np.ndarray) -> Iterator[np.ndarray]:
    """For one participant after another, the kind that opens each run, by the quota method of apportionment.

    shares: (runs, kinds), whole numbers in the proportions in which the kinds are to open each run.
    """
    if np.ptp(shares[shares > 0]) == 0 and (shares == shares[0]).all():
        yield from _in_turn(np.flatnonzero(shares[0]), len(shares))
    opened = np.zeros_like(shares)
    for participant in count(1):
        kinds = np.zeros(len(shares), dtype=np.int64)
        for run, own in enumerate(shares):
            may_open = np.flatnonzero(opened[run] * own.sum() < participant * own)
            due = -(-(opened[run, may_open] + 1) * own.sum() // own[may_open])
            over_all_runs = (opened[:, may_open].sum(axis=0) + 0.5) / shares[:, may_open].sum(axis=0)
            kinds[run] = may_open[np.lexsort((over_all_runs, due))[0]]
            opened[run, kinds[run]] += 1
        yield kinds
