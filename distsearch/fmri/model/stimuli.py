"""A run's stimuli, each of which may add to several regressors; and how a response saturates after the last one."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.model.events import TIME_SLACK, Events


@dataclass(frozen=True, eq=False)
class Stimuli:
    """In order of onset. A stimulus has an event for each of its modulators, outcomes and possible durations."""

    onsets: np.ndarray
    durations: np.ndarray  # expected ones
    of_event: np.ndarray  # (events,): the stimulus that each belongs to
    portions: np.ndarray  # (events,): each one's share in its stimulus's expected response

    @classmethod
    def of(cls, run: Events) -> "Stimuli":
        probabilities = run.probabilities
        timing = np.column_stack([run.onsets, np.where(probabilities < 1 - 1e-9, -1.0, run.durations)]).round(6)
        distinct, of_event = np.unique(timing, axis=0, return_inverse=True)
        of_event = of_event.ravel()
        portions = probabilities / np.bincount(of_event, probabilities)[of_event]
        return cls(distinct[:, 0], np.bincount(of_event, portions * run.durations), of_event, portions)

    def gaps(self) -> np.ndarray:
        """Seconds from the end of the stimulus before; infinite for the first."""
        ends = self.onsets + self.durations
        # A block's sustained regressor starts with its first trial and outlasts it. It is no stimulus to recover from.
        is_tied = np.diff(self.onsets, prepend=-np.inf) == 0
        is_sustained = is_tied & (ends > np.append(self.onsets[1:], np.inf) + TIME_SLACK)
        latest = np.maximum.accumulate(np.where(is_sustained, 0, np.arange(len(ends))))
        return np.maximum(self.onsets - np.append(-np.inf, ends[latest])[:-1], 0)


@dataclass(frozen=True)
class Saturation:
    """A brief stimulus just after another loses `share` of its response, a loss that decays in `recovery` seconds."""

    share: float = 0.4
    recovery: float = 3.0

    def kept(self, run: Events) -> np.ndarray:
        """The share of its lone response that each event keeps."""
        stimuli = Stimuli.of(run)
        spans = np.maximum(run.durations, TIME_SLACK) / self.recovery
        over_duration = -np.expm1(-spans) / spans
        return 1 - self.share * np.exp(-stimuli.gaps() / self.recovery)[stimuli.of_event] * over_duration
