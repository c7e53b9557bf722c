"""The exported script in real PsychoPy, with xdotool for the scanner. `make psychopy` runs these."""

import json
import os
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageGrab

from distsearch.job.read import load_study
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import schedule_of
from distsearch.timing.write.writer import PlannedAnalysis
from distsearch.workflow.given_designs import load_design

PYTHON = os.environ.get("PSYCHOPY_PYTHON")
pytestmark = pytest.mark.skipif(not PYTHON, reason="needs PsychoPy and a screen: make psychopy")

TR = 0.5
COLOURS = {"img/neutral.png": (255, 0, 0), "img/blue.png": (0, 0, 255)}
TEXTS = ["007", "1,5", "NA", "=1+1", "[1]", 'é "x"']
JOB = {
    "experiment": {"tr": TR, "iti": [0.3, 0.7], "lead_in": 1.0, "lead_out": 1.0, "blocks": ["only"]},
    "trials": [
        {"names": "picture", "duration": 1.0, "values": {"file": ["img\\neutral.png", "img/blue.png"]}},
        {"names": "text", "duration": 0.6, "values": {"word": TEXTS}},
    ],
    "blocks": {"only": {"trials": {"picture": 2, "text": 6}, "cue": {"duration": 0.5}, "sustained": "set"}},
}


@pytest.fixture
def export(tmp_path):
    space = load_study(JOB).designs
    schedule = schedule_of(space, space.random(np.random.default_rng(0)))
    analysis = PlannedAnalysis("spm", [], None)
    (tmp_path / "img").mkdir()
    for name, colour in COLOURS.items():
        Image.new("RGB", (200, 200), colour).save(tmp_path / name)
    return schedule.runs[0], export_schedules([("01", schedule)], "psychopy", tmp_path, task="t", analysis=analysis)


def press(key):
    subprocess.run(["xdotool", "key", "--delay", "0", key], check=True)


@pytest.fixture
def waiting(export, tmp_path, request):
    """The script, once it waits for the trigger, and the path of its log."""
    _, exported = export
    line = [PYTHON, exported.companions[0], exported.files[0], "--dummies", "2", *getattr(request, "param", [])]
    (tmp_path / "sub-01/logs").mkdir()
    (tmp_path / "sub-01/logs/sub-01_task-t_run-01_events.tsv").write_text("earlier")
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, env=os.environ | {"HOME": str(tmp_path)}) as script:
        try:
            assert any(said.startswith("Waiting") for said in script.stdout)
            time.sleep(1)
            yield script, tmp_path / "sub-01/logs/sub-01_task-t_run-01_events.tsv"
        finally:
            script.kill()


@pytest.mark.parametrize("slices", [1, 4])
def test_a_run_follows_a_scanner_whose_clock_is_slow(export, waiting, slices):
    run, (script, log_path) = export[0], waiting
    slowness = 1.03  # a script that ignored the later pulses would end 0.4 s early
    pictures = [trial for trial in run.trials if trial.kind == "picture"]
    pulses = [(TR * pulse / slices, "5") for pulse in range(-2 * slices, run.scans * slices)]
    looks = [(trial.events[0].onset + 0.75, "look") for trial in pictures]
    answer = pictures[0].events[0].onset + 0.35
    start, seen = time.monotonic(), []
    for seconds, action in sorted([*pulses, *looks, (answer, "b")]):
        time.sleep(max(0, start + slowness * (seconds + 2 * TR) - time.monotonic()))
        if action == "look":
            screen = ImageGrab.grab()
            seen.append(screen.getpixel((screen.width // 2, screen.height // 2))[:3])
        else:
            press(action)
    assert script.wait(30) == 0
    assert seen == [COLOURS[trial.values["file"].replace("\\", "/")] for trial in pictures]

    log = pd.read_table(log_path, na_values=["n/a"], keep_default_na=False, dtype={"word": str})
    assert log.trial_type.tolist() == [event.name for event in run.events()]
    assert log.onset.tolist() == pytest.approx([event.onset for event in run.events()], abs=0.1)
    assert log.duration.tolist() == pytest.approx([event.duration for event in run.events()], abs=0.1)
    assert sorted(log.word.dropna().str.lstrip("'")) == sorted(TEXTS)
    (answered,) = log[log.key_pressed == "b"].itertuples()
    assert answered.onset + answered.response_time == pytest.approx(answer, abs=0.1)
    assert len(load_design(log_path, load_study(JOB).designs).runs[0].onsets) == len(log)


def test_escape_keeps_what_was_shown_and_the_earlier_log(waiting):
    script, log_path = waiting
    press("5")
    time.sleep(4)
    press("Escape")
    assert script.wait(30) == 1
    assert 3 <= len(pd.read_table(log_path)) < 10
    assert [path.read_text() for path in log_path.parent.glob("*.tsv.*")] == ["earlier"]


@pytest.mark.parametrize(("waiting", "key"), [(["--trigger", "="], "equal"), ([], "KP_5")], indirect=["waiting"])
def test_a_run_starts_at_any_trigger_and_keeps_its_log_when_it_is_killed(waiting, key):
    script, log_path = waiting
    press("q")
    assert any("--trigger q" in said for said in script.stdout)
    press(key)
    time.sleep(4)
    script.kill()
    script.wait()
    assert 3 <= len(pd.read_table(log_path)) < 10


def test_the_notes_name_exactly_the_values_that_builder_alters(export, tmp_path):
    _, exported = export
    code = (
        "import json, sys; from psychopy import data; rows = data.importConditions(sys.argv[1]);"
        "json.dump([[str(row[key]) for key in ('file', 'word')] for row in rows], open(sys.argv[2], 'w'))"
    )
    line = [PYTHON, "-c", code, exported.files[0], tmp_path / "read.json"]
    subprocess.run(line, check=True, env=os.environ | {"HOME": str(tmp_path)})
    read = np.array(json.loads((tmp_path / "read.json").read_text()))
    written = pd.read_csv(exported.files[0], dtype=str, na_filter=False)[["file", "word"]].to_numpy()
    altered = set(written[(read != written) & (written != "")])
    note = next(note for note in exported.notes if "Builder" in note)
    assert {cell for cell in written.ravel() if cell and f'"{cell}"' in note} >= altered >= {"NA"}
    assert set(COLOURS) <= set(read[:, 0])
