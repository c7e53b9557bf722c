import errno
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from timing_files import export_design

from distsearch.errors import InputError, StorageError
from distsearch.export_formats import EXPORT_FORMATS
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.timing import read_design
from distsearch.timing.names import safe_names

JOB = Experiment(("faces", "houses"), 8, 0.68, 0.68, (0.5, 0.0), (0.0, -0.34), lead_in=0.68, lead_out=10)
DESIGN = np.array([1, 0, 2, 1, 0, 0, 2, 1], dtype=np.int8)
ONSETS = [[0.68, 2.04, 2.72, 4.76, 5.44], [0.34, 1.7, 2.38, 4.42, 5.1]]
TYPES = ["faces", "houses", "faces", "houses", "faces"]
AWKWARD = (
    *("../x", "x", "/etc/x", "CON", "nul.txt", "a/b", "a\\b", "a_b", "faces", "Faces", "é", "e\u0301", "顔"),
    *("=cmd()", "+1", "@a", "[1,2]", "007", "1", "1e5", "1,5", "n/a", "NA", "None", "NULL", "nan", "inf"),
    *("True", "$x", "a\tb", "a\nb", 'say "a"', "y" * 400, "y" * 401, "..", " ", "MAR1", "rest", "onset"),
    *("run-01_x", "run2", "x_run-3", "x_", "time"),
)
READABLE = [format for format in EXPORT_FORMATS if format != "spm"]


def assert_round_trip(job, design, format, folder):
    export_design(job, design, format, folder)
    imported = read_design([folder], job)
    assert imported.labels is None
    slack = 5e-4 if format in ("eprime", "presentation") else 1e-10
    for read, scored in zip(imported.runs, job.events(design), strict=True):
        np.testing.assert_allclose(read.onsets, scored.onsets, rtol=0, atol=slack)
        np.testing.assert_allclose(read.durations, scored.durations, rtol=0, atol=slack)
        np.testing.assert_array_equal(read.labels, scored.labels)


@pytest.mark.parametrize(("format", "separator"), [("bids", "\t"), ("psychopy", ",")])
def test_tables_as_pandas_reads_them(tmp_path, format, separator):
    for path, onsets in zip(export_design(JOB, DESIGN, format, tmp_path).files, ONSETS, strict=True):
        table = pd.read_csv(path, sep=separator)
        assert table.onset.tolist() == onsets
        assert table.duration.tolist() == [0.5, 0, 0.5, 0, 0.5]
        assert table.trial_type.tolist() == TYPES
        if format == "psychopy":
            assert onsets[0] + table.until_next.sum() == pytest.approx(16.12)


def test_bids_meets_the_schema(tmp_path):
    from bidsschematools.schema import load_schema

    schema = load_schema()
    rule = schema.rules.tabular_data.events.Events
    path = export_design(JOB, DESIGN, "bids", tmp_path).files[0]
    header, *rows = (line.split("\t") for line in path.read_text().splitlines())
    assert header[:2] == list(rule.initial_columns)
    assert set(header) <= set(rule.columns)
    assert all(re.fullmatch(schema.objects.formats.number.pattern, cell) for row in rows for cell in row[:2])


@pytest.mark.filterwarnings("ignore:.*null duration")
def test_nilearn_builds_a_design_matrix(tmp_path):
    from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix

    scans = JOB.tr * np.arange(JOB.scans)
    path = export_design(JOB, DESIGN, "bids", tmp_path).files[1]
    matrix = make_first_level_design_matrix(scans, pd.read_table(path), hrf_model="spm", drift_model=None)
    expected, _ = compute_regressor(np.array([[0.34, 2.38, 5.1], [0.5] * 3, [1] * 3]), "spm", scans)
    np.testing.assert_allclose(matrix["faces"], expected[:, 0])


def test_fsl_has_a_stated_stand_in_for_impulses(tmp_path):
    exported = export_design(JOB, DESIGN, "fsl", tmp_path)
    assert np.loadtxt(tmp_path / "run-02_houses.txt").tolist() == [[1.7, 0.1, 10], [4.42, 0.1, 10]]
    alone = export_design(replace(JOB, durations=(0.0, 0.0)), DESIGN, "fsl", tmp_path / "impulses alone")
    assert np.loadtxt(alone.files[-1]).tolist() == [[1.7, 0.1, 1], [4.42, 0.1, 1]]
    assert len(exported.files) == 4
    assert re.search("0.1 s.*houses", exported.notes[0])


def test_afni_never_writes_a_single_column(tmp_path):
    export_design(JOB, np.array([0, 0, 1, 0, 0, 0, 0, 0]), "afni", tmp_path)
    assert (tmp_path / "faces.1D").read_text() == "2.04 *\n1.7 *\n"
    assert (tmp_path / "houses.1D").read_text() == "* *\n* *\n"


def test_spm_holds_cell_arrays_without_empty_entries(tmp_path):
    job = replace(JOB, conditions=("faces", "houses", "cars"), durations=(0.5, 0, 1))
    exported = export_design(job, DESIGN, "spm", tmp_path)
    content = loadmat(exported.files[0])
    assert all(content[key].dtype == object for key in ("names", "onsets", "durations"))
    assert [name[0] for name in content["names"][0]] == ["faces", "houses"]
    assert [cell.ravel().tolist() for cell in content["onsets"][0]] == [[0.68, 2.72, 5.44], [2.04, 4.76]]
    assert [cell.ravel().tolist() for cell in content["durations"][0]] == [[0.5] * 3, [0, 0]]
    assert re.search("never shows cars.*Seconds", " ".join(exported.notes))
    assert b"Created on" not in content["__header__"]


def test_optseq_rows_tile_the_run(tmp_path):
    table = pd.read_table(export_design(JOB, DESIGN, "optseq", tmp_path).files[0], header=None, na_filter=False)
    np.testing.assert_allclose([0, *np.cumsum(table[2])], [*table[0], 16.12])
    assert table[table[1] > 0][0].tolist() == ONSETS[0]
    assert set(zip(table[1], table[4], strict=True)) == {(0, "NULL"), (1, "faces"), (2, "houses")}


def test_stimuli_outside_the_scans_are_pointed_out(tmp_path):
    assert export_design(replace(JOB, durations=(0.5, 0.5)), DESIGN, "bids", tmp_path / "a").notes == []
    job = Experiment(("a",), 4, 1.0, 2.0, (1.5,), (0.0, -1.25))
    notes = "\n".join(export_design(job, np.ones(4, dtype=int), "bids", tmp_path / "b").notes)
    assert "Run 2: 2 onset(s) before the first scan, the earliest at -1.25 s" in notes
    assert "Run 1: 1 onset(s) after the last scan at 2 s" in notes
    assert "Run 1: 1 trial(s) last past the run's end at 4 s" in notes


@pytest.mark.parametrize("format", EXPORT_FORMATS)
def test_awkward_names_stay_apart_inside_the_folder(tmp_path, format):
    count = len(AWKWARD)
    job = Experiment(AWKWARD, count, 2.0, 2.0, (0.0,) * count, (0.0, 1.0))
    design, folder = np.arange(1, count + 1), tmp_path / "deep" / "out"
    exported = export_design(job, design, format, folder)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(exported.files)
    assert {path.parent for path in exported.files} == {folder}
    assert len({path.name.lower() for path in exported.files}) == {"fsl": 2 * count, "afni": count}.get(format, 2)
    assert any("'=cmd()' is written as cmd" in note for note in exported.notes)
    if format != "spm":
        assert_round_trip(job, design, format, folder)


@pytest.mark.parametrize("name", AWKWARD, ids=range(len(AWKWARD)))
def test_no_name_is_converted_when_psychopy_loads_it(tmp_path, name):
    job = Experiment((name,), 2, 2.0, 2.0, (1.0,))
    cell = pd.read_csv(export_design(job, np.ones(2), "psychopy", tmp_path).files[0]).trial_type[0]
    assert re.fullmatch(r"[A-Za-z][\w-]*", cell)
    with pytest.raises(ValueError):
        float(cell)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.text("aA_/ é1", max_size=3) | st.text(), min_size=1, max_size=6, unique=True))
def test_safe_names_are_distinct_and_ignore_order(conditions):
    names = safe_names(conditions)
    assert len({unicodedata.normalize("NFKC", name).casefold() for name in names}) == len(conditions)
    assert all(re.fullmatch("[A-Za-z][A-Za-z0-9_-]{0,63}", name) for name in names)
    assert safe_names(conditions[::-1]) == names[::-1]


def test_plain_names_are_kept_even_when_another_would_take_them():
    taken = safe_names(["a/b", "a_b"])[0]
    names = safe_names(["a/b", "a_b", taken, "no-go"])
    assert names[1:] == ["a_b", taken, "no-go"]
    assert names[0] not in names[1:]


@pytest.mark.parametrize("format", READABLE)
def test_random_designs_round_trip(tmp_path, format):
    random = np.random.default_rng(6)
    for case in range(60):
        types, slots = random.integers(1, 4), random.integers(1, 13)
        job = Experiment(
            conditions=tuple(f"condition{label + 1}" for label in range(types)),
            slots=int(slots),
            isi=random.choice([0.05, 1 / 3, 0.68, 1, 4]),
            tr=2.0,
            durations=tuple(random.choice([0, 0.1, 1, 2.2], types)),
            run_offsets=tuple(random.choice([0, -1.25, 1, 50], random.integers(1, 4))),
            lead_in=random.choice([0, 8]),
        )
        design = random.integers(0, types + 1, slots)
        design[random.integers(slots)] = 1
        assert_round_trip(job, design, format, tmp_path / str(case))


def test_an_fsl_row_that_would_pass_for_labels_round_trips(tmp_path):
    assert_round_trip(Experiment(("a",), 3, 1.0, 1.0, (1.0,)), np.array([1, 0, 0]), "fsl", tmp_path)


@pytest.mark.parametrize("format", EXPORT_FORMATS)
def test_other_content_is_replaced_only_on_request(tmp_path, format):
    files = export_design(JOB, DESIGN, format, tmp_path).files
    assert export_design(JOB, DESIGN, format, tmp_path).files == files
    content = files[-1].read_bytes()
    files[0].unlink()
    files[-1].write_text("mine")
    with pytest.raises(InputError, match="--force"):
        export_design(JOB, DESIGN, format, tmp_path)
    assert files[-1].read_text() == "mine"
    assert not files[0].exists()
    export_design(JOB, DESIGN, format, tmp_path, overwrite=True)
    assert files[-1].read_bytes() == content
    assert [path.read_text() for path in (tmp_path / ".outdated/1").iterdir()] == ["mine"]


def test_links_are_replaced_and_leftovers_named(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "faces.1D").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "out" / "old.1D").write_text("1 2")
    notes = export_design(JOB, DESIGN, "afni", tmp_path / "out", overwrite=True).notes
    assert not (tmp_path / "elsewhere").exists()
    assert "old.1D" in " ".join(notes)


@pytest.mark.parametrize(("code", "kind"), [(errno.EACCES, InputError), (errno.ENOSPC, StorageError)])
def test_a_failed_write_keeps_the_old_files(tmp_path, monkeypatch, code, kind):
    before = {path: path.read_bytes() for path in export_design(JOB, DESIGN, "bids", tmp_path).files}

    def fail(path, data):
        path.touch()
        raise OSError(code, "refused")

    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(kind, match="cannot write"):
        export_design(JOB, DESIGN[::-1], "bids", tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("design", "format", "folder", "message"),
    [
        (DESIGN, "xlsx", "out", "one of bids"),
        (DESIGN[1:], "bids", "out", "8 labels"),
        (DESIGN * 2, "bids", "out", "0 to 2"),
        (DESIGN * 0, "bids", "out", "all rest"),
        (DESIGN, "bids", "file", "is a file"),
        (DESIGN, "bids", "file/out", "cannot write"),
    ],
)
def test_bad_requests(tmp_path, design, format, folder, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        export_design(JOB, design, format, tmp_path / folder)


def test_what_afni_and_feat_would_do_otherwise_is_noted(tmp_path):
    job, design = Experiment(("a", "b"), 6, 2.0, 2.0, (3.0, 1.0), (-1.0,), lead_out=8.0), np.array([1, 1, 0, 2, 2, 0])
    notes = {
        format: "\n".join(export_design(job, design, format, tmp_path / format).notes) for format in ("afni", "fsl")
    }
    assert "3dDeconvolve drops" in notes["afni"]
    assert "Trials of a overlap" in notes["fsl"]
    assert "overlap" not in notes["afni"]
