"""How much a trained learner foresees in a method's designs. It knows nothing of how they were made or tested."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from distsearch.fmri.designs.trials.plan import PlannedRun, PlannedTrial
from distsearch.fmri.designs.trials.space import TrialSpace

FOLDS, SHUFFLED_GROUPS = 4, 2
MOST_SIDES = 4  # questions about the kind of trial
ANSWERS_BACK, TRIALS_BACK, GAPS_BACK = 8, 4, 3
SPANS = (3, 6, 12)  # of recent trials, over which the answers are summed

Question = Callable[[PlannedTrial], bool]


def foreseen(trials: TrialSpace, designs: Sequence[np.ndarray]) -> dict[str, float]:
    """For each question, the learner's log loss on shuffles less that on the designs, in bits a trial."""
    rng = np.random.default_rng(0)
    groups = [designs, *([trials.random(rng, design) for design in designs] for _ in range(SHUFFLED_GROUPS))]
    planned = [[trials.planned(design) for design in group] for group in groups]
    found = {}
    for words, (question, follows_kind) in questions(trials, planned[0][0]).items():
        own, *shuffled = (_log_loss(group, trials.task.ordering.names, question, follows_kind) for group in planned)
        found[words] = float(np.mean(shuffled) - own)
    return found


def questions(trials: TrialSpace, runs: list[PlannedRun]) -> dict[str, tuple[Question, bool]]:
    """What a participant may wonder about a trial, and whether they know its kind by then."""
    asked: dict[str, tuple[Question, bool]] = {
        f"is it {' or '.join(side)}": (partial(_is_among, side), False) for side in _sides(trials)[:MOST_SIDES]
    }
    every = [trial for run in runs for trial in run.trials]
    for words, measure, follows_kind in (("is its pause long", _pause, True), ("is its value high", _value, False)):
        if np.ptp(values := list(map(measure, every))) > 1e-6:
            asked[words] = partial(_is_above, measure, float(np.mean(values)) + 1e-6), follows_kind
    return asked


def _sides(trials: TrialSpace) -> list[tuple[str, ...]]:
    """The kinds on each side of each contrast; or, if no contrast parts them, each kind."""
    task, names = trials.task, trials.task.ordering.names
    shows = np.zeros((len(names), len(task.conditions)))
    for row, kind in zip(shows, task.kinds, strict=True):
        for step in (step for step in kind.steps if step.name):
            for outcome in task.groups[kind.group].outcomes:
                row[[task.conditions.index(step.regressor(outcome, switched)) for switched in (False, True)]] = 1
    signed = [sign * weights > 1e-9 for weights in trials.model.contrast_matrix @ shows.T for sign in (1, -1)]
    for candidates in (signed, np.eye(len(names), dtype=bool)):
        # A side and all the other kinds are one question.
        distinct = {(side ^ side[0]).tobytes(): side for side in candidates if 0 < side.sum() < len(names)}
        if distinct:
            return [tuple(names[at] for at in np.flatnonzero(side)) for side in distinct.values()]
    return []


def _is_among(side: tuple[str, ...], trial: PlannedTrial) -> bool:
    return trial.name in side


def _is_above(measure: Callable[[PlannedTrial], float], middle: float, trial: PlannedTrial) -> bool:
    return measure(trial) > middle


def _pause(trial: PlannedTrial) -> float:
    return sum(event.pause for event in trial.events)


def _value(trial: PlannedTrial) -> float:
    """Of its first modulator."""
    return next((weight for event in trial.events for weight in event.weights.values()), 0.0)


def _before(series: np.ndarray, count: int) -> np.ndarray:
    """(trials, count): the values just before each trial."""
    return sliding_window_view(np.concatenate([np.full(count, np.nan), series[:-1]]), count)


def known_before(run: PlannedRun, names: Sequence[str], answers: np.ndarray, follows_kind: bool) -> np.ndarray:
    """(trials, features): what someone who knows the run's contents has seen when each answer is due."""
    place = np.arange(len(answers))
    kinds = np.array([names.index(trial.name) for trial in run.trials], float)
    so_far = np.cumsum(answers) - answers
    yeses = np.concatenate([np.full(GAPS_BACK, np.nan), np.flatnonzero(answers)])
    last_yeses = sliding_window_view(yeses, GAPS_BACK)[so_far]
    streak_starts = np.maximum.accumulate(np.where(np.diff(answers, prepend=-1), place, 0))
    series = (kinds, *(np.array(list(map(measure, run.trials))) for measure in (_pause, _value)))
    return np.column_stack(
        [
            _before(answers, ANSWERS_BACK),
            *(_before(each, TRIALS_BACK) for each in series),
            *(np.nansum(_before(answers, span), axis=1) for span in SPANS),
            np.diff(np.column_stack([last_yeses, place])),
            _before(place - streak_starts, 1),
            (answers.sum() - so_far) / (len(place) - place),
            place,
            kinds * follows_kind,
        ]
    )


def _log_loss(designs: list[list[PlannedRun]], names: Sequence[str], question: Question, follows_kind: bool) -> float:
    """Boosted trees bet on each design after learning from three quarters of them, which never include it."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    runs = [(number % FOLDS, run) for number, design in enumerate(designs) for run in design]
    by_run = [np.array(list(map(question, run.trials)), int) for _, run in runs]
    features = np.vstack(
        [known_before(run, names, own, follows_kind) for (_, run), own in zip(runs, by_run, strict=True)]
    )
    features = np.nan_to_num(features, nan=-9.0)
    answers, folds = np.concatenate(by_run), np.concatenate([np.full(len(run.trials), fold) for fold, run in runs])
    loss = 0.0
    for fold in range(FOLDS):
        is_tested = folds == fold
        trees = HistGradientBoostingClassifier(
            learning_rate=0.13, max_iter=30, max_depth=4, min_samples_leaf=40, l2_regularization=5, early_stopping=False
        )
        chances = trees.fit(features[~is_tested], answers[~is_tested]).predict_proba(features[is_tested])
        loss -= np.log2(chances[np.arange(len(chances)), answers[is_tested]]).sum()
    return float(loss / len(answers))
