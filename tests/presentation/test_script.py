"""The exported script at a simulated scanner, on a clock that only moves when the script waits."""

import sys
from collections import deque
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from distsearch.job.read import load_study
from distsearch.timing.write import psychopy_script
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import schedule_of

TR, FRAME, FIRST_PULSE = psychopy_script.TR, 1 / 60, 1.0


class Room:
    """PsychoPy's window, clock and keyboard. As there, a key is stamped when it is fetched, and a flip blocks."""

    monitorFramePeriod = FRAME

    def __init__(self, keys):
        self.keys = deque(sorted(keys))
        self.time = 0.0
        self.shown = []
        self.on_flip = lambda: None

    def sleep(self, seconds):
        self.time += 0.004
        assert self.time < 1000, "the script waits for ever"

    def getKeys(self, timeStamped=None):
        keys = []
        while self.keys and self.keys[0][0] <= self.time:
            keys.append((self.keys.popleft()[1], self.time))
        return keys

    def text(self, window, text, **style):
        return SimpleNamespace(win=self, draw=lambda: setattr(self, "drawn", text))

    def flip(self):
        self.time = (self.time // FRAME + 1) * FRAME
        self.shown.append((self.time, self.drawn))
        self.on_flip()

    def close(self):
        pass

    clearBuffer = close


@pytest.fixture
def present(tmp_path, monkeypatch):
    def play(room, *options, count=4, **values):
        group = {"names": "a", "count": count, "duration": 1.0, "values": values or {"word": ["x", "y"]}}
        job = {"experiment": {"tr": TR, "iti": [1.1, 2.7], "lead_in": 1.0}, "trials": [group]}
        space = load_study(job).designs
        schedule = schedule_of(space, space.random(np.random.default_rng(0)))
        (file,) = export_schedules([("", schedule)], "psychopy", tmp_path).files
        visual = SimpleNamespace(Window=lambda **options: room, TextStim=room.text)
        core = SimpleNamespace(Clock=lambda: SimpleNamespace(getTime=lambda: room.time))
        monkeypatch.setitem(sys.modules, "psychopy", SimpleNamespace(core=core, visual=visual, event=room))
        monkeypatch.setattr(psychopy_script, "time", SimpleNamespace(sleep=room.sleep))
        monkeypatch.setattr(sys, "argv", ["present.py", str(file), *options])
        psychopy_script.main()
        return np.array([event.onset for event in schedule.runs[0].events()])

    return play


@pytest.mark.parametrize(
    ("slices", "slowness", "busy", "lost"),
    [(1, 1.01, 1, 0.1), (36, 1, 1, 0), (36, 1.01, 1, 0), (30, 0.99, 1, 0), (12, 1.01, 0.5, 0), (60, 1.002, 1, 0)],
)
def test_onsets_stay_with_the_volumes(present, slices, slowness, busy, lost):
    """`busy` is the share of a TR in which the slices are taken, and `lost` the share of pulses that never come."""
    times = TR * (np.arange(160)[:, None] + busy * np.arange(slices) / slices).ravel()
    heard = times[(np.random.default_rng(0).random(len(times)) >= lost) | (times == 0)]
    room = Room((FIRST_PULSE + slowness * time, "5") for time in heard)
    planned = present(room, "--dummies", "2", *(["--pulses", str(slices)] if slices > 1 else []), count=100)
    shown = np.array([time for time, text in room.shown if text in ("x", "y")])
    assert (shown - FIRST_PULSE) / slowness - 2 * TR == pytest.approx(planned, abs=0.06)


def followed(real, slices, count, jitter=0.0, lost=0.0):
    """The script's error after 150 volumes, and what it says."""
    rng = np.random.default_rng(0)
    times = real * np.arange(1, 160 * slices) / slices
    room = Room((time + rng.uniform(0, jitter), "5") for time in times if rng.random() >= lost)
    scanner = psychopy_script.Scanner(SimpleNamespace(getTime=lambda: room.time), room, "5", 0.0, 0, TR, count)
    while room.time < 150 * real:
        room.time += 0.01
        scanner.wait_until(-np.inf, None)
    return scanner.now() - 150 * TR, scanner.account()


@pytest.mark.parametrize(
    ("real", "slices", "count", "jitter", "lost"),
    [
        (2.02, 64, 64, 0, 0),
        (1.98, 80, 80, 0, 0),
        (2.02, 64, 64, 0.016, 0),
        (2.02, 64, 64, 0, 0.001),
        (2.02, 4, 0, 0, 0),
    ],
)
def test_the_pulses_of_slices_are_counted(real, slices, count, jitter, lost):
    error, said = followed(real, slices, count, jitter, lost)
    assert abs(error) < 0.08
    assert float(said.split("were ")[1].split()[0]) == pytest.approx(real, abs=0.005)


def test_no_tr_is_given_that_the_pulses_leave_open():
    error, said = followed(2.02, 64, count=0)
    assert error == pytest.approx(150 * 0.02, abs=0.02)  # as without any correction
    for account in (said, followed(2.02, 64, 64, lost=0.02)[1], followed(2.02, 16, count=64)[1]):
        assert "--pulses" in account
        assert "apart" not in account


@pytest.mark.parametrize(("trigger", "key"), [("=", "equal"), ("5", "num_5"), ("T", "t"), ("f12", "f12")])
def test_any_key_can_be_the_trigger_and_others_are_shown(present, trigger, key):
    room = Room([(0.5, "q"), (FIRST_PULSE, "lshift"), (FIRST_PULSE, key)])
    planned = present(room, "--trigger", trigger)
    assert any(text.endswith("--trigger q") for _, text in room.shown)
    assert next(time for time, text in room.shown if text in "xy") == pytest.approx(FIRST_PULSE + planned[0], abs=0.03)


def test_the_log_on_disk_is_whole_at_every_flip(present, tmp_path):
    room, logs = Room([(FIRST_PULSE, "5"), (2.5, "b"), (2.6, "c")]), []
    room.on_flip = lambda: logs.append(pd.read_table(tmp_path / "logs/run-01_events.tsv"))
    planned = present(room)
    for (time, _), log in zip(room.shown, logs, strict=True):
        assert log.onset.tolist() == pytest.approx(planned[planned < time - FIRST_PULSE - 0.1], abs=0.03)
        assert log.key_pressed.dropna().tolist() == ["b"] * (time > 2.5)
    assert logs[-1].response_time[0] == pytest.approx(0.5, abs=0.03)


def test_line_breaks_and_a_column_of_partners_are_shown(present, tmp_path):
    room = Room([(FIRST_PULSE, "5")])
    present(room, partner_word=["two\nlines", "=a\r\n=b"])
    assert {text for _, text in room.shown[1:]} == {"+", "two\nlines", "=a\n=b"}
    assert len((tmp_path / "logs/run-01_events.tsv").read_text().splitlines()) == 5


def test_sounds_are_refused_and_not_shown_as_text(present):
    values = {"sound": ["a.wav", "b.wav"], "word": ["x", "y"]}
    for options in ([], ["--show", "sound"]):
        with pytest.raises(SystemExit, match="plays no sounds"):
            present(Room([]), *options, **values)
    present(room := Room([(FIRST_PULSE, "5")]), "--show", "word", **values)
    assert {text for _, text in room.shown[1:]} == {"+", "x", "y"}
