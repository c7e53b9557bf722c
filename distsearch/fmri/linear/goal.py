"""What a linear-model search aims at, and whether its responses can be estimated."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel
from distsearch.fmri.designs.slots.scorer import Sampling
from distsearch.fmri.model.events import TIME_SLACK
from distsearch.fmri.model.hrf import HRF_SECONDS

EFFICIENCIES, BALANCES = ("detection", "estimation"), ("counterbalance", "frequency")
# The time to score one design grows with the cube of the parameters.
MOST_PARAMETERS = 300


@dataclass(frozen=True)
class LinearGoal:
    """Weights of the four criteria, and their settings.

    `proportions` are the wanted shares of the conditions, equal by default. `lag_step` is the seconds
    between the lags at which responses are estimated; by default every lag that the scans see has its own.
    """

    detection: float = 0.0
    estimation: float = 0.0
    counterbalance: float = 0.0
    frequency: float = 0.0
    proportions: tuple[float, ...] | None = None
    lag_step: float | None = None
    rho: float = 0.3

    def weights(self) -> dict[str, float]:
        """The weights that are not zero, scaled to sum to 1."""
        given = {name: float(getattr(self, name)) for name in EFFICIENCIES + BALANCES}
        total = sum(given.values())
        if min(given.values()) < 0 or not 0 < total < np.inf:
            listed = ", ".join(f"{name} = {weight:g}" for name, weight in given.items())
            raise InputError(f"objective: the weights are {listed}. Make one positive, and none negative")
        return {name: weight / total for name, weight in given.items() if weight}

    def needs_scaling(self) -> list[str]:
        """The criteria whose best values a search of their own must find first."""
        weights = self.weights()
        return [name for name in EFFICIENCIES if name in weights and len(weights) > 1]

    def only(self, name: str) -> "LinearGoal":
        """The same settings, with all the weight on one criterion."""
        return replace(self, **dict.fromkeys(EFFICIENCIES + BALANCES, 0.0) | {name: 1.0})  # type: ignore[arg-type]

    def shares(self, types: int) -> np.ndarray:
        """The proportions, scaled to sum to 1."""
        given = np.ones(types) if self.proportions is None else np.array(self.proportions, dtype=float)
        if len(given) != types or given.min() < 0 or not 0 < given.sum() < np.inf:
            raise InputError(
                f"objective.proportions: {given.tolist()} does not share out {types} conditions. "
                "Give one number for each, none negative and not all zero"
            )
        return given / given.sum()


def onset_sampling(experiment: Experiment) -> Sampling:
    """Estimation follows onsets, however long the stimuli last."""
    return Sampling.of(experiment, experiment.slot_onsets(), np.zeros(1))


def estimated_lags(experiment: Experiment, lag_step: float | None) -> np.ndarray:
    """The lags with a parameter, in seconds. A lag at which no scan can fall has none."""
    sampling = onset_sampling(experiment)
    scanned = np.unique(sampling.pattern[sampling.first_scan < experiment.scans])
    lags = np.sort(sampling.lags[scanned][sampling.visible[scanned]])
    if lag_step is not None:
        nearest = np.floor((lags + TIME_SLACK) / lag_step + 0.5)
        lags = lag_step * np.minimum(nearest, np.floor((HRF_SECONDS + TIME_SLACK) / lag_step))
    return lags[np.diff(lags, prepend=-np.inf) > 10 * TIME_SLACK]


class Obstacle(NamedTuple):
    cause: str
    mend: str  # for a job that searches by F_e itself


def estimation_obstacle(model: SlotModel, lag_step: float | None) -> Obstacle | None:
    """Why F_e is out of reach, and what to change; None if it is not."""
    experiment = model.experiment
    if lag_step is not None and not 0 < lag_step <= HRF_SECONDS:
        return Obstacle(f"{lag_step:g} s is not a step between lags", f"Give more than 0 and at most {HRF_SECONDS:g} s")
    lags, types = len(estimated_lags(experiment, lag_step)), experiment.types
    terms = model.drift.terms(experiment.scans, experiment.tr)
    free = experiment.runs * (experiment.scans - terms)
    room = min(free, MOST_PARAMETERS)
    if 0 < lags * types <= room:
        return None
    limit = f"the limit for a search of practical length is {MOST_PARAMETERS}"
    if free < MOST_PARAMETERS:
        limit = f"{experiment.runs} x ({experiment.scans} scans - {terms} drift terms) leave room for {free}"
    advice = "Add slots"
    if lags and room >= 2 * types:
        advice = f"Set lag_step to {np.ceil(10 * HRF_SECONDS / (room // types - 1)) / 10:g} s or more"
    cause = f"estimation needs {types} conditions x {lags:,} lags = {types * lags:,} parameters, and {limit}"
    return Obstacle(cause, f"{advice}, or give estimation no weight")


def check_linear(model: SlotModel, goal: LinearGoal) -> None:
    """Refuse a goal that no search can serve, with the arithmetic."""
    goal.shares(model.experiment.types)
    if "estimation" in goal.weights() and (obstacle := estimation_obstacle(model, goal.lag_step)):
        raise InputError(f"objective.lag_step: {obstacle.cause}. {obstacle.mend}")
