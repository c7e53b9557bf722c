"""Candidates have the ITI and the scan time that were asked for, and keep the job's proportions and rules."""

from pathlib import Path

import numpy as np
import pytest
from cases import small_job

from distsearch import InputError
from distsearch.job.candidates import candidates_of, folder_name, searched_job
from distsearch.job.read import read_job
from distsearch.job.study.trials import task_of

TASKS = sorted((Path(__file__).parents[2] / "jobs/tasks").glob("*.toml"))


def job_with(iti=2.0, group=None, experiment=None, **sections):
    group = {"names": ["a", "b"], "count": [30, 10], "duration": 1.0} | (group or {})
    group = {key: value for key, value in group.items() if value is not None}
    experiment = {"tr": 2.0, "lead_out": 12.0, "iti": iti} | (experiment or {})
    return read_job({"experiment": experiment, "trials": [group]} | sections)


def only(job, iti=None, minutes=None, vary=None):
    (candidate,) = candidates_of(job, iti, minutes, vary)
    return candidate


def task(candidate):
    assert candidate.reason is None
    return task_of(read_job(candidate.fields))[0]


@pytest.mark.parametrize(
    ("iti", "limits"),
    [
        (0.0, (2.5, 2.5)),
        (4.0, (2.5, 2.5)),
        ([2.0, 4.0, 6.0, 8.0], (1.0, 4.0)),
        ({"law": "uniform", "min": 2.0, "max": 8.0}, (1.0, 4.0)),
        ({"law": "exponential", "min": 2.0, "mean": 4.0, "max": 9.0}, (2.0, 9.0)),
        ({"min": 1.0, "mean": 4.0, "max": 9.0}, (1.0, 9.0)),
    ],
)
def test_the_pauses_have_the_mean_that_was_asked_for(iti, limits):
    pauses = task(only(job_with(iti), iti=2.5)).pauses[0][0] / 1e6
    assert pauses.mean() == pytest.approx(2.5, abs=0.002)
    assert limits[0] <= pauses.min() < limits[0] + 0.2
    assert pauses.max() <= limits[1]


def test_a_value_that_cannot_be_built_has_its_reason_and_the_others_go_on():
    low, fine = candidates_of(job_with({"min": 1.0, "mean": 4.0, "max": 9.0}), [0.5, 2], None, None)
    assert "0.5 s is outside the job's min = 1" in low.reason
    assert task(fine).seconds == [40 * 3 + 12]


@pytest.mark.parametrize(
    ("minutes", "counts"), [(2.2, [30, 10]), (4.3, [60, 20]), (10.0, [147, 49]), (0.95, [11, 4])]
)  # a trial takes 3 s; in the last, exact proportions would fill only 12 of 15
def test_counts_fill_the_time_in_their_proportions(minutes, counts):
    assert task(only(job_with(), minutes=minutes)).ordering.counts.tolist() == [counts]


def test_counts_for_each_run_and_totals_are_scaled_after_the_other_values():
    job = job_with(group={"count": None, "run_counts": [[8, 4], [4, 0]]}, experiment={"runs": 2})
    assert task(only(job, iti=0.5, minutes=1.2)).ordering.counts.tolist() == [[16, 8], [8, 0]]
    job = job_with(group={"count": None, "total": [6, 3]})
    assert task(only(job, minutes=2.4, vary={"experiment.runs": 3})).ordering.counts.tolist() == [[8, 4]] * 3


def test_rows_of_values_are_still_shown_equally_often():
    job = job_with(group={"count": 7, "values": {"picture": list("abcdefg")}})
    assert task(only(job, minutes=2.0)).trials == 28  # 36 would fit
    assert "7 rows do not divide" in only(job, minutes=0.8).reason


def test_pins_follow_their_blocks_and_switches_keep_their_share():
    limits = {"max_bits": 0.1, "max_predictability": 4}
    rules = {"pinned": {"1": "a", "22": "b", "-1": "a"}, "switches": 10} | limits
    fitted = only(job_with(experiment={"blocks": 2}, constraints=rules), minutes=4.2)
    assert fitted.fields["constraints"] == {"pinned": {"1": ["a"], "42": ["b"], "-1": ["a"]}, "switches": 20} | limits


def test_a_shorter_run_samples_a_sorted_list_of_pauses_evenly():
    pauses = task(only(job_with([1.0] * 30 + [5.0] * 10), minutes=1.3)).pauses[0][0] / 1e6
    assert (len(pauses), pauses.mean()) == (pytest.approx(21, abs=2), pytest.approx(2.0, abs=0.15))


@pytest.mark.parametrize("path", TASKS, ids=lambda path: path.stem)
def test_every_shipped_task_is_fitted_or_refused_with_a_reason(path):
    job = read_job(path)
    own = task_of(job)[0]
    times = np.array([0.7, 1.0, 2.05]) * sum(own.seconds) / 60
    shorter, same, longer = candidates_of(job, None, times, None)
    assert read_job(same.fields) == job
    assert shorter.fields or "no counts in the job's proportions fit" in shorter.reason
    assert longer.fields or (own.later_partners and "each need an item of their own" in longer.reason)
    for candidate in (each for each in (shorter, longer) if each.fields):
        fitted = task(candidate)
        assert 0.6 < sum(fitted.seconds) / 60 / candidate.values["minutes"] <= 1 + 1e-9
        factors = fitted.ordering.counts.sum(axis=0) / own.ordering.counts.sum(axis=0)
        assert factors.max() <= 1.1 * factors.min() + 1e-9


def test_the_usual_candidates_include_the_job_itself_and_none_twice():
    job = job_with({"min": 1.0, "mean": 3.0, "max": 8.0})
    names = [folder_name(searched_job(each.fields)) for each in candidates_of(job, None, None, None)]
    assert len(set(names)) == len(names) == 12
    assert folder_name(job) in names


def test_slots_and_their_counts_are_fitted_too():
    job = read_job(small_job(constraints={"counts": [12, 6]}))
    fields = only(job, minutes=7.25).fields
    assert (fields["experiment"]["slots"], fields["constraints"]["counts"]) == (72, [24, 12])


def test_keys_reach_into_lists_and_tables():
    events = [{"name": "cue", "duration": 1.0}, {"name": "{trial}", "duration": 2.0}]
    job = job_with(group={"duration": None, "events": events})
    vary = {"trials[1].events[2].duration": 0.5, "trials.count": 9, "constraints.max_repeats": 3}
    changed = read_job(only(job, vary=vary).fields)
    assert [event.duration for event in changed.trials[0].events] == [1.0, 0.5]
    assert (changed.trials[0].count, changed.constraints.max_repeats) == ([9], 3)
    assert "numbered from 1 to 1" in only(job, vary={"trials[0].count": 9}).reason
    assert "more than 10 parts" in only(job, vary={"a" + ".a" * 3000: 1}).reason
    assert "did you mean experiment.lead_in" in only(job, vary={"experiment.leadin": 9}).reason


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        (job_with(), {"iti": [float("nan")]}, "not a finite number"),
        (job_with(), {"minutes": [-3]}, "negative"),
        (job_with(), {"minutes": []}, "has no values"),
        (job_with(), {"iti": 2, "vary": {"experiment.iti": 3}}, "both set the mean ITI"),
        (job_with(), {"iti": range(50), "minutes": range(50)}, "2,500 candidates"),
        (job_with(group={"duration": None, "events": [{"name": "x", "pause": 1.0}]}), {"iti": 2}, "change nothing"),
        (read_job(small_job()), {"iti": 2}, "experiment.isi"),
    ],
)
def test_senseless_options_are_refused(job, options, message):
    with pytest.raises(InputError, match=message):
        only(job, **options)
