"""Families of haemodynamic response functions with two free parameters."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.special import digamma, expit, gammaln

from distsearch.errors import InputError

HRF_SECONDS = 32.0
MESH_SECONDS = 0.025

Curve = Callable[[np.ndarray, float, float], np.ndarray]
Curves = Callable[[np.ndarray], np.ndarray]  # from lags to (shapes, lags, curves)
Range = tuple[float, float]


@dataclass(frozen=True)
class HrfFamily:
    """A family of haemodynamic responses to an impulse, indexed by a time to peak p1 and a time to onset p6."""

    name: str
    """What jobs call the family in `hrf.family`."""
    curve: Curve
    """The function `curve(t, p1, p6)`. It takes n times in seconds, and returns an array of shape (n, 3) with the
    response and its derivatives in p1 and in p6. No time is earlier than both 0 and the least time to onset.
    """
    time_to_peak: Range = (6.0, 9.0)
    """The lowest and the highest p1 that the function accepts, in seconds."""
    time_to_onset: Range = (0.0, 2.0)
    """The lowest and the highest p6 that the function accepts, in seconds."""

    @property
    def earliest(self) -> float:
        """The lag before which there is no response."""
        return min(self.time_to_onset[0], 0.0)

    def curves(self, shapes: np.ndarray, lags: np.ndarray) -> np.ndarray:
        return np.array([self.curve(lags, *shape) for shape in shapes])

    def check_range(self, key: str, parameter: str, values: list[float]) -> None:
        low, high = getattr(self, parameter)
        if not all(low <= value <= high for value in values):
            raise InputError(
                f"{key}: the {self.name} family takes a {parameter} from {low:g} to {high:g} s; stay within that"
            )

    def _probes(self) -> list[tuple[float, float]]:
        inside = [np.interp([0.03, 0.41, 0.97], [0, 1], r) for r in (self.time_to_peak, self.time_to_onset)]
        return [(float(p1), float(p6)) for p1, p6 in product(*inside)]

    def fingerprint(self) -> str:
        """Changes when the curves do, so that an edited family never reuses cached optima."""
        samples = np.array([self.curve(_PROBE_TIMES, *shape) for shape in self._probes()])
        return hashlib.sha256((samples.round(6) + 0.0).tobytes()).hexdigest()[:16]

    def check_derivatives(self) -> None:
        """Compare the stated derivatives with central differences."""
        step = 1e-5
        for shape in np.array(self._probes()):
            stated = np.asarray(self.curve(_PROBE_TIMES, *shape))
            where = f"HRF family {self.name!r} at (p1, p6) = ({shape[0]:g}, {shape[1]:g})"
            if stated.shape != (len(_PROBE_TIMES), 3) or not np.isfinite(stated).all():
                raise InputError(f"{where}: curve(t, p1, p6) must return finite numbers of shape (len(t), 3)")
            for column, name, nudge in zip((1, 2), ("p1", "p6"), step * np.eye(2), strict=True):
                above, below = (self.curve(_PROBE_TIMES, *(shape + s))[:, 0] for s in (nudge, -nudge))
                numeric = (above - below) / (2 * step)
                if np.abs(numeric).max() < 1e-8 * np.abs(stated[:, 0]).max():
                    raise InputError(f"{where}: the response does not depend on {name}; both must matter")
                if np.abs(numeric - stated[:, column]).max() > 1e-4 * np.abs(numeric).max():
                    raise InputError(f"{where}: column {column} is not the derivative in {name}; correct it")


_PROBE_TIMES = np.linspace(0.137, HRF_SECONDS, 64)


def _unit_peak(unscaled: Callable[[np.ndarray, float], np.ndarray]) -> Curve:
    """Delay a curve by p6 and scale it to a peak of 1 over continuous time.

    `unscaled(x, p1)` gives the curve and its derivatives in p1 and in x: (3, n).
    """

    @cache
    def peak(p1: float) -> np.ndarray:
        low, high = 0.0, HRF_SECONDS
        for _ in range(8):  # zoom in on the zero of the slope beside the highest point
            x = np.linspace(low, high, 129)
            height, _, slope = unscaled(x, p1)
            rising = int(np.argmax(height if high == HRF_SECONDS else slope <= 0)) - 1
            low, high = x[max(rising, 0)], x[min(rising + 2, 128)]
        return unscaled(np.array([low]), p1)[:2, 0]

    def curve(t: np.ndarray, p1: float, p6: float) -> np.ndarray:
        value, by_p1, by_x = unscaled(t - p6, p1)
        # The slope is zero at the peak, so the height moves with p1 only through the partial derivative.
        height, height_by_p1 = peak(float(p1))
        return np.column_stack([value, by_p1 - value * height_by_p1 / height, -by_x]) / height

    return curve


def _double_gamma(x: np.ndarray, p1: float) -> np.ndarray:
    """gamma(x; p1) - gamma(x; 16) / 6, as in SPM."""
    started = x > 0
    x = np.where(started, x, 1.0)
    log_x = np.log(x)
    main = np.exp((p1 - 1) * log_x - x - gammaln(p1))
    undershoot = np.exp(15 * log_x - x - gammaln(16)) / 6
    slope = (main * (p1 - 1 - x) - undershoot * (15 - x)) / x
    return started * np.array([main - undershoot, main * (log_x - digamma(p1)), slope])


def _inverse_logit(x: np.ndarray, p1: float) -> np.ndarray:
    """A rise, a fall and a recovery, each a logistic step, on a time axis stretched by p1 / 6."""
    heights, centres, widths = np.array([[1.0, -1.12, 0.12], [2.8, 7.9, 20.5], [0.6, 1.35, 2.2]])
    stretched = x * 6 / p1
    steps = expit((stretched[:, None] - centres) / widths)
    slope = (steps * (1 - steps)) @ (heights / widths)
    return np.array([steps @ heights, -slope * stretched / p1, slope * 6 / p1])


DOUBLE_GAMMA = HrfFamily("double-gamma", _unit_peak(_double_gamma), (3.0, 14.0), (-2.0, 8.0))
INVERSE_LOGIT = HrfFamily("inverse-logit", _unit_peak(_inverse_logit), (3.0, 14.0), (-2.0, 8.0))

_families = {family.name: family for family in (DOUBLE_GAMMA, INVERSE_LOGIT)}


def register_hrf(family: HrfFamily) -> None:
    """Let jobs name a family of responses in `hrf.family`, for as long as this process lives.

    Args:
        family: The family. Its derivatives are checked against finite differences, and a wrong one raises
            `InputError`.
    """
    if family.name in (DOUBLE_GAMMA.name, INVERSE_LOGIT.name):
        raise InputError(f"the HRF family {family.name!r} is built in; give yours another name")
    family.check_derivatives()
    _families[family.name] = family


def hrf_family(name: str) -> HrfFamily:
    if name not in _families:
        raise InputError(
            f"hrf.family: {name!r} is unknown; use one of {', '.join(_families)}, "
            "or call distsearch.register_hrf from Python first"
        )
    return _families[name]


@dataclass(frozen=True)
class DoubleGamma:
    """One response: the gamma density of the shape `rise`, less `undershoot` times that of `fall`, with a peak of 1."""

    rise: float
    fall: float = 16.0
    undershoot: float = 0.0
    scale: float = 1.0

    def heights(self, lags: np.ndarray) -> np.ndarray:
        return self.unscaled(lags) / _peak_of(self)

    def slopes(self, lags: np.ndarray) -> np.ndarray:
        # A gamma density's slope is the density of one order less, minus itself.
        lower = DoubleGamma(self.rise - 1, self.fall - 1, self.undershoot, self.scale)
        return (lower.unscaled(lags) - self.unscaled(lags)) / self.scale / _peak_of(self)

    def unscaled(self, lags: np.ndarray) -> np.ndarray:
        x = lags / self.scale
        return _gamma_density(x, self.rise) - self.undershoot * _gamma_density(x, self.fall)


def _gamma_density(x: np.ndarray, shape: float) -> np.ndarray:
    started = np.where(x > 0, x, 1.0)
    return np.where(x > 0, np.exp((shape - 1) * np.log(started) - started - math.lgamma(shape)), 0.0)


@lru_cache(maxsize=4096)
def _peak_of(response: DoubleGamma) -> float:
    """The undershoot moves the peak to before the first gamma's mode."""
    return float(response.unscaled(response.scale * np.linspace(0, response.rise - 1, 2001)).max())


def true_responses(family: HrfFamily, shapes: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(shapes, lags), for the family's shapes (p1, p6), or for double gammas (p1, p6, undershoot)."""
    if shapes.shape[1] == 2:
        return family.curves(shapes, np.maximum(lags, family.earliest))[..., 0]
    density = lru_cache(maxsize=128)(lambda order, onset: _gamma_density(lags - onset, order))  # shapes share them
    out = np.empty((len(shapes), len(lags)))
    for row, (p1, p6, undershoot) in zip(out, shapes.tolist(), strict=True):
        row[:] = (density(p1, p6) - undershoot * density(16.0, p6)) / _peak_of(DoubleGamma(p1, 16.0, undershoot))
    return out


def responses(family: HrfFamily, shapes: np.ndarray, lags: np.ndarray, duration: float) -> np.ndarray:
    """A stimulus's response and its two derivatives, `lags` seconds after its onset: (shapes, lags, 3)."""
    if duration == 0:
        return family.curves(shapes, lags)
    area = area_under(partial(family.curves, shapes), family.earliest, lags.max(initial=0.0))
    return area(lags) - area(lags - duration)


# Power series in the share of a step: a constant, and the integrals of the four cubic Hermite polynomials.
_HERMITE_AREAS = (
    np.array([[12, 0, 0, 0, 0], [0, 12, 0, -12, 6], [0, 0, 0, 12, -6], [0, 0, 6, -8, 3], [0, 0, 0, -4, 3]]) / 12
)


def area_under(curves: Curves, start: float, last: float) -> Curves:
    """The curves' integrals from the lag `start` up to any lags, none later than `last`.

    They are those of not-a-knot cubic splines. SciPy's own are slower to import and to build.
    """
    from scipy.linalg import solve_banded  # slow to import, and impulses do without

    mesh = start + MESH_SECONDS * np.arange(int((max(last, 1.0) - start) / MESH_SECONDS) + 2)
    heights = MESH_SECONDS * np.ascontiguousarray(curves(mesh).swapaxes(0, 1))  # so that a step has a length of 1
    rises = np.diff(heights, axis=0)
    bands = np.outer([1.0, 4.0, 1.0], np.ones(len(mesh)))
    bands[1, [0, -1]] = 1
    bands[0, 1] = bands[2, -2] = 2
    sums = [[2.5 * rises[0] + 0.5 * rises[1]], 3 * (rises[:-1] + rises[1:]), [0.5 * rises[-2] + 2.5 * rises[-1]]]
    slopes = solve_banded((1, 1), bands, np.concatenate(sums).reshape(len(mesh), -1), check_finite=False)
    areas = heights.cumsum(axis=0) - (heights + heights[0]) / 2
    table = np.vstack([areas.reshape(slopes.shape), heights.reshape(slopes.shape), slopes])
    table[: len(mesh)] += (slopes[0] - slopes) / 12

    def area(lags: np.ndarray) -> np.ndarray:
        """From the area up to the node before each lag, and the heights and slopes at both ends of that step."""
        steps = np.maximum(lags.ravel() - start, 0) / MESH_SECONDS
        node = np.minimum(steps.astype(int), len(rises) - 1)
        rows = node[:, None] + len(mesh) * np.array([0, 1, 1, 2, 2]) + [0, 0, 1, 0, 1]
        weights = np.vander(steps - node, 5, increasing=True) @ _HERMITE_AREAS.T
        lookup = csr_array((weights.ravel(), rows.ravel(), 5 * np.arange(len(node) + 1)), (len(node), len(table)))
        return np.moveaxis((lookup @ table).reshape(*lags.shape, *heights.shape[1:]), -2, 0)

    return area
