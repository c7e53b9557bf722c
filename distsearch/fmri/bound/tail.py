"""Cancelling the terms of far pairs, which the dynamic program cannot follow, by adding what is never negative.

A score z for each label and weights t give the sum over lags j >= 0 and slots k of t[j] z[d_k] z[d_(k + j)]. That is a
Toeplitz quadratic, and it is never negative if its spectrum, the sum of t[j] cos(j omega), is not.
"""

import numpy as np

from distsearch.fmri.kernels.slots.quadratic import Quadratic

CHECKED_FREQUENCIES = 2**15
FITTED_FREQUENCIES_A_LAG = 8
MIXTURE_SHARE = 0.6  # of the linear program's objective; the rest is for the highest design
WHITE_SHARE = 0.1  # of the designs' spectrum, so that no frequency is thought free of cost


def add_tail(form: Quadratic, scores: np.ndarray, weights: np.ndarray) -> float:
    """Add one such quadratic to `form` for each row of `scores` and `weights`, and return their constant.

    Where a spectrum may be negative, t[0] is raised first. So no scores or weights can lower any design's value.
    """
    slots, lags = len(form.single), weights.shape[1]
    has_partner = form.examples[:, None] + np.arange(lags) < slots
    constant = 0.0
    for score, weight in zip(scores, weights, strict=True):
        at_rest, raised = score[0], score - score[0]
        own = weight[0] + max(-_least_spectrum(weight), 0.0)
        with_later = np.append(0.0, np.cumsum(weight[1:]))[np.minimum(np.arange(slots)[::-1], lags - 1)]
        form.single[:] += own * (score**2 - at_rest**2) + at_rest * np.outer(with_later + with_later[::-1], raised)
        form.pair[:, 1:] += (has_partner * weight)[:, 1:, None, None] * np.outer(raised, raised)
        constant += at_rest**2 * (slots * own + with_later.sum())
    return constant


def _least_spectrum(weight: np.ndarray) -> float:
    """A lower bound: the least on a grid, less the most that the curvature allows between two of its points."""
    spacing = 2 * np.pi / CHECKED_FREQUENCIES
    curvature = np.abs(weight) @ np.arange(len(weight)) ** 2
    return float(np.fft.rfft(weight, CHECKED_FREQUENCIES).real.min() - curvature * spacing**2 / 8)


def fit_tail(
    form: Quadratic, band: int, averaged: bool, designs: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scores and weights that cancel the mean terms beyond `band`, and add little to a mixture of designs."""
    slots, lags = len(form.single), form.pair.shape[1]
    far = np.array([form.pair[form.row[: max(slots - lag, 1)], lag, 1:, 1:].mean(axis=0) for lag in range(lags)])
    far[: band + 1] = 0
    groups, cancelling, products = [], [], []
    for directions in _directions(far, averaged):
        scores = np.pad(directions, ((0, 0), (1, 0)))
        if len(directions) == 1 and not (averaged and np.ptp(directions)):  # relabelled, a difference has mean 0
            scores -= shares @ scores[0, designs].mean(axis=1)
        spectra = np.abs(np.fft.rfft(scores[:, designs], slots + lags)) ** 2
        groups.append(scores)
        products.append(np.fft.irfft(spectra.sum(axis=0), slots + lags)[:, :lags])
        cancelling.append(-np.einsum("mq,jqp,mp->j", directions, far, directions) / len(directions))
    weights = _cheapest_weights(np.array(cancelling), np.stack(products, 1), band, _values(form, designs), shares)
    return np.vstack(groups), np.repeat(weights, [len(scores) for scores in groups], axis=0)


def _values(form: Quadratic, designs: np.ndarray) -> np.ndarray:
    slots = np.arange(designs.shape[1])
    total = form.single[slots, designs].sum(axis=1)
    for lag in range(1, min(form.pair.shape[1], len(slots))):
        total += form.pair[form.row[:-lag], lag, designs[:, :-lag], designs[:, lag:]].sum(axis=1)
    return total


def _directions(far: np.ndarray, averaged: bool) -> list[np.ndarray]:
    """Orthonormal rows that nearly diagonalise the far terms, in groups that share their weights."""
    types = far.shape[1]
    if averaged:  # the conditions' differences, and their mean
        return [np.linalg.eigh(np.ones((types, types)))[1].T[:-1], np.full((1, types), types**-0.5)]
    symmetric = far + far.mT
    return np.split(np.linalg.eigh((symmetric @ symmetric).sum(axis=0))[1].T, types)


def _cheapest_weights(
    cancelling: np.ndarray, products: np.ndarray, band: int, values: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Fill in the near lags of `cancelling` (groups, lags) by a linear program, under spectra that are not negative.

    Each design has its value so far, and its lagged `products` (designs, groups, lags). The dynamic program will seek
    out whatever design the tail raises most, so the highest new value is kept low, as well as the mixture's.
    """
    from scipy.optimize import linprog  # slow to import, and few jobs need it

    (groups, lags), scale = cancelling.shape, np.abs(cancelling).max()
    if not scale:
        return cancelling
    cosines = np.cos(np.outer(np.linspace(0, np.pi, FITTED_FREQUENCIES_A_LAG * lags), np.arange(lags)))
    near = products[..., : band + 1]
    costs = np.tensordot(shares, near, 1)
    costs[:, 1:] *= 1 - WHITE_SHARE
    raised = (values + (products * cancelling).sum(axis=(1, 2))) / scale
    spectra = np.pad(np.kron(np.eye(groups), cosines[:, : band + 1]), ((0, 0), (0, 1)))
    highest = np.column_stack([near.reshape(len(near), -1), -np.ones(len(near))])
    found = linprog(
        np.append(MIXTURE_SHARE * costs, 1 - MIXTURE_SHARE),
        np.vstack([-spectra, highest]),
        np.append(cancelling @ cosines.T / scale, raised.max() - raised),
        bounds=(None, None),
    )
    if not found.success:
        return cancelling
    return np.hstack([scale * found.x[:-1].reshape(groups, -1), cancelling[:, band + 1 :]])
