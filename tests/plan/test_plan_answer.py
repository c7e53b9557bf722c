"""The choice among candidates, on rows whose answer is known."""

import numpy as np
import pytest

from distsearch.evaluation.planning import AS_GIVEN, NO_SATURATION, SearchNoise, answers
from distsearch.fmri.model.power import people_needed

EXACT = SearchNoise({}, 0)


def row(name, minutes, precision, size=None, unsaturated=None, most_people=None, **own):
    outcome = {"precision": precision}
    found = {"folder": name, "minutes": minutes, "asked": {}, "too_predictable": False}
    if size:
        people = people_needed(size, 0.05)
        outcome |= {"effect_size": size, "people": people, "scanner_hours": people * (minutes + 10) / 60}
        found |= {"people": people, "power": {"alpha": 0.05, "people": most_people}}
    outcomes = {AS_GIVEN: outcome, NO_SATURATION: outcome | {"precision": unsaturated or precision}}
    return found | {"outcomes": outcomes} | own


def names(rows):
    return [each["folder"] for each in rows]


def test_without_power_the_most_precise_for_its_time_wins_and_saturation_can_decide():
    rows = [row("dense", 5, 49, unsaturated=80), row("middle", 10, 100), row("sparse", 20, 150)]
    (answer,) = answers(rows, SearchNoise({"precision": 0.01}, 4), 10)
    assert names([answer.best, *answer.as_good, answer.otherwise[NO_SATURATION]]) == ["middle", "dense", "dense"]
    assert answers(rows, SearchNoise({"precision": 0.005}, 4), 10)[0].as_good == []


def test_with_power_the_fewest_hours_win_among_those_that_enough_people_can_give():
    def best(most):
        # 34 people for 15 minutes each, and 15 for 40
        rows = [row("short", 5, 10, 0.5, most_people=most), row("long", 30, 90, 0.8, most_people=most)]
        (answer,) = answers(rows, EXACT, 10)
        return answer.best["folder"], answer.by_power

    assert [best(None), best(20), best(10)] == [("short", True), ("long", True), ("long", False)]


def test_one_person_more_is_as_good_only_if_the_noise_could_explain_it():
    rows = [row("a", 5, 10, 0.5), row("b", 5, 10, 0.49)]
    assert [each["people"] for each in rows] == [34, 35]
    assert names(answers(rows, SearchNoise({"effect_size": 0.01}, 4), 10)[0].as_good) == ["b"]
    assert answers(rows, SearchNoise({"effect_size": 0.001}, 4), 10)[0].as_good == []


def test_assumptions_do_not_compete_and_neither_do_predictable_orders():
    rows = [
        row("small", 5, 10, asked={"power.effect": 0.2}),
        row("patterned", 5, 99, asked={"power.effect": 0.2}, too_predictable=True),
        row("large", 5, 20, asked={"power.effect": 0.4}),
    ]
    assert names(answer.best for answer in answers(rows, EXACT, 10)) == ["small", "large"]


def test_equal_candidates_are_told_apart_once_in_twenty():
    rng = np.random.default_rng(0)
    beaten = 0
    for _ in range(2000):
        pairs = np.exp(rng.normal(rng.normal(size=(5, 1)), 0.02, (5, 2)))
        noise = SearchNoise.of([{"precision": value} for value in pair] for pair in pairs[1:])
        beaten += pairs[0, 0] > pairs[0, 1] * noise.margin("precision")
    assert beaten / 2000 == pytest.approx(0.05, abs=0.012)
