"""Choose among a plan's candidates: the cheapest that reaches the power, or else the most precise for its time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from distsearch.fmri.model.power import people_needed
from distsearch.summary.contrasts import Power
from distsearch.summary.whole import Summary

Row = dict[str, Any]

CONFIDENCE = 0.95
# The keys of a row's `outcomes`: under the job's assumptions, and without those that count against dense designs.
AS_GIVEN, NO_SATURATION, NO_TRIAL_SPREAD, NEITHER = "as_given", "no_saturation", "no_trial_spread", "neither"
_ASSUMPTIONS = ("power.", "hrf.", "noise.rho", "noise.slow_")


def comparable_metrics(summary: Summary) -> Row:
    """What a plan keeps of a finished search's summary. Slot jobs have no GLM, and so no saturation."""
    glm, power = summary.glm, _group_power(summary)
    outcomes = {AS_GIVEN: _outcome(summary, saturated=True, with_trial_spread=True)}
    has_saturation = glm and glm.hrf and glm.hrf.saturation > 0
    has_trial_spread = power and power.trial_spread
    if has_saturation:
        outcomes[NO_SATURATION] = _outcome(summary, saturated=False, with_trial_spread=True)
    if has_trial_spread:
        outcomes[NO_TRIAL_SPREAD] = _outcome(summary, saturated=True, with_trial_spread=False)
    if has_saturation and has_trial_spread:
        outcomes[NEITHER] = _outcome(summary, saturated=False, with_trial_spread=False)
    contrasts: list[Row] = [{"name": each.name, "precision": each.precision} for each in summary.contrasts or []]
    row: Row = {"min_phi": summary.worst_case.min_phi, "model": glm and glm.model}
    row |= {"contrasts": contrasts, "outcomes": outcomes}
    if glm:
        row["least_capture"] = min(each.capture.least for each in glm.contrasts)
        for entry, each in zip(contrasts, glm.contrasts, strict=True):
            entry |= {"precision": each.precision, "saturated_precision": each.saturated_precision}
    if power:
        row["power"] = {key: getattr(power, key) for key in ("tsnr", "effect", "spread", "alpha", "people")}
        row["power"]["groups"] = power.groups or 1
        for entry, own in zip(contrasts, power.contrasts, strict=True):
            entry["people"] = own.answers.people
            if own.glm and glm and glm.hrf:
                entry["people_at_least_capture"] = own.glm.people_at_least_capture
    return row | ({"single_trials": glm.single_trials.to_json()} if glm and glm.single_trials else {})


def _group_power(summary: Summary) -> Power | None:
    """The GLM's where there is one; None without an effect, from which the people follow."""
    power = summary.glm.power if summary.glm else summary.power
    return power if power and power.effect is not None else None


def _outcome(summary: Summary, saturated: bool, with_trial_spread: bool) -> Row:
    """Phi in the worst case; and the standardised group effect and the people for the hardest contrast."""
    outcome: Row = {"precision": summary.worst_case.min_phi}
    captures = [1.0] * len(summary.contrasts or [])
    if glm := summary.glm:
        outcome["precision"] = glm.saturated_min_phi if saturated else glm.min_phi
        captures = [(each.saturated_capture if saturated else each.capture).mean for each in glm.contrasts]
    if power := _group_power(summary):
        assert power.effect is not None and power.spread is not None
        sizes = []
        for capture, each in zip(captures, power.contrasts, strict=True):
            error = each.glm.noise_error if each.glm and not with_trial_spread else each.answers.standard_error
            sizes.append(power.effect / np.hypot(power.spread, error / capture) if error and capture > 0 else 0)
        outcome |= {
            "effect_size": float(min(sizes)),
            "people": people_needed(min(sizes), power.alpha, power.groups or 1),
        }
    return outcome


def groups_of(row: Row) -> int:
    """A row that an earlier release stored is for one."""
    return int(row["power"].get("groups", 1))


def scanner_hours(row: Row, people: int | None, setup_minutes: float) -> float | None:
    """For so many people in each group."""
    return None if people is None else people * groups_of(row) * (row["minutes"] + setup_minutes) / 60


@dataclass(frozen=True)
class SearchNoise:
    """How much searches of one job differ from seed to seed, as pooled standard deviations of logarithms."""

    deviations: dict[str, float]  # of `precision`, and with [power] of `effect_size`
    freedom: int

    @classmethod
    def of(cls, groups: Iterable[Sequence[Row]]) -> "SearchNoise":
        """Each group has the outcomes of one job under several seeds."""
        repeated = [group for group in groups if len(group) > 1]
        freedom = sum(len(group) - 1 for group in repeated)
        deviations = {}
        for key in ("precision", "effect_size"):
            if repeated and all(each.get(key) for group in repeated for each in group):
                squares = sum(len(group) * np.log([each[key] for each in group]).var() for group in repeated)
                deviations[key] = float(np.sqrt(squares / freedom))
        return cls(deviations, freedom)

    def margin(self, key: str) -> float:
        """The ratio by which one search must beat another for a one-sided t test to tell them apart."""
        if key not in self.deviations:
            return 1.0
        return float(np.exp(stdtrit(self.freedom, CONFIDENCE) * np.sqrt(2) * self.deviations[key]))


@dataclass(frozen=True, eq=False)
class Answer:
    """The choice among the candidates that share their assumptions about the brain and the noise."""

    scenario: dict[str, float]  # the varied keys that are such assumptions
    rows: list[Row]  # one for each different job
    best: Row
    as_good: list[Row]  # within the search's noise
    by_power: bool  # whether scanner hours decide, or else the precision for each minute
    otherwise: dict[str, Row]  # the best under each of the other `outcomes`


def cost(row: Row, outcome: str, by_power: bool) -> float:
    """Scanner hours for the whole study, or else the minutes for a unit of precision."""
    metrics = row["outcomes"][outcome]
    if by_power:
        return metrics["scanner_hours"] if _is_enough(row, metrics["people"]) else np.inf
    return row["minutes"] / metrics["precision"] if metrics["precision"] else np.inf


def _is_enough(row: Row, people: int | None) -> bool:
    """Whether so many can be had. A job's `power.people` is the most."""
    return people is not None and people <= (row["power"]["people"] or people)


def answers(rows: Sequence[Row], noise: SearchNoise, setup_minutes: float) -> list[Answer]:
    """One for each scenario: a lab cannot choose its effect or its noise, so rows that differ there do not compete."""
    scenarios: dict[tuple[tuple[str, float], ...], dict[str, Row]] = {}
    for row in rows:
        if row["folder"]:
            assumed = tuple((key, value) for key, value in row["asked"].items() if key.startswith(_ASSUMPTIONS))
            scenarios.setdefault(assumed, {}).setdefault(row["folder"], row)
    return [_answer(dict(key), list(group.values()), noise, setup_minutes) for key, group in scenarios.items()]


def _answer(scenario: dict[str, float], rows: list[Row], noise: SearchNoise, setup_minutes: float) -> Answer:
    eligible = [row for row in rows if not row["too_predictable"]] or rows
    by_power = any(_is_enough(row, row.get("people")) for row in eligible)

    def best_under(outcome: str) -> Row:
        return min(eligible, key=lambda row: (cost(row, outcome, by_power), cost(row, outcome, False)))

    def cost_with_luck(row: Row) -> float:
        """Had its search done better by the margin."""
        if not by_power:
            return cost(row, AS_GIVEN, False) / noise.margin("precision")
        size = row["outcomes"][AS_GIVEN]["effect_size"] * noise.margin("effect_size")
        people = people_needed(size, row["power"]["alpha"], groups_of(row))
        return (_is_enough(row, people) and scanner_hours(row, people, setup_minutes)) or np.inf

    best = best_under(AS_GIVEN)
    level = cost(best, AS_GIVEN, by_power) * (1 + 1e-9)
    as_good = [row for row in eligible if row is not best and cost_with_luck(row) <= level]
    others = [outcome for outcome in best["outcomes"] if outcome != AS_GIVEN]
    if not by_power:  # precision leaves the trial spread out
        others = [outcome for outcome in others if outcome == NO_SATURATION]
    return Answer(scenario, rows, best, as_good, by_power, {outcome: best_under(outcome) for outcome in others})


@dataclass(frozen=True, eq=False)
class StudyPlan:
    """All that a plan's table and page show. One that was stopped has no answers."""

    rows: list[Row]
    noise: SearchNoise
    setup_minutes: float
    answers: list[Answer]
    stopped_by: str | None = None

    @property
    def varied(self) -> list[str]:
        return list(self.rows[0]["asked"])

    @property
    def searched(self) -> list[Row]:
        return [row for row in self.rows if row["folder"]]

    @property
    def has_power(self) -> bool:
        return "people" in self.rows[0]
