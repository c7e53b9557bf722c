"""The direction theta of largest variance, found by alternating ascent.

In the terms of criterion.py, trace(S^-1 U) is the maximum over Z of 2 trace(Z H) - trace(Z' S Z), which for a fixed
Z is a concave quadratic in theta. With Z at its best, the next theta solves (sum Q_ab S_ab) x = (sum N_ab U_ab) theta,
where N = S^-1 and Q = N U N. For D-optimality, N = (S + U)^-1 and Q = S^-1 - N give the same fixed points as its slope.
"""

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.criterion import Sweep, eliminate, forms_at, sweep_amplitudes, variance
from distsearch.fmri.kernels.lanes import Lanes, get, if_above, lane_max, put, root, splat


@step
def _inverse(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """The inverse of the symmetric matrix [[a, b], [b, c]]."""
    scale = 1.0 / (a * c - b * b)
    return c * scale, (0.0 - b) * scale, a * scale


@step
def _step_weights(sweep: Sweep, theta: np.ndarray) -> Lanes:
    """The matrices N and Q at `theta`, each as its three distinct entries."""
    s11, s16, s66, u11, u16, u66, _ = forms_at(sweep.forms, theta)
    a, b, c = _inverse(s11, s16, s66)
    if sweep.determinant:
        d, e, f = _inverse(s11 + u11, s16 + u16, s66 + u66)
        return (d, e, f), (a - d, b - e, c - f)
    w, x, y, z = a * u11 + b * u16, a * u16 + b * u66, b * u11 + c * u16, b * u16 + c * u66
    return (a, b, c), (w * a + x * b, w * b + x * c, y * b + z * c)


@step
def _mixed(forms: np.ndarray, pair: int, first: int, weights: Lanes) -> Lanes:
    a, b, c = get(forms, (pair, first)), get(forms, (pair, first + 1)), get(forms, (pair, first + 2))
    return weights[0] * a + 2.0 * weights[1] * b + weights[2] * c


@kernel
def climb(sweep: Sweep, theta: np.ndarray) -> None:
    """One step for `theta` (regressors, lanes), on the block that was last swept. A lane with no answer stays."""
    regressors = len(theta)
    forms = sweep.forms
    n, q = _step_weights(sweep, theta)
    matrix = sweep.matrix[: regressors + 1]  # free after the sweep; its last row is the right-hand side
    pair = 0
    length = splat(0.0)
    for i in range(regressors):
        pull = splat(0.0)
        for j in range(i):
            put(matrix, (i, j), 0.5 * _mixed(forms, pair, 0, q))
            half = 0.5 * _mixed(forms, pair, 3, n)
            put(matrix, (regressors, j), get(matrix, (regressors, j)) + half * get(theta, (i,)))
            pull += half * get(theta, (j,))
            pair += 1
        put(matrix, (i, i), (1 + 1e-12) * _mixed(forms, pair, 0, q))
        put(matrix, (regressors, i), pull + _mixed(forms, pair, 3, n) * get(theta, (i,)))
        pair += 1
    for pivot in range(regressors):
        eliminate(matrix, pivot)
    for i in range(regressors - 1, -1, -1):
        left = get(matrix, (regressors, i))
        for j in range(i + 1, regressors):
            left -= get(matrix, (j, i)) * get(matrix, (regressors, j))
        put(matrix, (regressors, i), left / get(matrix, (i, i)))
        length += get(matrix, (regressors, i)) * get(matrix, (regressors, i))
    scale = 1.0 / root(length)
    for i in range(regressors):
        put(theta, (i,), if_above(length * scale, 0.0, scale * get(matrix, (regressors, i)), get(theta, (i,))))


@kernel
def climb_all(
    sweep: Sweep, grams: np.ndarray, thetas: np.ndarray, rounds: int, tolerance: float, out: np.ndarray
) -> None:
    """Take unit `thetas` (blocks, starts, regressors, lanes) to the worst that each meets; `out` gets their Phi."""
    theta = sweep.theta
    for block in range(len(grams)):
        base, level = sweep_amplitudes(sweep, grams[block])
        for start in range(thetas.shape[1]):
            for q in range(len(theta)):
                put(theta, (q,), get(thetas, (block, start, q)))
            worst = latest = variance(sweep, base, level, theta)
            for _ in range(rounds):
                climb(sweep, theta)
                before, latest = latest, variance(sweep, base, level, theta)
                for q in range(len(theta)):
                    kept = get(thetas, (block, start, q))
                    put(thetas, (block, start, q), if_above(latest, worst, get(theta, (q,)), kept))
                worst = if_above(latest, worst, latest, worst)
                if not lane_max(if_above(latest, before, latest / before, before / latest)) > 1 + tolerance:
                    break
            put(out, (block, start), 1.0 / worst)
