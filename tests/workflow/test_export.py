"""One command for a whole cohort, and what it says of a stored design."""

import json
import shutil
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import distsearch
from distsearch import InputError
from distsearch.export_formats import EXPORT_FORMATS
from distsearch.job.read import load_study
from distsearch.store.cohort import load_participant
from distsearch.timing.write import schedule
from distsearch.timing.write.export import export_schedules
from distsearch.workflow.given_designs import load_design
from distsearch.workflow.phases.proof import verify

JOB = {
    "experiment": {"tr": 2.0, "iti": [2.0, 3.0, 5.0], "lead_out": 12.0},
    "trials": [
        {
            "names": {"mood": ["sad", "glad"], "size": ["small", "big"]},
            "count": 2,
            "duration": 1.0,
            "values": {"mood": ["sad", "glad"] * 4, "file": [f"img\\n{number}.png" for number in range(8)]},
        }
    ],
    "analysis": {"model": "glover + derivative"},
    "hrf": {"time_to_peak": 5.0, "time_to_onset": 0.0},
    "objective": {"contrasts": ["sad - glad"]},
    "search": {"generations": 1},
}


def run_of(job, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", (9,))
        distsearch.run(job, folder)
    return folder


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return run_of(JOB | {"cohort": {"participants": 3}}, tmp_path_factory.mktemp("cohort"))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("format", EXPORT_FORMATS)
def test_every_participant_gets_their_own_design(cohort, format, tmp_path):
    exported, space = distsearch.export(cohort, format, tmp_path, task="faces"), load_study(JOB).designs
    assert exported.subjects == ["01", "02", "03"]
    assert {tmp_path / name for name in contents(tmp_path)} == {*exported.files, *exported.companions}
    for number in (1, 2, 3):
        (read,) = load_design(tmp_path / f"sub-0{number}", space).runs
        (scored,) = space.events(load_participant(cohort, number).design)
        assert read.labels.tolist() == scored.labels.tolist()
        assert read.onsets == pytest.approx(scored.onsets)


def test_bids_has_its_names_and_the_jobs_analysis(cohort, tmp_path):
    (tmp_path / "dataset_description.json").write_text("ours")
    exported = distsearch.export(cohort, "bids", tmp_path, task="sad faces", force=True)
    assert exported.files[2] == tmp_path / "sub-03/func/sub-03_task-sadfaces_run-01_events.tsv"
    assert "written as sadfaces" in exported.notes[-1]
    assert (tmp_path / "dataset_description.json").read_text() == "ours"
    run = json.loads((tmp_path / "code/model-sadfaces_smdl.json").read_text())["Nodes"][0]
    (contrast,) = run["Contrasts"]
    assert dict(zip(contrast["ConditionList"], contrast["Weights"], strict=True)) == {
        f"trial_type.{mood}_{size}": sign for mood, sign in (("sad", 0.5), ("glad", -0.5)) for size in ("small", "big")
    }
    convolve = run["Transformations"]["Instructions"][-1]
    assert (convolve["Model"], convolve["Derivative"]) == ("glover", True)


def test_one_participant_gets_the_same_files_under_any_label(cohort, tmp_path):
    expected = distsearch.export(cohort, "psychopy", tmp_path).files[1]
    for given in ({"subject": 2}, {"subject": "sub-002"}, {"design": 2}):
        assert distsearch.export(cohort, "psychopy", tmp_path, **given).files == [expected]
    (own,) = distsearch.export(cohort, "psychopy", tmp_path, design=2, subject="P9").files
    assert (own.name, own.read_bytes()) == ("sub-P9_run-01_conditions.csv", expected.read_bytes())
    assert (load_design(own.parent, load_study(JOB).designs).design == load_participant(cohort, 2).design).all()


def test_one_changed_file_stops_all_and_an_edited_script_is_kept(cohort, tmp_path):
    exported = distsearch.export(cohort, "psychopy", tmp_path)
    whole = contents(tmp_path)
    exported.companions[0].write_text("edited")
    assert "was kept" in " ".join(distsearch.export(cohort, "psychopy", tmp_path).notes)
    shutil.rmtree(tmp_path / "sub-01")
    exported.files[2].write_text("edited")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"sub-03.*--force"):
        distsearch.export(cohort, "psychopy", tmp_path)
    assert (contents(tmp_path), len(list(tmp_path.iterdir()))) == (before, 3)
    distsearch.export(cohort, "psychopy", tmp_path, force=True)
    edited = {f".outdated/1/{name}": content for name, content in before.items() if content == b"edited"}
    assert (contents(tmp_path), len(edited)) == (whole | edited, 2)


def test_what_is_left_of_a_larger_export_is_named(cohort, tmp_path):
    distsearch.export(cohort, "bids", tmp_path)
    fewer = JOB | {
        "experiment": JOB["experiment"] | {"tr": 1.0},
        "cohort": {"participants": 1},
        "search": {"generations": 1, "seed": 5},
    }
    notes = " ".join(distsearch.export(run_of(fewer, tmp_path / "run"), "bids", tmp_path, force=True).notes)
    assert "also holds files for sub-02, sub-03," in notes
    assert "RepetitionTime is 2.0 and these designs are for 1 s" in notes


def test_of_two_exports_at_once_the_second_waits_and_is_refused(cohort, tmp_path):
    space = load_study(JOB).designs

    def export(number):
        def slowly():
            yield "01", schedule.schedule_of(space, load_participant(cohort, number).design)
            time.sleep(0.3)  # its files have been checked, and are not yet in place

        return export_schedules(slowly(), "bids", tmp_path)

    with ThreadPoolExecutor() as pool:
        errors = [each.exception() for each in [pool.submit(export, number) for number in (1, 2)]]
    (refusal,) = filter(None, errors)
    assert "exists with other content" in str(refusal)


def test_schedules_are_not_kept(cohort, tmp_path, monkeypatch):
    made, alive = [], []

    def watched(space, design):
        alive.append(sum(each() is not None for each in made))
        made.append(weakref.ref(own := schedule.schedule_of(space, design)))
        return own

    monkeypatch.setattr("distsearch.workflow.export.schedule_of", watched)
    distsearch.export(cohort, "bids", tmp_path)
    assert alive == [0, 1, 1]


def test_a_stopped_cohort_gives_only_those_who_are_done(cohort, tmp_path):
    folder = shutil.copytree(cohort, tmp_path / "stopped")
    for name in ("participants/sub-02.h5", "participants/sub-02.tsv", "result.h5"):
        (folder / name).unlink()
    exported = distsearch.export(folder, "afni", tmp_path / "out")
    assert (exported.subjects, exported.notes[-1][:11]) == (["01", "03"], "Only 2 of 3")
    with pytest.raises(InputError, match="participant 2 is not done"):
        distsearch.export(folder, "afni", tmp_path / "out", subject="02")


def test_one_design_is_not_exported_for_two_people(cohort, tmp_path):
    folder = shutil.copytree(cohort, tmp_path / "copy")
    shutil.copy(folder / "participants/sub-01.h5", folder / "participants/sub-02.h5")
    with pytest.raises(InputError, match=r"sub-02\.h5 holds the design of sub-01"):
        distsearch.export(folder, "afni", tmp_path / "out")
    assert not contents(tmp_path / "out")


@pytest.mark.parametrize(
    ("given", "words"),
    [({"subject": 4}, "1 to 3"), ({"subject": "pilot"}, "--design NUMBER"), ({"design": 0}, "1 to 3"),
     ({"subject": "../x"}, "letters and digits"), ({"task": "/"}, "letters or digits")],
)  # fmt: skip
def test_bad_requests_write_nothing(cohort, tmp_path, given, words):
    with pytest.raises(InputError, match=words):
        distsearch.export(cohort, "bids", tmp_path, **given)
    assert not list(tmp_path.iterdir())


def test_rows_that_contradict_their_trials_are_refused_or_if_old_warned_of(cohort, tmp_path, monkeypatch):
    with monkeypatch.context() as release:
        release.setattr("distsearch.job.study.ties._ties", lambda job, given: [])
        run_of(JOB | {"constraints": JOB.get("constraints", {}) | {"edition": 1}}, tmp_path / "old")
        run_of(JOB, tmp_path / "faulty")
    with pytest.raises(InputError, match=r"nothing was written: trial \d of run 1 shows .* which is for other trials"):
        distsearch.export(tmp_path / "faulty", "bids", tmp_path / "out")
    assert not list((tmp_path / "out").glob("*.tsv"))
    (failed,) = (check for name, check in verify(tmp_path / "faulty").items() if "on stimuli (the first: trial" in name)
    assert not failed.agrees()
    assert verify(tmp_path / "old")["broken rules on stimuli"].agrees()
    exported = distsearch.export(tmp_path / "old", "bids", tmp_path / "out")
    assert exported.files == [tmp_path / "out/task-design_run-01_events.tsv"]
    table = pd.read_table(exported.files[0])
    wrong = (table.trial_name.str.split("_").str[0] != table.mood).sum()
    assert exported.notes[-1].startswith(f"Warning: {wrong} of 8 trials")
    assert "Warning" not in " ".join(distsearch.export(cohort, "bids", tmp_path / "new").notes)
