"""Trial designs as timing files, out and back in."""

import csv

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from scipy.io import loadmat

from distsearch.errors import InputError
from distsearch.export_formats import EXPORT_FORMATS
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.read import load_study
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import trial_schedule
from distsearch.workflow.given_designs import load_design

EXPERIMENT = {"tr": 1.5, "runs": 2, "iti": [1.0, 2.5, 4.0], "lead_in": 3.0, "lead_out": 10.0}
REWARD = {
    "names": ["win", "loss"],
    "run_counts": [[4, 2], [3, 3]],
    "outcomes": {"hit": 0.7, "miss": 0.3},
    "events": [
        {"name": "cue {trial}", "duration": 1.0, "pause": [1.0, 3.0], "modulators": ["stake", "weight"]},
        {"duration": 0.5},
        {"name": "press_{outcome}", "pause": [0.5, 2.0]},
        {"name": "{trial}_{outcome}", "duration": 1.5},
    ],
    "values": {"stake": [1, 2, 5, 10], "weight": [0.5, -1, 3, 0], "picture": ["a,b.png", "=cmd()", "[1]", "-3"]},
}
JOBS = {
    "outcomes": {
        "experiment": EXPERIMENT,
        "trials": [REWARD, {"names": "catch", "run_counts": [[2], [0]], "duration": 2.0}],
    },
    "blocks": {
        "experiment": EXPERIMENT | {"blocks": ["easy", "hard", "easy"], "rest": 12.0},
        "trials": [
            {
                "names": ["a", "b"],
                "events": [{"name": "{trial}", "duration": 1.0, "modulators": "distance"}],
                "matrices": {"distance": [[0, 1], [4, 2]]},
            },
            {"names": "c", "events": [{"name": "other", "duration": 1.0}]},
            {"names": "d", "events": [{"name": "other", "duration": 3.0}]},
        ],
        "blocks": {
            name: {
                "trials": dict.fromkeys("ab", 4) | dict.fromkeys("cd", 1),
                "cue": {"duration": 2.0, "pause": 1.0},
                "sustained": "{block}",
            }
            for name in ("easy", "hard")
        },
    },
}
JOBS["switches"] = {
    "experiment": EXPERIMENT,
    "trials": [{"names": ["a", "b"], "count": 8, "events": [{"name": "{switch}"}]}],
}


TIMED = {"min": 0.3, "mean": 1.0, "max": 3.0}
JOBS["responses"] = {
    "experiment": EXPERIMENT | {"iti": 2.0},
    "trials": [
        REWARD
        | {
            "events": [
                {"name": "offer", "duration": TIMED, "pause": [1.0, 3.0], "modulators": ["stake"]},
                {"name": "press_{outcome}", "duration": TIMED, "pause": 1.0},
                {"name": "{trial}_{outcome}", "duration": 1.5},
            ]
        },
        {"names": "null", "count": 3, "events": [{"duration": 2.0}]},
    ],
}


def exported(name, format, folder):
    space = load_study(JOBS[name]).designs
    design = space.random(np.random.default_rng(0))
    notes = export_schedules([("", trial_schedule(space.task, space.planned(design)))], format, folder).notes
    return space, design, "\n".join(notes)


def gram(space, runs):
    return EventScorer(space.model, runs).grams(np.array([0.3]), np.array([[6.5, 0.7]]))


@pytest.mark.parametrize("format", EXPORT_FORMATS)
@pytest.mark.parametrize("name", JOBS)
def test_every_export_holds_what_was_scored(name, format, tmp_path):
    space, design, _ = exported(name, format, tmp_path)
    given = load_design(tmp_path, space)
    assert [run.scans for run in given.runs] == [run.scans for run in space.events(design)]
    assert gram(space, given.runs) == pytest.approx(gram(space, space.events(design)), abs=1e-7)


@pytest.mark.parametrize("format", ["bids", "psychopy", "presentation"])
@pytest.mark.parametrize("name", JOBS)
def test_a_jobs_own_tables_give_its_design_back(name, format, tmp_path):
    space, design, _ = exported(name, format, tmp_path)
    given = load_design(tmp_path, space)
    assert np.array_equal(given.design, design)
    assert given.metrics["predictability"] == space.describe(design)["predictability"]


def test_an_edited_plan_is_scored_as_it_stands(tmp_path):
    space, _, _ = exported("responses", "bids", tmp_path)
    for file in tmp_path.iterdir():
        table = pd.read_csv(file, sep="\t")
        table.loc[table.trial_type == "offer", "duration"] = 0.75
        table.to_csv(file, sep="\t", index=False, na_rep="n/a")
    given = load_design(tmp_path, space)
    offers = given.runs[0].labels == space.task.conditions.index("offer") + 1
    assert given.design is None
    assert given.runs[0].durations[offers].tolist() == [0.75] * 6


def test_only_patterns_that_the_job_leaves_free_are_called_guessable(tmp_path):
    events = [{"name": "cue_{trial}", "duration": 1.0, "pause": 2.0}, {"name": "target", "duration": 1.0}]
    job = {"experiment": {"tr": 2.0, "iti": 2.0}, "trials": [{"names": ["a", "b"], "count": 16, "events": events}]}

    def metrics(order, **more):
        rows = [f"{6 * at},1,cue_{kind}\n{6 * at + 3},1,target\n" for at, kind in enumerate(order)]
        (tmp_path / "log.csv").write_text("onset,duration,trial_type\n" + "".join(rows))
        found = load_design(tmp_path / "log.csv", load_study(job | more).designs).metrics
        return found["predictability"], any("could guess" in note for note in found["notes"])

    assert not metrics(np.random.default_rng(0).permutation(list("ab" * 16)))[1]
    assert metrics("ab" * 16)[1]
    assert metrics("ab" * 16, constraints={"max_repeats": 1}) == (None, False)


def test_events_labelled_after_the_scan_are_scored_as_they_happened(tmp_path):
    space, _, notes = exported("outcomes", "bids", tmp_path)
    assert "win_outcome as win_hit or win_miss" in notes
    for file in tmp_path.iterdir():
        file.write_text(file.read_text().replace("_outcome", "_hit"))
    runs, names = load_design(tmp_path, space).runs, space.task.conditions
    assert [run.uncertainty for run in runs] == [None, None]
    assert [np.sum(run.labels == names.index("win_hit") + 1) for run in runs] == [4, 3]
    for file in tmp_path.iterdir():
        file.write_text(file.read_text().replace("stake", "bet"))
    with pytest.raises(InputError, match="'cue win_by_stake', and the files give no values"):
        load_design(tmp_path, space)


def test_a_sustained_event_is_never_scored_without_its_duration(tmp_path):
    space, _, _ = exported("blocks", "afni", tmp_path)
    (tmp_path / "hard.1D").write_text("60 *\n60 *")
    with pytest.raises(InputError, match="'hard' needs a duration"):
        load_design(tmp_path, space)


def test_each_format_has_the_modulators_in_its_own_way(tmp_path):
    for format in EXPORT_FORMATS:
        space, design, _ = exported("outcomes", format, tmp_path / format)
    wins = [trial for trial in space.planned(design)[0].trials if trial.name == "win"]
    onsets, stakes = [trial.events[0].onset for trial in wins], [trial.values["stake"] for trial in wins]
    standard = (np.array(stakes) - 4.5) / 3.5
    bids = pd.read_csv(tmp_path / "bids/task-design_run-01_events.tsv", sep="\t")
    assert bids[bids.trial_type == "cue_win"].stake.tolist() == stakes
    assert "cue_win" in make_first_level_design_matrix(np.arange(80) * 1.5, bids[["onset", "duration", "trial_type"]])
    assert np.loadtxt(tmp_path / "fsl/run-01_cue_win_by_stake.txt") == pytest.approx(np.c_[onsets, [1] * 4, standard])
    first = (tmp_path / "afni/cue_win.1D").read_text().split()[0]
    assert first == f"{onsets[0]:g}*{stakes[0]},{wins[0].values['weight']}"
    spm = loadmat(tmp_path / "spm/run-01_conditions.mat", simplify_cells=True)
    assert len(spm["pmod"]) == len(spm["names"])
    assert spm["pmod"][0]["name"][0] == "stake"
    assert spm["pmod"][0]["param"][0] == pytest.approx((np.array(stakes) - 4.5) / 3.5)
    rows = [line.split() for line in (tmp_path / "optseq/run-01.par").read_text().splitlines()]
    assert [float(row[3]) for row in rows if row[4] == "cue_win_by_stake"] == pytest.approx(standard)


def test_psychopy_has_a_row_for_each_trial_and_text_stays_text(tmp_path):
    space, _, notes = exported("outcomes", "psychopy", tmp_path)
    with (tmp_path / "run-01_conditions.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8
    assert all(header.isidentifier() for header in rows[0])
    clock = 3.0
    for row in rows:
        for event in (f"event{number}" for number in range(1, 5) if row[f"event{number}_onset"]):
            assert float(row[f"{event}_onset"]) == pytest.approx(clock)
            clock += float(row[f"{event}_duration"]) + float(row[f"{event}_pause"])
    assert clock + 10 == pytest.approx(space.task.seconds[0])
    pictures = set(pd.concat(map(pd.read_csv, tmp_path.iterdir())).picture.dropna())
    assert pictures == {"a,b.png", "'=cmd()", "'[1]", "-3"}
    assert "'weight' is written as value_weight" in notes
