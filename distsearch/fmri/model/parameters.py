"""The unknown parameters: noise autocorrelation rho, HRF shape and amplitude direction theta."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from distsearch.fmri.model.hrf import Range

FINE_SHAPE_STEP, FINE_ANGLE_STEP = 0.1, 0.05
COARSE_SHAPE_STEP, COARSE_ANGLE_STEP = 0.2, 0.1
RHO_STEP = 0.1
MOST_TYPES_ON_ANGLE_GRID = 4
MOST_TYPES_ON_FINE_SEARCH = 3
SAMPLED_DIRECTIONS = 2048


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of `rhos` (n,), `shapes` and `thetas` (n, Q), in that order.

    A shape is (p1, p6), and under a GLM (p1, p6, undershoot).
    A (rho, shape) pair is a scenario. Values over a grid have shape (scenarios, thetas).
    Under a list of GLMs, `rhos` are there once for each in turn.
    """

    rhos: np.ndarray
    shapes: np.ndarray
    thetas: np.ndarray
    analyses: int = 1  # how many of the model's it is for

    @classmethod
    def at(cls, point: np.ndarray, regressors: int | None = None) -> "Grid":
        """The grid of one point (rho, shape..., theta...). Without `regressors`, the shape is (p1, p6)."""
        stop = 3 if regressors is None else len(point) - regressors
        return cls(point[:1], point[None, 1:stop], point[None, stop:])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rhos) * len(self.shapes), len(self.thetas)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def fits(self) -> np.ndarray:
        """For each of `rhos`, which of the model's analyses goes with it."""
        return np.arange(self.analyses).repeat(len(self.rhos) // self.analyses)

    def under_each(self, analyses: int) -> "Grid":
        return Grid(np.tile(self.rhos, analyses), self.shapes, self.thetas, analyses)

    def with_thetas(self, *thetas: np.ndarray) -> "Grid":
        return Grid(self.rhos, self.shapes, np.vstack(thetas), self.analyses)

    def points(self, flat_indices: np.ndarray | int) -> np.ndarray:
        """Rows of (rho, shape..., theta...) at indices into the flattened values."""
        sizes = len(self.rhos), len(self.shapes), len(self.thetas)
        rho, shape, theta = np.unravel_index(flat_indices, sizes)
        return np.concatenate([self.rhos[rho][..., None], self.shapes[shape], self.thetas[theta]], axis=-1)


@dataclass(frozen=True)
class ParameterSpace:
    """The box of rho and shape that a design must be good over."""

    rho: Range = (0.3, 0.3)
    time_to_peak: Range = (6.0, 9.0)
    time_to_onset: Range = (0.0, 2.0)
    shape_known: bool = False  # the analysis does not estimate the shape, which is the case theta = 0
    undershoot: Range | None = None  # a third parameter of the shape, for double gammas under a GLM

    @property
    def rho_varies(self) -> bool:
        return self.rho[0] < self.rho[1]

    @property
    def shape_ranges(self) -> list[Range]:
        return [span for span in (self.time_to_peak, self.time_to_onset, self.undershoot) if span]

    def shapes(self, peak_step: float, onset_step: float) -> np.ndarray:
        """Rows of (p1, p6) so many seconds apart; and of any range of undershoots, each end and the middle."""
        axes = [ticks(self.time_to_peak, peak_step), ticks(self.time_to_onset, onset_step)]
        if self.undershoot:
            axes.append(np.unique(np.linspace(*self.undershoot, 3).round(9)))
        return np.array(list(product(*axes)))

    def grid(self, shape_step: float, thetas: np.ndarray, rho_step: float = RHO_STEP) -> Grid:
        return Grid(ticks(self.rho, rho_step), self.shapes(shape_step, shape_step), thetas)

    def equal_amplitudes(self, regressors: int) -> np.ndarray:
        """One direction (1, regressors): all ones, or zeros where the shape is not estimated."""
        return np.zeros((1, regressors)) if self.shape_known else np.ones((1, regressors))

    def fine_grid(self, regressors: int) -> Grid:
        """Where `min_phi` is taken."""
        thetas = np.zeros((1, regressors)) if self.shape_known else hemisphere(regressors, FINE_ANGLE_STEP)
        return self.grid(FINE_SHAPE_STEP, thetas)


def ticks(span: Range, step: float) -> np.ndarray:
    """Both ends and the multiples of `step` between, so that overlapping ranges share their points."""
    low, high = span
    between = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    return np.unique(np.concatenate([[low], between, [high]]).round(9)) + 0.0


def unit(thetas: np.ndarray) -> np.ndarray:
    """Scale directions to length 1, which leaves Phi as it is; zero stays zero."""
    lengths = np.linalg.norm(thetas, axis=-1, keepdims=True)
    return np.ascontiguousarray(thetas / np.where(lengths > 0, lengths, 1.0))


def distinct(thetas: np.ndarray) -> np.ndarray:
    """Drop the directions that repeat an earlier one, up to sign."""
    rounded = thetas.round(9)
    leading = rounded[np.arange(len(thetas)), np.argmax(rounded != 0, axis=1)]
    first = np.unique(rounded * np.sign(leading)[:, None] + 0.0, axis=0, return_index=True)[1]
    return thetas[np.sort(first)]


def corners(regressors: int) -> np.ndarray:
    """The directions (1, +-1, ..., +-1), where the worst case often lies."""
    return np.array([(1, *signs) for signs in product((1, -1), repeat=regressors - 1)]) / np.sqrt(regressors)


def sphere_sample(regressors: int, count: int) -> np.ndarray:
    """Evenly spread unit directions, the same on every call."""
    from scipy.stats import norm, qmc  # slow to import, and few jobs need it

    normal = norm.ppf(qmc.Sobol(regressors, rng=np.random.default_rng(0)).random(count))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _from_angles(angles: np.ndarray) -> np.ndarray:
    """Hyperspherical angles (n, Q - 1) to unit directions (n, Q)."""
    ones = np.ones((len(angles), 1))
    return np.hstack([np.cos(angles), ones]) * np.hstack([ones, np.cumprod(np.sin(angles), axis=1)])


def hemisphere(regressors: int, angle_step: float) -> np.ndarray:
    """Directions whose angles are `angle_step` pi apart; for many regressors, corners and a sample instead."""
    if regressors > MOST_TYPES_ON_ANGLE_GRID:
        axes = np.eye(regressors)
        edges = [(a + sign * b) / np.sqrt(2) for a, b in combinations(axes, 2) for sign in (1, -1)]
        count = 2 ** round(np.log2(SAMPLED_DIRECTIONS * (FINE_ANGLE_STEP / angle_step) ** 4))
        return np.vstack([corners(regressors), axes, edges, sphere_sample(regressors, max(int(count), 1))])
    angles = np.pi * ticks((-0.5, 0.5), angle_step)[1:]
    return distinct(_from_angles(np.array(list(product(angles, repeat=regressors - 1)))))


def search_angle_step(regressors: int, coarse: bool) -> float:
    return COARSE_ANGLE_STEP if coarse or regressors > MOST_TYPES_ON_FINE_SEARCH else FINE_ANGLE_STEP


def hemisphere_with_corners(regressors: int, angle_step: float) -> np.ndarray:
    return distinct(np.vstack([hemisphere(regressors, angle_step), corners(regressors)]))


def _ordered_magnitudes(regressors: int, step: float, length: float, cap: float) -> Iterator[tuple[float, ...]]:
    """Vectors of this length with cap >= x_1 >= x_2 >= ... >= 0, each angle in steps between its limits."""
    if regressors == 1 or length < 1e-9:
        yield (length, *[0.0] * (regressors - 1))
        return
    low, high = np.arccos(min(cap / length, 1.0)), np.arccos(regressors**-0.5)
    for angle in [*np.arange(low, high - step / 10, step), high]:
        first = length * np.cos(angle)
        for rest in _ordered_magnitudes(regressors - 1, step, length * np.sin(angle), first):
            yield (first, *rest)


def fundamental_directions(regressors: int, angle_step: float) -> Iterator[np.ndarray]:
    """A grid on Theta_0, where theta_1 >= |theta_2| >= ... >= |theta_Q|, corners included."""
    if regressors == 2:  # one arc, which the paper walks from end to end
        angles = np.pi * (ticks((0.0, 0.5), angle_step) - 0.25)
        yield from _from_angles(angles[:, None])
        return
    for first, *rest in _ordered_magnitudes(regressors, np.pi * angle_step, 1.0, 1.0):
        for signed in product(*[(x, -x) if x > 1e-9 else (0.0,) for x in rest]):
            yield np.array([first, *signed])


@dataclass(frozen=True, eq=False)
class Orbits:
    """Directions over the whole hemisphere, each a relabelling of one of a few `base` directions.

    whole[i] is base[source[i]][order[i]], up to sign. A design's Phi there is the Phi at that base
    direction of the design in which regressor q has become order[i, q].
    """

    base: np.ndarray
    source: np.ndarray
    order: np.ndarray

    @property
    def whole(self) -> np.ndarray:
        return np.take_along_axis(self.base[self.source], self.order, axis=1)

    @classmethod
    def trivial(cls, thetas: np.ndarray) -> "Orbits":
        """For regressors that are not interchangeable: each direction stands for itself."""
        return cls(thetas, np.arange(len(thetas)), np.tile(np.arange(thetas.shape[1]), (len(thetas), 1)))

    @classmethod
    def of_theta_0(cls, regressors: int, angle_step: float) -> "Orbits":
        """A grid on Theta_0 under every relabelling; for many regressors, `hemisphere` folded into Theta_0."""
        if regressors <= MOST_TYPES_ON_ANGLE_GRID:
            base = np.array(list(fundamental_directions(regressors, angle_step)))
            orders = np.array(list(permutations(range(regressors))))
            return cls(base, np.tile(np.arange(len(base)), len(orders)), np.repeat(orders, len(base), axis=0))
        whole = hemisphere(regressors, angle_step)
        ranking = np.argsort(-np.abs(whole), axis=1, kind="stable")
        folded = np.take_along_axis(whole, ranking, axis=1)
        folded *= np.sign(folded[:, :1])
        _, first, source = np.unique(folded.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
        return cls(folded[first], source.ravel(), np.argsort(ranking, axis=1))

    def with_zero(self) -> "Orbits":
        regressors = self.base.shape[1]
        return Orbits(
            np.vstack([np.zeros(regressors), self.base]),
            np.append(0, self.source + 1),
            np.vstack([np.arange(regressors), self.order]),
        )
