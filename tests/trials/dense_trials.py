"""A trial design's expected Gram matrix and pattern sums, from its job and its design.tsv alone.

Every trial's every case is written out as whole columns. It shares no code with the product.
"""

import csv
from itertools import chain, combinations, groupby, pairwise, product, repeat

import dense
import numpy as np
from scipy.stats import beta

TIME_NODES = 16


def listed(value):
    return value if isinstance(value, list) else [value]


def read(text):
    """Runs of trials of rows, a cue's row being a trial of its own."""
    runs = groupby(csv.DictReader(text.splitlines(), delimiter="\t"), lambda row: row["run"])
    return [[list(rows) for _, rows in groupby(run, lambda row: row["trial"])] for _, run in runs]


def kinds(job):
    """For each name: its group, its levels, and its index in the group."""
    found = {}
    for group in job["trials"]:
        factors = group["names"] if isinstance(group["names"], dict) else {"trial": listed(group["names"])}
        for index, levels in enumerate(product(*factors.values())):
            found["_".join(levels)] = group, dict(zip(factors, levels, strict=True)), index
    return found


def law(duration):
    share = (duration["mean"] - duration["min"]) / (duration["max"] - duration["min"])
    return beta(6 * share, 6 * (1 - share), duration["min"], duration["max"] - duration["min"])


def _durations(row, event):
    """(seconds, chance), by a Gauss-Legendre rule in a variable that smooths the density's ends."""
    if not isinstance(given := event.get("duration"), dict):
        return [(float(row["duration"]), 1.0)]
    if given.get("self_paced"):  # the row then holds one participant's
        return [(float(row["duration"]), 1.0)]
    nodes, weights = np.polynomial.legendre.leggauss(TIME_NODES)
    seconds = given["min"] + (given["max"] - given["min"]) * (1 + np.sin(np.pi / 2 * nodes)) / 2
    chances = weights * np.cos(np.pi / 2 * nodes) * law(given).pdf(seconds)
    return list(zip(seconds, chances / chances.sum(), strict=True))


def _cases(job, rows, previous):
    """(chance, [(regressor, onset, duration, weight)]) for all that a trial may turn out to be."""
    name = rows[0]["trial_name"]
    group, levels, index = kinds(job)[name]
    side = job["experiment"].get("switch_between", "trial")
    switched = previous and kinds(job)[previous][1].get(side) != levels.get(side)
    events = group.get("events", [{"name": "{trial}", "duration": group.get("duration")}])
    for (outcome, chance), *times in product(group.get("outcomes", {"": 1}).items(), *map(_durations, rows, events)):
        words, loads = levels | {"trial": name, "outcome": outcome, "switch": "switch" if switched else "repeat"}, []
        for row, event, (seconds, _) in zip(rows, events, times, strict=True):
            weights = {"": 1.0} if "name" in event else {}
            for column in listed(event.get("modulators", [])):
                values = np.array(
                    (group.get("values", {}) | group.get("kind_values", {}) | group.get("matrices", {}))[column], float
                )
                values = (values - values.mean()) / values.std()
                if column in group.get("kind_values", {}):
                    weights[f"_by_{column}"] = values[index]
                elif values.ndim == 1:
                    weights[f"_by_{column}"] = values[int(row["row"]) - 1]
                elif previous:
                    weights[f"_by_{column}"] = values[kinds(job)[previous][2], index]
            loads += [
                (event["name"].format(**words) + end, float(row["onset"]), seconds, w) for end, w in weights.items()
            ]
        yield chance * np.prod([odds for _, odds in times]), loads


def _end(row):
    return float(row["onset"]) + float(row["duration"]) + float(row["pause"])


def _certain(job, run):
    """Cues and sustained events."""
    loads = [(r["event"], float(r["onset"]), float(r["duration"]), 1.0) for r, *_ in run if r["trial"] == "n/a"]
    trials = [rows for rows in run if rows[0]["trial"] != "n/a"]
    for name in job["experiment"]["blocks"] if "blocks" in job else []:
        block = job["blocks"][name]
        own, trials = trials[: sum(block["trials"].values())], trials[sum(block["trials"].values()) :]
        if "sustained" in block:
            start = float(own[0][0]["onset"])
            loads.append((block["sustained"].format(block=name), start, _end(own[-1][-1]) - start, 1.0))
    return loads


def gram(job, model, runs, rho, shape, scans=None, reference=dense, curves=3):
    """`reference` gives the noise's `residual_precision` and the `response` with its curves."""
    names, tr = model.experiment.conditions, job["experiment"]["tr"]
    total = np.zeros((curves * len(names),) * 2)
    for run in runs:
        count = scans or int(np.ceil((_end(run[-1][-1]) + job["experiment"].get("lead_out", 0)) / tr - 1e-6))
        precision, known = reference.residual_precision(model, rho, count), {}

        def columns(loads, count=count, known=known):
            out = np.zeros((count, len(names), curves))
            for name, onset, seconds, weight in loads:
                if (onset, seconds) not in known:
                    known[onset, seconds] = reference.response(model, tr * np.arange(count) - onset, seconds, shape)
                out[:, names.index(name)] += weight * known[onset, seconds]
            return out.reshape(count, -1)

        mean, previous = columns(_certain(job, run)), None
        for rows in (rows for rows in run if rows[0]["trial"] != "n/a"):
            cases = [(chance, columns(loads)) for chance, loads in _cases(job, rows, previous)]
            own, previous = sum(chance * x for chance, x in cases), rows[0]["trial_name"]
            total += sum(chance * (x - own).T @ precision @ (x - own) for chance, x in cases)
            mean += own
        total += mean.T @ precision @ mean
    return total


def phi(model, matrix, theta):
    types = len(theta)
    mixing = np.zeros((types, 3, types + 2))
    mixing[range(types), 0, range(types)], mixing[:, 1, -2], mixing[:, 2, -1] = 1, theta, theta
    whole = mixing.reshape(3 * types, -1).T @ matrix @ mixing.reshape(3 * types, -1)
    cross = whole[:types, types:]
    return dense.criterion(model, whole[:types, :types] - cross @ np.linalg.pinv(whole[types:, types:]) @ cross.T)


def pattern_sums(size, orders, series, pools=0, views=(), rare=()):
    """Each test's sums, by loops. A series has, for each run, a centred number or None for every trial.

    A view gives each kind a label, and each of `rare` is a set of kinds whose gaps are tested.
    """

    def tally(items, length):
        out = np.zeros(length)
        for cell, amount in items:
            out[cell] += amount
        return out

    def back(runs, combine, lags):
        return np.array(
            [sum(combine(a, b) for run in runs for a, b in zip(run, run[lag:], strict=False)) for lag in lags]
        )

    def stretches(run, period):
        return [len(list(same)) for equal, same in groupby(map(int.__eq__, run, run[period:])) if equal]

    sums = [tally(((a * size + b, 1) for run in orders for a, b in pairwise(run)), size**2)]
    triples = (three for run in orders for three in zip(run, run[1:], run[2:], strict=False))
    sums += [tally((((a * size + b) * size + c, 1) for a, b, c in triples), size**3)]
    sums += [back(orders, int.__eq__, lags) for lags in ([1], [2], [3], [4], range(5, 17))]
    sums += [tally(((min(len(list(streak)), 5), 1) for run in orders for _, streak in groupby(run)), 6)]
    sums += [np.array([max([0] + [n for run in orders for period in range(2, 9) for n in stretches(run, period)])])]
    sums += [tally(((k, x) for run in orders for k, x in zip(run, np.linspace(-1, 1, len(run)), strict=True)), size)]
    seen = [[[view[kind] for kind in run] for run in orders] for view in views]
    for view, labels in zip(views, seen, strict=True):
        of_labels = pattern_sums(max(view) + 1, labels, [])
        sums += of_labels[:8] + of_labels[9:]  # all but the longest cycle
    for kinds in rare:
        places = [[at for at, kind in enumerate(run) if kind in kinds] for run in orders]
        usual = [(len(run) + 1) / (len(own) + 1) for run, own in zip(orders, places, strict=True) for _ in own[1:]]
        gaps = [[min(max((b - a) / np.mean(usual) - 1, -0.6), 0.6) for a, b in pairwise(own)] for own in places]
        sums += [back(gaps, np.multiply, [lag]) for lag in range(3)]
    for index, runs in enumerate(series):
        own = [[x for x in run if x is not None] for run in runs]
        sums += [back(own, float.__mul__, lags) for lags in ([1], [2], [3], range(4, 13))]
        flat = [
            (x or 0.0, k, n)
            for xs, ks in zip(runs, orders, strict=True)
            for x, k, n in zip(xs, ks, [*ks[1:], None], strict=True)
        ]
        sums += [tally(((k, x) for x, k, _ in flat), size), tally(((n, x) for x, _, n in flat if n is not None), size)]
        sums += [np.array([sum(x for x, k, n in flat if k == n)])]
        pool = sorted(x for run in own for x in run)
        top = pool[(len(pool) - 1) // 3] + 1e-7
        repeats = [t for xs, ks in zip(runs, orders, strict=True) for t in zip(xs, ks, ks[1:], strict=False)]
        share = np.mean([x <= top for x in pool])
        sums += [tally(((k, (x <= top) - share) for x, k, n in repeats if k == n and x is not None), size)]
        if index < pools:
            sums += [tally(chain(*map(_ranks_by_streak, orders, runs)), 8)]
            sums += [tally(chain(*map(_ranks_by_later_kind, orders, runs, repeat(size))), 2 * size)]
    for one, other in combinations(range(len(series)), 2):
        x, y = ([number or 0.0 for run in series[at] for number in (*run, 0.0)] for at in (one, other))
        sums += [np.array([np.dot(x, y), np.dot(x[1:], y[:-1]), np.dot(x[:-1], y[1:])])]
        if one < pools <= other:
            sums += [np.array([sum(a * b * c for a, b, c in zip(x, y, y[1:], strict=False))])]
    for pool, labels in product(range(pools), [orders, *seen]):
        sums += [tally(chain(*map(_ranks_across, labels, series[pool])), 2)]
    return sums


def _ranks_across(order, pauses):
    ranks = _ranks(pauses)
    for at in range(len(order) - 2):
        if order[at] == order[at + 2]:
            yield from ((0, ranks[at]), (1, ranks[at + 1]))


def _ranks(pauses):
    return [0.0 if x is None else sum(np.sign(x - y) for y in pauses if y is not None) / 2 for x in pauses]


def _ranks_by_later_kind(order, pauses, size):
    for ahead in (2, 3):
        yield from zip(np.add(order[ahead:], (ahead - 2) * size), _ranks(pauses), strict=False)


def _ranks_by_streak(order, pauses):
    so_far = [length for _, streak in groupby(order) for length, _ in enumerate(streak)]
    for earlier, rank, kind, following in zip(so_far, _ranks(pauses), order, order[1:], strict=False):
        yield 2 * min(earlier, 3) + (kind == following), rank
