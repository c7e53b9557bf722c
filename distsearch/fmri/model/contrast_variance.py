"""Each contrast's variance from Gram matrices. Unlike Phi, it outlives a singularity that does not touch it."""

import numpy as np

from distsearch.fmri.kernels.criterion import SINGULAR

RIDGE = 1e-11  # on unit columns: too small to change a metric, and enough to solve any system
UNESTIMABLE = 1e7  # a variance this many times that of uncorrelated regressors comes from the ridge
ANGLES = 24
ZOOMS = 7


def ridged(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrices (n, k, k) of unit columns, made regular; and the columns' lengths (n, k)."""
    squares = np.einsum("nii->ni", grams)
    lengths = np.sqrt(np.maximum(squares, SINGULAR * squares.max(axis=1, keepdims=True, initial=1.0)))
    return grams / lengths[:, :, None] / lengths[:, None, :] + RIDGE * np.eye(grams.shape[1]), lengths


def fixed_variances(grams: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """c A^-1 c' for the amplitudes' blocks A (n, regressors, regressors): (n, contrasts), infinite if singular."""
    amplitudes, lengths = ridged(grams)
    rows = contrasts / lengths[:, None]
    return _or_infinite(np.einsum("nrq,nqr->nr", rows, np.linalg.solve(amplitudes, rows.mT)), rows)


def worst_variances(grams: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """The same when the shape is estimated too, each at its own worst direction theta, for whole Gram matrices.

    In the terms of kernels/criterion.py, one row's extra variance H S^-1 H' is the maximum over z in the plane of
    (H z)^2 / z'Sz. For a given z the worst theta is the solution of a linear system, so only z's angle is searched.
    """
    count, regressors = len(grams), contrasts.shape[1]
    scaled, lengths = ridged(grams)
    entries = scaled.reshape(count, regressors, 3, regressors, 3)
    lengths = lengths.reshape(count, regressors, 3)
    amplitudes, cross = entries[:, :, 0, :, 0], entries[:, :, 0, :, 1:].reshape(count, regressors, -1)
    rows = contrasts / lengths[:, None, :, 0]
    regression = np.linalg.solve(amplitudes, cross)
    swept = entries[:, :, 1:, :, 1:] - (cross.mT @ regression).reshape(count, regressors, 2, regressors, 2)
    # One z serves all regressors, so each one's two derivatives get back their relative lengths.
    slopes = lengths[..., 1:] / np.linalg.norm(lengths[..., 1:], axis=-1, keepdims=True)
    swept *= slopes[:, :, :, None, None] * slopes[:, None, None]
    leak = (rows @ regression).reshape(count, -1, regressors, 2) * slopes[:, None]
    # The two derivatives are much alike. In a basis where they are not, the peak over angles is broad.
    basis = np.linalg.inv(np.linalg.cholesky(np.einsum("nqaqb->nab", swept))).mT
    swept = np.einsum("nqapb,nac,nbd->ncdqp", swept, basis, basis, optimize=True)
    leak = leak @ basis[:, None]
    extra = np.array([_largest_extra(*each) for each in zip(swept, leak, strict=True)])
    return _or_infinite(fixed_variances(grams[:, ::3, ::3], contrasts) + extra, rows)


def _largest_extra(swept: np.ndarray, leak: np.ndarray) -> np.ndarray:
    """For one scenario's `swept` (2, 2, regressors, regressors) and `leak` (contrasts, regressors, 2): (contrasts,)."""

    def systems(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        return z, np.tensordot(z[..., :, None] * z[..., None, :], swept, 2)

    step = np.pi / ANGLES
    z, matrices = systems(step * np.arange(ANGLES))
    sides = np.einsum("rqa,ka->kqr", leak, z)
    coarse = (sides * np.linalg.solve(matrices, sides)).sum(axis=1)
    angle, best = step * coarse.argmax(axis=0), coarse.max(axis=0)
    for _ in range(ZOOMS):
        step /= 2
        tried = angle + np.array([[-step], [step]])
        z, matrices = systems(tried)
        sides = np.einsum("rqa,kra->krq", leak, z)[..., None]
        values = (sides * np.linalg.solve(matrices, sides)).sum(axis=(2, 3))
        angle = np.where(values.max(axis=0) > best, np.choose(values.argmax(axis=0), tried), angle)
        best = np.maximum(best, values.max(axis=0))
    return best


def _or_infinite(variances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.where((variances > 0) & (variances < UNESTIMABLE * (rows**2).sum(axis=-1)), variances, np.inf)
