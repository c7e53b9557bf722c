import json
import subprocess
import sys
import tomllib

import dense
import numpy as np
import pandas as pd
import pytest

import distsearch
from distsearch.cli.main import main
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import Grid
from distsearch.workflow.init_from import job_from_files


def write(path, rows, header="onset duration trial_type"):
    path.write_text("\n".join("\t".join(map(str, row)) for row in [header.split(), *rows]))
    return path


def random_rows(seed, count, names="ab"):
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(rng.uniform(2, 7, count)).round(3)
    kinds = rng.permutation(np.resize(list(names), count))
    return list(zip(onsets, rng.uniform(0.3, 1.8, count).round(3), kinds, rng.integers(1, 9, count), strict=True))


def test_the_command_agrees_with_the_dense_reference(tmp_path, monkeypatch, capsys):
    """Runs of different length, onsets to the millisecond, a duration for each trial, and modulators."""
    rows, scans = [random_rows(1, 30), random_rows(2, 16)], [220, 130]
    for number, own in enumerate(rows, 1):
        write(tmp_path / f"run-{number}.tsv", [*own, (5, 0, "press", "n/a")], "onset duration trial_type stake")
    options = "--tr 0.68 --scans 220,130 --ignore press --modulator stake --rho 0.2 --high-pass 100 --tsnr 80 --json"
    contrasts = ["--contrast", "a - b", "--contrast", "a_by_stake"]
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    monkeypatch.setattr("sys.argv", ["distsearch", "score", str(tmp_path), *options.split(), *contrasts])
    with pytest.raises(SystemExit, match="0"):
        main()
    metrics = json.loads(capsys.readouterr().out)
    assert (metrics["conditions"], metrics["counts"], metrics["scans"]) == (["a", "b"], [23, 23], scans)
    assert [each["name"] for each in metrics["contrasts"]] == ["a - b", "a_by_stake"]

    stakes = {name: [row[3] for own in rows for row in own if row[2] == name] for name in "ab"}
    runs = []
    for own, count in zip(rows, scans, strict=True):
        onsets, durations, names, values = map(np.array, zip(*own, strict=True))
        weights = [(x - np.mean(stakes[name])) / np.std(stakes[name]) for name, x in zip(names, values, strict=True)]
        labels = 1 + (names == "b")
        both = np.r_[labels, labels + 2], np.r_[np.ones(len(own)), weights]
        runs.append(Events(np.tile(onsets, 2), np.tile(durations, 2), *both, count))
    experiment = Experiment(tuple(metrics["regressors"]), 1, 1.0, 0.68, (0.0,) * 4)
    model = Model(experiment, Drift(2, 100), contrasts=((1, -1, 0, 0), (0, 0, 1, 0)))
    worst = metrics["worst"]
    point = np.array([0.2, worst["time_to_peak"], worst["time_to_onset"], *worst["theta"]])
    assert metrics["min_phi"] == pytest.approx(dense.phi(model, runs, Grid.at(point)).item(), rel=1e-5)
    elsewhere = Grid(point[:1], np.array([[6, 0], [6, 2], [9, 1]]), np.random.default_rng(0).normal(size=(20, 4)))
    assert metrics["min_phi"] <= dense.phi(model, runs, elsewhere).min()


def test_score_and_evaluate_read_alike(tmp_path):
    file = write(tmp_path / "a.tsv", [row[:3] for row in random_rows(3, 24, "abc")])
    reading = {"merge": ["faces=a", "houses=b,c"], "scans": 64}
    job = {"experiment": {"conditions": ["faces", "houses"], "slots": 50, "isi": 2.0, "tr": 2.0}}
    under_job = distsearch.evaluate(job, file, reading=reading)
    assert distsearch.score(file, 2, reading=reading)["min_phi"] == pytest.approx(
        under_job["refined_min_phi"], rel=2e-3
    )


def test_a_feat_designs_own_analysis_is_used_unless_options_say_otherwise(tmp_path):
    (ev := tmp_path / "go.txt").write_text("".join(f"{onset} 1 1\n" for onset, *_ in random_rows(1, 30)))
    settings = [
        "tr 2",
        "npts 90",
        "temphp_yn 1",
        "paradigm_hp 40",
        "shape1 3",
        "custom1 go.txt",
        "convolve1 2",
        "deriv_yn1 1",
    ]
    (fsf := tmp_path / "design.fsf").write_text("".join("set fmri({}) {}\n".format(*x.split()) for x in settings))

    def bare(**options):
        return distsearch.score(ev, 2, reading={"scans": 90}, **options)["min_phi"]

    own = distsearch.score(fsf)
    assert own["min_phi"] == bare(model="fsl-gamma + derivative", high_pass=80)
    assert sum("design.fsf" in note and "is that of" in note for note in own["notes"]) == 2
    assert distsearch.score(fsf, model="spm", high_pass=0)["min_phi"] == bare(model="spm") != own["min_phi"]
    job = tomllib.loads(job_from_files([fsf])[0])
    assert (job["analysis"], job["noise"]) == ({"model": "fsl-gamma + derivative"}, {"high_pass": 80})


def test_dataframes_are_read_and_checked_as_their_files_are(tmp_path):
    rows = [[*random_rows(seed, 20), (3, "n/a", "n/a", "n/a")] for seed in (1, 2)]
    files = [write(tmp_path / f"run-{n}.tsv", own, "onset duration trial_type stake") for n, own in enumerate(rows)]
    frames = [pd.read_csv(file, sep="\t") for file in files]
    options = {"tr": 2.0, "model": "spm", "reading": {"modulator": "stake"}}
    for given, same in ((frames, files), (frames[1], files[1])):
        one, other = distsearch.score(given, **options), distsearch.score(same, **options)
        assert one.pop("read")["conditions"] == other.pop("read")["conditions"]
        assert one == other
    frames[1].loc[4, "duration"] = -3
    for given, message in (
        (frames, "DataFrame 2, row 4: the duration -3"),
        (frames[0].drop(columns="onset"), "DataFrame: no column gives onsets"),
        (frames[0][:0], "no rows"),
        ([frames[0], files[1]], "only DataFrames"),
    ):
        with pytest.raises(distsearch.InputError, match=message):
            distsearch.score(given, tr=2.0)


def test_responses_and_rows_that_start_together_are_no_pattern(tmp_path):
    rows = [(onset, 0.2, name) for onset, _, name, _ in random_rows(7, 80)]
    alone = distsearch.score(write(tmp_path / "a.tsv", rows), 2)["predictability"]
    more = [(onset + 0.6, 0, "press") for onset, _, _ in rows[::3] + rows[1::3]]
    more += [(onset, 1, "tone") for onset, _, name in rows if name == "a"]
    metrics = distsearch.score(write(tmp_path / "a_events.tsv", rows + more), 2)
    assert metrics["predictability"] == pytest.approx(alone, abs=0.5)


@pytest.mark.parametrize(("column", "is_found"), [("gain", True), ("response_time", False)])
def test_pauses_that_foretell_a_modulator_are_found_unless_the_participant_gave_it(tmp_path, column, is_found):
    values = np.random.default_rng(0).permutation(80) - 39.5
    pauses = 1 + 0.05 * np.argsort(np.argsort(values[:-1] * values[1:]))
    rows = [(onset, 1, "bet", x) for onset, x in zip(np.cumsum([2, *(1 + pauses)]).round(2), values, strict=True)]
    file = write(tmp_path / "a.tsv", rows, f"onset duration trial_type {column}")
    metrics = distsearch.score(file, 2, reading={"modulator": [column]})
    assert (metrics["predictability"] > 20) == is_found
    assert any(f"the value of '{column}' stays much the same" in note for note in metrics["notes"]) == is_found


def test_a_logs_frame_errors_are_no_pattern(tmp_path):
    names, late = [row[2] for row in random_rows(8, 120)], np.random.default_rng(0).integers(0, 3, 120) / 60
    planned, logged = ([(3 * n + share * late[n], 0, name) for n, name in enumerate(names)] for share in (0, 1))
    scores = [distsearch.score(write(tmp_path / "a.tsv", rows), 2)["predictability"] for rows in (planned, logged)]
    assert scores[0] == scores[1]


def test_a_slot_job_with_too_many_conditions_points_to_score(tmp_path):
    names = [f"picture_{number}" for number in range(16)]
    file = write(tmp_path / "a.tsv", [(onset, 0, name) for onset, _, name, _ in random_rows(6, 64, names)])
    with pytest.raises(distsearch.InputError, match=r"16 conditions; the limit is 12.*`score`"):
        distsearch.evaluate({"experiment": {"conditions": names, "slots": 200, "isi": 2.0, "tr": 2.0}}, file)
    metrics = distsearch.score(file, 2)
    assert (metrics["conditions"], metrics["counts"]) == (names, [4] * 16)
    assert 0 < metrics["min_phi"] < distsearch.score(file, 2, known_shape=True)["min_phi"]


@pytest.mark.parametrize(
    ("copied", "lag", "verdict"),
    [("a", 0, "'a' and 'x' cannot be"), ("ab", 0, "'a', 'b' and 'x' cannot be"), ("b", 0.03, "'b' and 'x' can hardly")],
)
def test_conditions_that_cannot_be_told_apart_are_named(tmp_path, copied, lag, verdict):
    rows = [(onset, 0, name) for onset, _, name, _ in random_rows(4, 30, "abc")]
    rows += [(onset + lag, 0, "x") for onset, _, name in rows if name in copied]
    metrics = distsearch.score(write(tmp_path / "a_events.tsv", rows), 2)
    assert metrics["notes"][0].startswith(verdict)
    assert (metrics["min_phi"] == 0) == (lag == 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrasts": ["a - z"]}, "--contrast.*'a', 'b'"),
        ({"contrasts": ["a - a"]}, "not all zero"),
        ({"rho": 1.0}, "--rho"),
        ({"high_pass": 0.01}, "--high-pass"),
        ({"high_pass": 2.0}, "drift terms leave nothing"),
        ({"effect": 0.5}, "--tsnr"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(distsearch.InputError, match=message):
        distsearch.score(write(tmp_path / "a.tsv", [row[:3] for row in random_rows(5, 12)]), 2, **options)


def test_the_command_imports_no_heavy_library_that_it_does_not_use(tmp_path):
    path = write(tmp_path / "run.tsv", [row[:3] for row in random_rows(1, 16)])
    distsearch.score(path, 2.0)  # compiles the kernels, if they are not yet
    command = [sys.executable, "-X", "importtime", "-m", "distsearch", "score", path, "--tr", "2"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numba" in imported
    assert not imported & {
        "h5py",
        "matplotlib",
        "numba.np.linalg",
        "pandas",
        "rich.console",
        "scipy.optimize",
        "scipy.stats",
    }
