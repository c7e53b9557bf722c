"""E-Prime's and Presentation's lists, split by each program's rules and not by our reader."""

import shlex

import numpy as np
import pytest

from distsearch import InputError
from distsearch.job.read import load_study
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import schedule_of
from distsearch.workflow.given_designs import load_design

EVENTS = [{"name": "cue", "duration": 0.5, "pause": [1.0, 2.5]}, {"name": "{trial}", "duration": 1.0}]
WORDS = ["two words; one cell", "007", "+$5", "é", "img\\n.png", "plain"]


def export(format, folder, iti=(2.0, 3.1), **values):
    groups = [
        {"names": ["win", "lose"], "count": 3, "events": EVENTS, "values": values or {"word": WORDS}},
        {"names": "catch", "count": 2, "events": [{"name": "cue", "duration": 0.5}]},
    ]
    space = load_study({"experiment": {"tr": 2.0, "iti": list(iti), "lead_out": 10.0}, "trials": groups}).designs
    design = space.random(np.random.default_rng(0))
    return space, design, export_schedules([("", schedule_of(space, design))], format, folder)


def rows_of(format, path):
    lines = path.read_text("utf-8-sig").splitlines()
    if format == "eprime":
        header, *rows = (line.split("\t") for line in lines)
        assert header[:3] == ["Weight", "Nested", "Procedure"]
        assert all(row[:3] == ["1", "", "TrialProc"] for row in rows)
    else:
        assert all(line.endswith(";") for line in lines)
        header, *rows = (shlex.split(line[:-1]) for line in lines)
    assert len({name.lower() for name in header}) == len(header)
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.fixture(params=["eprime", "presentation"])
def format(request):
    return request.param


def test_a_list_has_every_value_and_gives_the_design_back(format, tmp_path):
    numbers = list(range(6))
    space, design, exported = export(format, tmp_path, word=WORDS, procedure=numbers, onset_ms=numbers)
    rows = rows_of(format, exported.files[0])
    assert sorted(row["word"] for row in rows) == sorted(["", "", *(word.replace("\\", "/") for word in WORDS)])
    assert {row["value_procedure"] for row in rows} == {row["value_onset_ms"] for row in rows} == {"", *"012345"}
    for given in (None, format):
        assert np.array_equal(load_design(tmp_path, space, given).design, design)


def test_a_path_that_gets_slashes_is_named(format, tmp_path):
    *_, exported = export(format, tmp_path, picture=["a\\new.png", "b/old.png"])
    (note,) = (note for note in exported.notes if note.startswith("Paths"))
    assert note.endswith(': "a\\new.png".')


def test_rounding_does_not_add_up(format, tmp_path):
    space, design, exported = export(format, tmp_path, iti=[2.0004])
    cells = [row[f"event{at}_onset_ms"] for row in rows_of(format, exported.files[0]) for at in (1, 2)]
    (scored,), (read,) = space.events(design), load_design(tmp_path, space).runs
    assert [int(cell) for cell in cells if cell] == pytest.approx(1000 * np.sort(scored.onsets), abs=0.5)
    assert np.sort(read.onsets) == pytest.approx(np.sort(scored.onsets), abs=0.0005)
    assert "Times are rounded to whole milliseconds." in exported.notes


THIRDS = {"names": ["a", "b"], "count": 3, "values": {"word": ["[x]", '"y"', " z", "=1+1", "", "p\\n.png"]}}
THIRDS["events"] = [{"name": "cue", "duration": 0.1667, "pause": [0.6667, 1.3335]}, {"name": "{trial}", "duration": 1}]
JITTER = {"law": "uniform", "min": 1.0, "max": 3.0}


@pytest.mark.parametrize(
    "job",
    [
        {"experiment": {"tr": 2.0, "runs": 2, "iti": JITTER, "time_step": 0.0167}, "trials": [THIRDS]},
        {"experiment": {"tr": 2.0, "conditions": ["a", "b"], "slots": 30, "isi": 2.6667, "durations": 0.1667}},
    ],
    ids=["trials", "slots"],
)
def test_rounded_times_are_read_as_the_plan_and_edited_ones_are_not(format, job, tmp_path):
    space = load_study(job).designs
    design = space.random(np.random.default_rng(0))
    file, *_ = export_schedules([("", schedule_of(space, design))], format, tmp_path).files
    given = load_design(tmp_path, space)
    for read, scored in zip(given.runs, space.events(design), strict=True):
        assert np.array_equal([read.onsets, read.durations], [scored.onsets, scored.durations])
    assert given.design is None or np.array_equal(given.design, design)
    assert given.broken == space.broken_by(design)
    assert not any("not comparable" in note or "not checked" in note for note in given.metrics["notes"])
    file.write_text(file.read_text().replace("\t167\t", "\t169\t"))
    assert any("not comparable" in note for note in load_design(tmp_path, space).metrics["notes"])


def test_text_that_a_program_would_take_for_syntax_is_changed_and_named(format, tmp_path):
    *_, exported = export(format, tmp_path, word=["[word]", 'a "b"', "c\td\ne"])
    changed, kept = ("(word)", 'a "b"') if format == "eprime" else ("a 'b'", "[word]")
    assert {row["word"] for row in rows_of(format, exported.files[0])} == {"", changed, kept, "c d e"}
    assert sum("would misread" in note or "no line break" in note for note in exported.notes) == 2


@pytest.mark.parametrize(
    ("format", "old", "new", "words"),
    [
        ("eprime", "\n1\t", "\n2\t", "line 2: has the Weight '2'"),
        ("eprime", "TrialProc\t0\t", "TrialProc\t0.5\t", "line 2: onset_ms is '0.5'"),
        ("eprime", "plain", "one\ttwo", "tab within a cell"),
        ("presentation", '"plain"', "two words", "cells for"),
        ("presentation", '"plain";', '"plain;', "Close every quotation"),
    ],
)
def test_a_list_that_was_edited_wrongly_is_refused(format, old, new, words, tmp_path):
    space, _, exported = export(format, tmp_path)
    exported.files[0].write_text(exported.files[0].read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=words):
        load_design(tmp_path, space)


def test_milliseconds_are_not_converted_twice(format, tmp_path):
    space, *_ = export(format, tmp_path)
    with pytest.raises(InputError, match="Leave out --unit"):
        load_design(tmp_path, space, reading={"unit": "ms"})
