"""What a trial job may not say, and the message that it gets."""

import pytest
from trials.tasks import JOBS, job, simple, space

from distsearch import InputError, Job, load_job


def group(**keys):
    return job([{"names": ["a", "b"], "count": 6} | keys])


def modulated(**values):
    return group(events=[{"name": "{trial}", "duration": 1.0, "modulators": list(values)}], values=values)


def spaced(least, most=None, **others):
    return simple([6, 20], constraints={"min_between": least, "max_between": most} | others)


def impulses(iti, **sections):
    return job([{"names": ["a", "b"], "count": 12}], {"iti": iti}, **sections)


REFUSED = [
    (simple([20, 3], constraints={"max_repeats": 3}), "at most 4 streaks of 3: room for 12 of its 20"),
    (simple(constraints={"not_first": ["a", "b"]}), "not_first: none of the kinds"),
    (simple([1, 9], constraints={"pinned": {"1": "a", "2": "a"}}), "2 places must hold 'a', and a run has 1"),
    (simple(constraints={"pinned": {"25": "a"}}), "has 24 trials, so it has no place 25"),
    (simple(constraints={"not_next": [["a", "b"], ["b", "a"]]}), "not_next: no order of these trials"),
    (simple(constraints={"switches": 24}), "make 1 to 23 switches, and not 24"),
    (simple([10, 20], constraints={"balanced_transitions": "run", "max_repeats": {"b": 2}}), "12 times, .* at most 10"),
    (spaced({"a": 5}), "5 x 5 = 25 other trials, and it has 20. Lower it to 4"),
    (spaced({"a": 4}, not_first="a"), r"5 x 4 \+ 1 at the ends .* = 21 other trials"),
    (spaced({"a": 3}, {"a": 2}), "at most 2 between each two, but min_between asks for 3"),
    (spaced({"a": 4}, max_repeats=3), "max_repeats allows only 3 of 'b' in a row"),
    (spaced({"a": 3}, pinned={"2": "a", "5": "a"}), "pinned to the places 2 and 5"),
    (spaced({"a": 1}, switches=9), "2 x 5 = 10 switches or more, and not 9"),
    (spaced(None, {"a": 3}, pinned={"1": "a", "-1": "a"}), r"6 \+ 5 x 3 = 21 places, but they are pinned"),
    (spaced(None, {"a": 2}, max_repeats=4), r"5 x 2 \+ 2 x 4 = 18 of the 20 other"),
    (spaced({"c": 1}), "min_between: 'c' is no kind of trial"),
    (impulses({"min": 0.0, "mean": 3.0, "max": 9.0}), r"experiment.iti.min: .* same instant.* duration"),
    (impulses([0.0, 5.0]), r"experiment.iti: .* same instant"),
    (simple([4, 9], constraints={"partners": {"first": "a", "then": "b", "after": 2}}), "9 trials of 'b', and only 4"),
    (simple(constraints={"max_repeats": {"c": 2}}), "'c' is no kind of trial"),
    (simple(experiment={"iti": {"min": 1.0, "mean": 9.0, "max": 4.0}}), "mean = 9 is outside min = 1 to max = 4"),
    (simple(experiment={"iti": {"law": "exponential", "min": 1.0, "max": 4.0}}), "needs a mean"),
    (simple(experiment={"iti": {"low": 1.0, "max": 4.0}}), r"experiment\.iti\.low: unknown key"),
    (group(outcomes={"hit": 0.6, "miss": 0.3}), r"0\.6 \+ 0\.3 = 0\.9"),
    (group(outcomes={"hit": 0.6, "miss": 0.4}), "no event's name has {outcome}"),
    (modulated(x=[1, 2, 3, 4, 5]), r"12 = 2 x 5 \+ 2"),
    (modulated(x=[3, 3, 3]), "all 3 values are 3"),
    (modulated(x=[1, "two", 3]), "row 2 has 'two'"),
    (modulated(x=[1, 2, 3], y=[5, 3, 1]), r"regressors '._by_x'.* '._by_y' coincide"),
    (group(events=[{"name": "cue"}, {"name": "{trial}"}]), "regressors 'cue', 'a' and 'b' coincide"),
    (group(events=[{"name": "{task}"}]), "{task}, which stands for nothing"),
    (group(events=[{"name": "x", "duraton": 1.0}]), r"trials\[1\]\.events\[1\]\.duraton: .*did you mean .*duration"),
    (group(duration={"min": 1.0, "mean": 3.0, "max": 2.0}), "0 < min < mean < max"),
    (group(names=["=SUM(A1)", "b"]), "start a name with a letter"),
    (group(names=["a", "a"]), "names two kinds"),
    (group(names=[f"k{n}" for n in range(33)]), "33 regressors"),
    (group(count=501), "1,002 trials"),
    (group(total=4), "exactly one of count"),
    (group(count=[1, 2, 3]), "3 entries for 2 names"),
    (simple(experiment={"slots": 30}), r"experiment\.slots: .*for slot jobs"),
    (simple(constraints={"min_gap": 2.0}), r"constraints\.min_gap: .*for slot jobs"),
    ({"experiment": {"conditions": 2, "slots": 30, "isi": 4.0, "tr": 2.0, "iti": 1.0}}, "for trial jobs"),
    (simple(search={"method": "ga"}), "is for slots"),
    (simple(objective={"criterion": "linear", "weights": {"estimation": 1.0}}), "only detection"),
    (simple(experiment={"blocks": ["p"]}), "'p' has only one"),
]


@pytest.mark.parametrize(("fields", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_input_is_refused_with_its_arithmetic(fields, message):
    with pytest.raises(InputError, match=message):
        load_job(fields)


@pytest.mark.parametrize("name", JOBS)
def test_a_job_survives_being_stored(name):
    loaded = load_job(JOBS[name])
    assert isinstance(loaded, Job)
    assert load_job(loaded.model_dump()) == loaded


def test_impulses_with_no_least_pause_stay_open_to_the_first_edition():
    assert load_job(impulses([0.0, 5.0], constraints={"edition": 1})).constraints.edition == 1


def test_a_total_is_split_so_that_runs_are_even():
    counts = space(job([{"names": list("abcdef"), "total": 3, "duration": 4.0}], {"runs": 2})).task.ordering.counts
    assert (counts.sum(axis=0).tolist(), counts.sum(axis=1).tolist()) == ([3] * 6, [9, 9])


def test_values_are_read_from_a_table_beside_the_job(tmp_path):
    (tmp_path / "v.csv").write_text("picture,size\n007,1\nb.png,2.5\n")
    (tmp_path / "job.toml").write_text(
        "[experiment]\ntr = 2\niti = [2, 4]\n[[trials]]\nnames = 'a'\ncount = 12\nvalues = 'v.csv'\n"
        "events = [{ name = 'a', modulators = ['size'] }]\n"
    )
    assert load_job(tmp_path / "job.toml").trials[0].values == {"picture": ["007", "b.png"], "size": [1, 2.5]}
