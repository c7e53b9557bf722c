"""Each program's regressors, rebuilt from an export by that program's rules, against those that were scored."""

import json
import re

import nibabel
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout
from bids.modeling import BIDSStatsModelsGraph, hrf
from bidsschematools.schema import load_schema
from bidsschematools.validator import validate_bids
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix
from scipy.io import loadmat
from scipy.stats import gamma

from distsearch.job.read import load_study
from distsearch.timing import Reading, discover_design
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.psychopy_script import content, read_run, unmarked
from distsearch.timing.write.schedule import schedule_of
from distsearch.timing.write.writer import PlannedAnalysis
from distsearch.workflow.given_designs import load_design

TR = 1.0
EXPERIMENT = {"tr": TR, "runs": 2, "iti": [1.0, 2.5, 4.0], "lead_in": 3.0, "lead_out": 10.0}
# The modulators correlate, and no condition or run has their means.
GAMBLES = {
    "names": ["safe", "risky"],
    "run_counts": [[4, 3], [3, 4]],
    "events": [
        {"name": "{trial}", "duration": 1.0, "pause": 1.0, "modulators": ["gain", "loss"]},
        {"name": "ask", "duration": 1.0},
    ],
    "values": {
        "gain": [10, 20, 30, 40, 70, 90, 95, 99, 120, 130, 140, 150, 170, 200],
        "loss": [1, 4, 2, 9, 8, 3, 9, 7, 12, 15, 11, 19, 13, 18],
    },
}
CATCH = {"names": "catch", "count": 2, "events": [{"name": "ask", "duration": 2.5}]}
JOB = {"experiment": EXPERIMENT, "trials": [GAMBLES, CATCH]}
NO_CONTRASTS = PlannedAnalysis("spm", [], None)
pytestmark = pytest.mark.filterwarnings("ignore:::bids")  # of its own use of pandas


def export(job, format, folder, analysis=NO_CONTRASTS, subject=""):
    space = load_study(job).designs
    design = space.random(np.random.default_rng(1))
    schedules = [(subject, schedule_of(space, design))]
    return space, space.events(design), export_schedules(schedules, format, folder, task="t", analysis=analysis)


def convolved(onsets, durations, weights, scans, oversampling=50):
    events = np.array([onsets, durations, weights], float)
    return compute_regressor(events, "spm", TR * np.arange(scans), oversampling=oversampling)[0][:, 0]


def scored(space, run):
    own = {name: run.labels == label for label, name in enumerate(space.task.conditions, 1)}
    return {
        name: convolved(run.onsets[rows], run.durations[rows], run.weights[rows], run.scans)
        for name, rows in own.items()
        if rows.any()
    }


def as_spm(exported, run, scans):
    """spm_get_ons: a column of ones and the parameters as they stand, orthogonalised in turn unless `orth` is 0."""
    file, regressors = loadmat(exported.files[run]), {}
    for index, (name,) in enumerate(file["names"][0]):
        onsets, durations = (file[key][0, index].ravel() for key in ("onsets", "durations"))
        pmod = file["pmod"][0, index]
        names = [name, *(f"{name}_by_{each[0]}" for each in pmod["name"].ravel())]
        columns = np.column_stack([np.ones(len(onsets)), *pmod["param"].ravel()])
        if "orth" not in file or file["orth"][0, index]:
            q, r = np.linalg.qr(columns)
            columns = q * np.diag(r)
        regressors |= {key: convolved(onsets, durations, x, scans) for key, x in zip(names, columns.T, strict=True)}
    return regressors


def as_fsl(exported, run, scans):
    files = {path.stem.partition(f"run-0{run + 1}_")[2]: path for path in exported.files}
    return {name: convolved(*np.loadtxt(path).T, scans) for name, path in files.items() if name}


def as_afni(exported, run, scans):
    """-stim_times_AM2 takes each amplitude's mean over the file off it, or else the centre that it is given."""
    notes, regressors = " ".join(exported.notes), {}
    for path in exported.files:
        name = path.stem.removeprefix("task-t_")
        entries = [
            re.fullmatch(r"([^*:]+)\*?([^:]*):?(.*)", each).groups()
            for each in path.read_text().split("\n")[run].split()
        ]
        onsets = [onset for onset, _, _ in entries]
        durations = [seconds or re.search(rf"{name} 'UBLOCK\((\S+)\)'", notes)[1] for *_, seconds in entries]
        regressors[name] = convolved(onsets, durations, [1] * len(onsets), scans)
        if centres := re.search(rf"{name} :([\d.:]+\d)", notes):
            amplitudes = np.array([each.split(",") for _, each, _ in entries], float)
            amplitudes -= np.array(centres[1].split(":"), float)
            for (modulator, sd), x in zip(re.findall(rf"({name}_by_\w+) ([\d.]+\d)", notes), amplitudes.T, strict=True):
                regressors[modulator] = convolved(onsets, durations, x / float(sd), scans)
    return regressors


def as_fsfast(exported, run, scans):
    """The id decides the condition."""
    table = pd.read_table(exported.files[run], names=["onset", "id", "duration", "weight", "label"], na_filter=False)
    conditions = table[table.id > 0].groupby("id")
    return {rows.label.iloc[0]: convolved(rows.onset, rows.duration, rows.weight, scans) for _, rows in conditions}


def as_nilearn(exported, run, scans):
    """With the modulators standardised as the sidecar says."""
    table = pd.read_table(exported.files[run]).assign(modulation=1.0)
    parts = [table]
    for column, entry in json.loads(exported.companions[0].read_text()).items():
        for mean, sd, name in re.findall(r"Less (\S+) and over (\S+), it weights (\w+)", entry["Description"]):
            rows = table[table.trial_type == name.partition("_by_")[0]]
            parts.append(rows.assign(trial_type=name, modulation=(rows[column] - float(mean)) / float(sd)))
    events = pd.concat(parts)[["onset", "duration", "trial_type", "modulation"]]
    matrix = make_first_level_design_matrix(TR * np.arange(scans), events, hrf_model="spm", drift_model=None)
    return matrix.drop(columns="constant")


@pytest.mark.parametrize(
    ("format", "rebuild"),
    [("spm", as_spm), ("fsl", as_fsl), ("afni", as_afni), ("optseq", as_fsfast), ("bids", as_nilearn)],
)
def test_each_program_gets_the_regressors_that_were_scored(format, rebuild, tmp_path):
    space, runs, exported = export(JOB, format, tmp_path)
    for index, run in enumerate(runs):
        expected, rebuilt = scored(space, run), rebuild(exported, index, run.scans)
        assert sorted(rebuilt) == sorted(space.task.conditions)
        for name, regressor in expected.items():
            np.testing.assert_allclose(rebuilt[name], regressor, atol=1e-5, err_msg=name)


def test_the_script_plays_the_events_that_were_scored(tmp_path):
    _, runs, exported = export(JOB, "psychopy", tmp_path)
    assert f"\nTR = {TR:g}\n" in exported.companions[0].read_text()
    for path, run in zip(exported.files, runs, strict=True):
        events, end = read_run(path)
        assert [(each.onset, each.duration) for each in events] == sorted(
            set(zip(run.onsets, run.durations, strict=True))
        )
        assert np.ceil(end / TR) == run.scans


def test_the_script_shows_text_as_it_was_written(tmp_path):
    texts = ["007", "1,5", "NA", "=1+1", "'=2", "-3", "'-3", " [1] ", 'say "é"', "a\\nb", "'tis", "img\\neutral.png"]
    group = {"names": "a", "count": len(texts), "duration": 1.0, "values": {"answer": ["x"] * 12, "word": texts}}
    *_, exported = export({"experiment": EXPERIMENT | {"runs": 1}, "trials": [group]}, "psychopy", tmp_path)
    shown = [unmarked(content(event, None)) for event in read_run(exported.files[0])[0]]
    assert sorted(shown) == sorted([*texts[:-1], "img/neutral.png"])
    note = next(note for note in exported.notes if "Builder" in note)
    assert re.findall('"(.*?)"', note) == ["007", "1,5", "NA", "a\\nb"]


def built_by_pybids(folder, exported, runs, **options):
    """The output of each node of the exported model, once there are images beside the events."""
    for path, run in zip(exported.files, runs, strict=True):
        image = nibabel.Nifti1Image(np.zeros((1, 1, 1, run.scans), np.int16), np.eye(4))
        image.to_filename(str(path).replace("events.tsv", "bold.nii.gz"))
    graph = BIDSStatsModelsGraph(BIDSLayout(folder, **options), str(folder / "code/model-t_smdl.json"))
    graph.load_collections()
    graph.run_graph(sampling_rate=10 / TR)  # its own: from that to the scans, it stretches time by up to a TR
    return [node.outputs_ for node in graph.nodes.values()]


def test_pybids_builds_the_model_and_the_dataset_meets_the_schema(tmp_path):
    # A second group has the event "safe" with other values, a third has it with none, and run 2 has no "rare".
    def group(name, event, counts, **values):
        events = [{"name": event, "duration": 1.0, "modulators": list(values)}]
        return {"names": name, "run_counts": counts, "events": events} | ({"values": values} if values else {})

    groups = [
        group("extra", "safe", [[2], [2]], gain=[1, 5]),
        group("plain", "safe", [[2], [2]]),
        group("rare", "rare", [[2], [0]], size=[1, 5]),
    ]
    contrasts = [("safe - risky", {"safe": 1.0, "risky": -1.0}), ("", {"safe_by_gain": 1.0})]
    job = JOB | {"trials": [GAMBLES, *groups]}
    space, runs, exported = export(job, "bids", tmp_path, PlannedAnalysis("spm + derivative", contrasts, 128.0), "01")
    by_run, _, by_dataset = built_by_pybids(tmp_path, exported, runs)
    for output, run in zip(by_run, runs, strict=True):
        fine = output.X.rename(columns=lambda name: name.removeprefix("trial_type."))
        for name, regressor in scored(space, run).items():
            assert fine[name][::10].to_numpy() == pytest.approx(regressor, abs=0.05 * abs(regressor).max()), name
            assert fine[f"{name}_derivative"].any()
        assert [(each.name, each.conditions, each.weights) for each in output.contrasts] == [
            ("safeMinusRisky", ["trial_type.safe", "trial_type.risky"], [1, -1]),
            ("contrast", ["safe_by_gain"], [1]),
        ]
    assert {each.name for output in by_dataset for each in output.contrasts} == {"safeMinusRisky", "contrast"}

    assert validate_bids([str(tmp_path)], exclude_files=["code"])["path_tracking"] == []
    sidecar, table = json.loads(exported.companions[0].read_text()), pd.read_table(exported.files[0])
    assert list(table)[:2] == list(load_schema().rules.tabular_data.events.Events.initial_columns)
    assert set(sidecar) == set(list(table)[2:])
    assert all(set(table[key]) <= set(sidecar[key]["Levels"]) for key in ("trial_type", "trial_name"))


FLASHES = {
    "experiment": EXPERIMENT | {"iti": [2.0, 3.5, 5.0]},
    "trials": [
        {"names": "flash", "count": 4, "events": [{"name": "flash", "modulators": "size"}], "values": {"size": [1, 4]}},
        {"names": "rare", "run_counts": [[2], [0]], "duration": 0.0},
        {"names": "word", "count": 4, "duration": 1.0},
        {"names": "film", "count": 2, "duration": 4.0},
    ],
}


def our_columns(space, run):
    """The design matrix in closed form: an impulse is the response itself, and a box its integral."""
    lags = TR * np.arange(run.scans)[:, None] - run.onsets
    height = gamma.pdf(lags, 6) - gamma.pdf(lags, 16) / 6
    area, earlier = (gamma.cdf(x, 6) - gamma.cdf(x, 16) / 6 for x in (lags, lags - run.durations))
    each = run.weights * np.where(run.durations > 0, area - earlier, height)
    return {space.task.conditions[label - 1]: each[:, run.labels == label].sum(axis=1) for label in set(run.labels)}


def assert_scaled_alike(rebuilt, expected):
    """Each program has its own unit, so one factor may lie between all its columns and ours."""
    slopes = [np.dot(rebuilt[name], ours) / np.dot(ours, ours) for name, ours in expected.items()]
    assert slopes == pytest.approx([slopes[0]] * len(slopes), rel=0.03), dict(zip(expected, slopes, strict=True))
    assert all(np.corrcoef(rebuilt[name], ours)[0, 1] > 0.99 for name, ours in expected.items())


def boxes(format, exported, run):
    """Each regressor's onsets, durations and weights."""
    if format == "fsl":
        files = {path.stem.partition(f"run-0{run + 1}_")[2]: np.loadtxt(path) for path in exported.files}
        return {name: rows.T for name, rows in files.items() if name and rows.any()}
    table = pd.read_table(exported.files[run], header=None, na_filter=False)
    return {name: rows[[0, 2, 3]].to_numpy().T for name, rows in table[table[1] > 0].groupby(4)}


@pytest.mark.parametrize("format", ["fsl", "optseq"])
def test_boxes_give_an_impulse_the_scale_that_was_scored(format, tmp_path):
    space, runs, exported = export(FLASHES, format, tmp_path)
    for index, (run, read) in enumerate(zip(runs, load_design(tmp_path, space).runs, strict=True)):
        rebuilt = {name: convolved(*rows, run.scans, 400) for name, rows in boxes(format, exported, index).items()}
        assert_scaled_alike(rebuilt, our_columns(space, run))
        for name, column in our_columns(space, read).items():
            assert column == pytest.approx(our_columns(space, run)[name])
    found = discover_design([tmp_path], TR, None, Reading()).trials[0]
    assert {(event.duration, event.weight) for event in found if event.condition == "flash"} == {(0, 1)}


@pytest.mark.filterwarnings("ignore:.*null duration")
def test_bids_gives_an_impulse_the_scale_that_was_scored(tmp_path):
    space, runs, exported = export(
        FLASHES, "bids", tmp_path, PlannedAnalysis("spm", [("", {"flash": 1.0})], None), "01"
    )
    height = float(re.search(r"`modulation`, with (\S+) where", " ".join(exported.notes))[1])
    for path, run, output in zip(exported.files, runs, built_by_pybids(tmp_path, exported, runs)[0], strict=True):
        expected = our_columns(space, run)
        by_pybids = output.X.rename(columns=lambda name: name.removeprefix("trial_type."))[::10]
        assert set(by_pybids) == {*expected, "intercept"}
        assert_scaled_alike(by_pybids, expected)
        events = pd.read_table(path).iloc[:, :3]
        events["modulation"] = np.where(events.duration == 0, height, 1)
        del expected["flash_by_size"]
        assert_scaled_alike(make_first_level_design_matrix(TR * np.arange(run.scans), events, "spm"), expected)


def test_afnis_response_models_grow_with_the_duration_as_scored(tmp_path):
    """UBLOCK(d) is a box of d seconds convolved with a gamma density, and UBLOCK(d,p) has the peak p."""
    notes, lags = " ".join(export(FLASHES, "afni", tmp_path)[2].notes), np.arange(0, 20, 0.01)

    def peak(name):
        seconds, *given = map(float, re.search(rf"{name} 'UBLOCK\((\S+)\)'", notes)[1].split(","))
        return given[0] if given else max(gamma.cdf(lags, 5) - gamma.cdf(lags - seconds, 5))

    assert peak("flash") == pytest.approx(gamma.pdf(lags, 5).max(), rel=1e-3)
    assert (peak("word"), peak("film")) == pytest.approx((0.1934, 0.6688), rel=0.01)


def test_the_model_takes_its_drift_from_fmriprep_or_says_that_it_has_none(tmp_path):
    job = {"experiment": EXPERIMENT | {"runs": 1}, "trials": [CATCH | {"values": {"stim_file": ["a.png", "b.png"]}}]}
    _, runs, exported = export(job, "bids", tmp_path / "a", PlannedAnalysis("spm", [("", {"ask": 1.0})], 128.0), "01")
    assert "stimuli/" in " ".join(exported.notes)
    confounds = str(exported.files[0]).replace("events", "desc-confounds_timeseries")
    pd.DataFrame({"cosine00": np.cos(np.linspace(0, np.pi, runs[0].scans))}).to_csv(confounds, sep="\t", index=False)
    (output,) = built_by_pybids(tmp_path / "a", exported, runs, validate=False, config=["bids", "derivatives"])[0]
    assert "cosine00" in output.X
    assert "fit no drift" in export(job, "bids", tmp_path / "b", PlannedAnalysis("spm", [], 90.0))[2].notes[-1]


def test_contrasts_of_outcomes_are_built_for_the_runs_that_are_labelled(tmp_path):
    event = {"name": "stop {outcome}", "duration": 1.0, "modulators": "delay"}
    group = {"names": "stop", "count": 6, "outcomes": {"won": 0.5, "lost": 0.5}, "events": [event]}
    group["values"] = {"delay": [1, 2, 6]}
    contrasts = [("stop won - stop lost", {"stop won": 1.0, "stop lost": -1.0})]
    job = {"experiment": EXPERIMENT, "trials": [group]}
    _, runs, exported = export(job, "bids", tmp_path, PlannedAnalysis("glover", contrasts, None), "01")
    assert "stop_outcome as stop_won or stop_lost" in " ".join(exported.notes)
    table = pd.read_table(exported.files[0]).assign(trial_type=["stop_won", "stop_lost"] * 3)
    table.to_csv(exported.files[0], sep="\t", index=False)
    labelled, planned = built_by_pybids(tmp_path, exported, runs)[0]
    assert [each.name for each in labelled.contrasts] == ["stopWonMinusStopLost"]
    assert (planned.contrasts, "trial_type.stop_outcome" in planned.X) == ([], True)
    won = table[table.trial_type == "stop_won"]
    events = np.array([won.onset, won.duration, (won.delay - 3) / np.std([1, 2, 6])])
    expected = hrf.compute_regressor(events, "glover", TR * np.arange(runs[0].scans))[0][:, 0]
    assert np.corrcoef(labelled.X.stop_won_by_delay[::10], expected)[0, 1] > 0.99
