"""Rows of values stay with the trials that they name."""

import csv
import json

import numpy as np
import pytest
from trials.tasks import job, space

import distsearch
from distsearch import InputError
from distsearch.job.read import stored_study
from distsearch.job.study.ties import contradiction
from distsearch.timing.read.own_designs import read_design_table

pytestmark = pytest.mark.usefixtures("few_random_designs")
FACTORS = {"mood": ["sad", "glad"], "scene": ["in", "out"]}
MOODS = ["sad"] * 4 + ["glad"] * 4


def pictures(values, names=FACTORS, count=4, runs=2, modulators=(), **group):
    events = [{"name": "{trial}", "duration": 1.0, "modulators": list(modulators)}]
    trials = [{"names": names, "count": count, "events": events, "values": values} | group]
    return job(trials, {"runs": runs}, search={"generations": 1})


def shown(trials, design, column):
    return {(trial.name, trial.values[column]) for run in trials.planned(design) for trial in run.trials}


@pytest.mark.parametrize(
    ("values", "pools"),
    [
        ({"MOOD": MOODS}, 2),
        ({"feeling": [" Sad", "GLAD"]}, 2),
        ({"a": ["sad", "sad", "glad", "glad"], "b": ["in", "out"] * 2}, 4),
        ({"cell": ["sad_in", "sad out", "glad-in", "glad_out"]}, 4),
        ({"mood": ["sad", "glad"] * 2, "word": ["sad", "sad", "glad", "glad"]}, 2),
        ({"word": ["sad", "tree", "lamp", "road"]}, 1),
    ],
)
def test_a_column_ties_by_what_it_holds(values, pools):
    assert len(space(pictures(values)).task.row_pools) == pools


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"feeling": [*MOODS[:5], "gald", "glad", "glad"]}, "row 6 has 'gald', and not 'sad' or 'glad'"),
        ({"Mood": ["s", "g"]}, "row 1 has 's'"),
        ({"mood": ["sad", ""]}, "row 2 has ''"),
        ({"feeling": ["sads", "glads"]}, "row 1 has 'sads'"),
        ({"mood": ["sad"] * 3 + ["glad"] * 5}, r"3 rows are for 'sad_in' and 'sad_out'.*\(16 = 5 x 3 \+ 1\)"),
        ({"mood": ["sad"] * 4}, "0 of the 4 rows are for 'glad_in' and 'glad_out'"),
        ({"ink": ["sad", "glad"], "word": ["glad", "sad"]}, "row 1 has ink = 'sad' and word = 'glad'"),
    ],
)
def test_what_nearly_fits_is_refused_unless_it_is_untied(values, message):
    with pytest.raises(InputError, match=message):
        space(pictures(values))
    assert len(space(pictures(values, untied=list(values))).task.row_pools) == 1
    assert len(stored_study(pictures(values), "an old result").designs.task.row_pools) == 1


def test_rows_for_another_group_are_refused():
    groups = [{"names": name, "count": 6, "values": {"what": ["face", "house", "house"]}} for name in ("face", "house")]
    with pytest.raises(InputError, match="row 2 has 'house'"):
        space(job(groups))


def test_file_names_that_tell_a_condition_and_unequal_showings_are_noted():
    assert "add a column 'mood'" in space(pictures({"file": ["a/Sad01.png", "a/glad_2.png"]})).task.value_notes[0]
    note, _ = space(pictures({"kind": ["go", "go", "stop"]}, ["go", "stop"], [6, 2])).task.value_notes
    assert "6 times for 'go' and 4 times for 'stop'" in note


@pytest.mark.parametrize("runs", [1, 2])
def test_shuffles_and_crossover_keep_ties(runs):
    trials, rng = space(pictures({"mood": MOODS}, runs=runs)), np.random.default_rng(0)
    for _ in range(20):
        child = trials.genomes.cross(trials.genes(trials.random(rng)), trials.genes(trials.random(rng)), rng).ravel()
        assert all(name.startswith(mood) for name, mood in shown(trials, child, "mood"))
        assert not trials.broken_by(child)


@pytest.mark.parametrize(("bits", "old_checkpoint"), [("default", False), ("none", False), ("none", True)])
def test_a_run_keeps_ties_and_its_design_file_shows_the_values(tmp_path, monkeypatch, bits, old_checkpoint):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    values = {"mood": MOODS, "level": [1, 2, 3, 4, 11, 13, 15, 17], "Onset": ["=1+1", 'a\t"b"'] * 4}
    fields = pictures(values, modulators=["level"]) | {"constraints": {"max_bits": bits}}
    if old_checkpoint:
        with monkeypatch.context() as release:
            release.setattr("distsearch.job.study.ties._ties", lambda job, given: [])
            old = distsearch.run(fields, tmp_path)
        assert " of 32 trials show a row" in contradiction(old.job, space(fields).planned(old.design))
        assert space(fields).broken_by(old.design) == ["trials[1].values"]
        fields["search"]["generations"] = 2
    result, trials = distsearch.run(fields, tmp_path), space(fields)
    assert contradiction(result.job, trials.planned(result.design)) is None
    assert json.loads((tmp_path / "summary.json").read_text())["format_version"] == 5
    with (path := tmp_path / "design.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert list(rows[0])[7:] == ["pause", "mood", "level", "values_Onset"]
    assert all(row["trial_name"].startswith(row["mood"]) for row in rows)
    assert {row["values_Onset"] for row in rows} == {"'=1+1", 'a "b"'}
    assert np.array_equal(read_design_table(path, trials.task), result.design)
    path.write_text(path.read_text().replace("\tsad\t", "\tglad\t", 1))
    with pytest.raises(InputError, match="mood is 'glad', but row"):
        read_design_table(path, trials.task)
