import tomllib
from collections import Counter

import numpy as np
import pytest

import distsearch
from distsearch.cli.main import main
from distsearch.job.read import load_study
from distsearch.job.study.source import source_of
from distsearch.workflow.init_from import job_from_files

PAUSES = [1.0, 1.5, 1.5, 2.0, 3.5, 6.0]


def write_run(path, seed, trials):
    """`trials` are lists of (name, duration, pause); the last pause is drawn."""
    rng, clock, lines = np.random.default_rng(seed), 6.0, ["onset\tduration\ttrial_type\tstake"]
    for at, iti in zip(rng.permutation(len(trials)), rng.permutation(np.resize(PAUSES, len(trials))), strict=True):
        for name, duration, pause in trials[at]:
            lines.append(f"{clock:.3f}\t{duration}\t{name}\t{at % 5}")
            clock += duration + (iti if pause is None else rng.choice(pause))
    path.write_text("\n".join(lines))
    return path


def single(**counts):
    return [[(name, 1.0 + (name == "c"), None)] for name, count in counts.items() for _ in range(count)]


def test_two_commands_show_the_gain(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    files = [write_run(tmp_path / f"run-{run}.tsv", run, single(a=9, b=9)).name for run in (1, 2)]
    monkeypatch.setattr(
        "sys.argv", ["distsearch", "init", "my.toml", "--from", *files, "--tr", "2", "--contrast", "a-b"]
    )
    with pytest.raises(SystemExit, match="0"):
        main()
    now = distsearch.score(files, 2, contrasts="a-b", model="spm")
    assert f"precision of {now['min_phi']:.4g}" in capsys.readouterr().out
    job = tomllib.loads((tmp_path / "my.toml").read_text()) | {"search": {"generations": 1}}
    result = distsearch.run(job, "out")
    assert abs(sum(run["scans"] for run in result.summary["runs"]) - sum(now["scans"])) <= 1
    assert result.min_phi > now["min_phi"]
    assert distsearch.evaluate(job, files, reading={"scans": now["scans"]})["min_phi"] == pytest.approx(now["min_phi"])
    distsearch.export("out", "fsl", "fsl")
    assert distsearch.evaluate(job, "fsl")["min_phi"] == pytest.approx(result.min_phi)


def test_one_runs_trials_pauses_and_length_are_kept(tmp_path):
    file = write_run(tmp_path / "a.tsv", 0, single(a=12, b=6, c=6))
    task = load_study(tomllib.loads(job_from_files([file], 1.5, reading={"scans": 80})[0])).designs.task
    assert dict(zip(task.ordering.names, task.ordering.counts[0], strict=True)) == {"a": 12, "b": 6, "c": 6}
    assert (task.lead_in, task.scans(task.seconds[0]), task.step_seconds.ravel().tolist()) == (6, 80, [1, 1, 2])
    onsets, durations = np.loadtxt(file, skiprows=1, usecols=(0, 1)).T
    assert not Counter((np.diff(onsets) - durations[:-1]).round(3)) - Counter(task.pauses[0][0] / 1e6)


def test_events_that_belong_together_stay_together(tmp_path):
    long = "feedback: " + "word " * 20 + "{x}"
    won, lost = (
        [("cue win", 1.0, [1, 3]), (long, 0.5, None)],
        [("cue_loss", 1.0, [2]), ("target", 0, [1]), (long, 0.5, None)],
    )
    files = [write_run(tmp_path / f"run-{n}.tsv", n, [won] * 8 + [lost] * 4 * n) for n in (1, 2)]
    job = tomllib.loads(job_from_files(files, 2, [f"{long} - target"], reading={"modulator": "stake"})[0])
    task = load_study(job).designs.task
    assert [[step.name[:8] for step in kind.steps] for kind in task.kinds] == [
        ["cue win", "feedback"],
        ["cue_loss", "target", "feedback"],
    ]
    assert task.ordering.counts.tolist() == [[8, 4], [8, 8]]
    assert set(job["trials"][0]["events"][0]["pause"]) == {1, 3}
    assert Counter(job["trials"][0]["values"]["stake"]) == Counter(2 * [0, 1, 2, 3, 4, 0, 1, 2])
    assert distsearch.score(files, 2)["predictability"] < 6
    plain = tomllib.loads(job_from_files(files, 2, reading={"trial_start": "*"})[0])
    assert len(load_study(plain).designs.task.kinds) == 4
    assert distsearch.evaluate(plain, files)["counts"]["target"] == 4


def test_what_a_job_cannot_keep_is_said(tmp_path):
    (file := tmp_path / "a.tsv").write_text(
        "onset duration type\n" + "".join(f"{8 * n} 1 {'ab'[n % 2]}\n" for n in range(40))
    )
    assert distsearch.score(file, 2)["predictability"] > 6
    assert "nothing to choose" in "".join(job_from_files([file], 2)[1])
    file.write_text(file.read_text() + "".join(f"{16 * n} 0.{n + 1} tone\n" for n in range(9)))
    with pytest.raises(distsearch.InputError, match="starts together with the next event"):
        job_from_files([file], 2)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Two runs, and the text of their job."""
    folder = tmp_path_factory.mktemp("made")
    trials = [[("cue", 1.0, [1, 3]), (name, 0.5, None)] for name in ["left", "right"] * 6]
    files = [write_run(folder / f"run-{run}.tsv", run, trials) for run in (1, 2)]
    return files, job_from_files(files, 2, ["left - right"], reading={"scans": 45})[0]


def source_after(text, old="", new=""):
    assert old in text
    study = load_study(tomllib.loads(text.replace(old, new)))
    return source_of(study.job, study.designs), study


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("lead_in = 6.0", "lead_in = 7.0"),
        ("# iti = {", "blocks = 2\nrest = 0.5\n# {"),
        ("tr = 2.0", "tr = 1.0"),
    ],
)
def test_the_source_has_the_files_events_however_the_timing_is_edited(made, old, new):
    files, text = made
    source, study = source_after(text, old, new)
    for file, run in zip(files, source.runs, strict=True):
        rows = [line.split("\t") for line in file.read_text().splitlines()[1:]]
        assert run.onsets == pytest.approx([float(row[0]) for row in rows])
        assert [study.model.experiment.conditions[label - 1] for label in run.labels] == [row[2] for row in rows]
        assert run.scans * study.job.experiment.tr == 90
    assert not source.notes


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("count = 6", "count = 7", "no comparison"),
        ("duration = 0.5", "duration = 0.7", "no comparison"),
        ("runs = 2", "runs = 3", "no comparison"),
        ("onsets = [", "onsets = [1,", "no comparison"),
        ("lead_in = 6.0", "lead_in = 26.0", "scans for 220 s and your own design for 180 s"),
    ],
)
def test_an_edit_that_spoils_the_comparison_is_named(made, old, new, note):
    source, _ = source_after(made[1], old, new)
    assert note in source.notes[0]
    assert (source.runs is None) == (note == "no comparison")


def test_a_job_that_leaves_nothing_free_gives_the_labs_own_design(tmp_path):
    (file := tmp_path / "a.tsv").write_text(
        "onset duration type\n" + "".join(f"{8 * n} 1 {'ab'[n % 2]}\n" for n in range(12))
    )
    job = tomllib.loads(job_from_files([file], 2)[0]) | {"search": {"generations": 1}}
    assert distsearch.run(job, tmp_path / "out").summary["source"]["least_gain"] == pytest.approx(1)


@pytest.mark.parametrize(("is_planned", "title"), [(True, "stim_file"), (True, "word"), (False, "word")])
def test_no_gain_is_claimed_over_a_design_whose_repeats_are_lost(tmp_path, is_planned, title):
    rng = np.random.default_rng(0)
    pictures = (
        np.tile(rng.permutation(20).reshape(-1, 2), 2).ravel() if is_planned else rng.permutation(np.arange(40) // 2)
    )
    rows = "".join(f"{4 * at}\t1\t{'ab'[picture % 2]}\t{picture}.png\n" for at, picture in enumerate(pictures))
    (file := tmp_path / "a.tsv").write_text(f"onset\tduration\ttrial_type\t{title}\n" + rows)
    text, notes = job_from_files([file], 2)
    assert any(f"Stimuli under '{title}' come again" in note for note in notes) == is_planned
    assert ("source" in tomllib.loads(text)) != is_planned


@pytest.mark.parametrize("title", ["part", "stim_file"])
def test_a_value_that_stays_for_many_trials_is_a_label_unless_its_header_says_otherwise(tmp_path, title):
    kinds = np.random.default_rng(0).permutation(list("ab" * 20))
    rows = "".join(f"{4 * at} 1 {kind} p{at // 8}\n" for at, kind in enumerate(kinds))
    (file := tmp_path / "a.tsv").write_text(f"onset duration type {title}\n" + rows)
    text, notes = job_from_files([file], 2)
    assert any("taken for labels" in note for note in notes) == ("source" in tomllib.loads(text)) == (title == "part")
