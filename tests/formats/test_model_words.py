"""An export names the model in its program's words. The matrices that those words give are the scored ones."""

import re

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from scipy.io import savemat
from scipy.stats import gamma
from timing_files import cells

import distsearch
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.job.read import load_study
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import trial_schedule
from distsearch.timing.write.writer import PlannedAnalysis

TR, FINE = 2.0, np.arange(0, 40, 0.002)
JOB = {
    "experiment": {"tr": TR, "iti": [2.0, 4.0, 8.0], "lead_in": 6.0, "lead_out": 20.0},
    "trials": [{"names": "word", "count": 15, "duration": 2.0}, {"names": "film", "count": 15, "duration": 6.0}],
    "noise": {"rho": 0.0, "drift_order": 0},
    "objective": {"contrasts": ["word - film"]},
}


def exported(folder, format, job=JOB, **analysis):
    """The export's notes and files, the run, and the contrast's variance as it was scored."""
    trials = load_study(job | {"analysis": analysis}).designs
    design = trials.random(np.random.default_rng(0))
    planned = PlannedAnalysis("spm", [], None, trials.model.analyses)
    written = export_schedules(
        [("", trial_schedule(trials.task, trials.planned(design)))], format, folder, analysis=planned
    )
    (run,) = trials.events(design)
    return " ".join(written.notes), written.files, run, GlmScorer(trials.model, [run], 0.0).variances.item()


def variance(columns, rows):
    centred = columns - columns.mean(axis=0)
    return np.trace(np.atleast_2d(rows) @ np.linalg.inv(centred.T @ centred) @ np.atleast_2d(rows).T)


def summed(curve, onsets, scans):
    return sum(np.interp(TR * np.arange(scans) - onset, FINE, curve, left=0) for onset in onsets)


def lasting(curve, seconds):
    area = curve.cumsum() * FINE[1]
    return area - np.interp(FINE - seconds, FINE, area, left=0)


@pytest.mark.parametrize("model", ["spm", "fsl-gamma", "afni-gam"])
def test_afnis_models_and_weights_give_the_scored_variance(model, tmp_path):
    notes, _, run, scored = exported(tmp_path, "afni", model=model)
    columns, weights = [], []
    for name, sign in (("word", 1), ("film", -1)):
        function, numbers = re.search(rf"{name} '(GAM|SPMG1)\((\S+)\)'", notes).groups()
        *shape, seconds = map(float, numbers.split(","))
        curve = FINE ** shape[0] * np.exp(-FINE / shape[1]) if shape else gamma.pdf(FINE, 6) - gamma.pdf(FINE, 16) / 6
        assert (function == "GAM") == bool(shape)
        response = lasting(curve, seconds)
        columns.append(summed(response / response.max(), np.loadtxt(tmp_path / f"{name}.1D"), run.scans))
        weights.append(sign / float(re.search(rf"{name} (\d\.\d+)", notes)[1]))
    assert variance(np.transpose(columns), weights) == pytest.approx(scored, rel=3e-3)


@pytest.mark.parametrize("model", ["spm + derivative", "afni-gam", "afni-block"])
def test_afni_is_said_to_lack_the_model_where_durations_vary(model, tmp_path):
    film = {"names": "film", "count": 4, "duration": "length", "values": {"length": [2.5, 7.0]}}
    notes = exported(tmp_path, "afni", JOB | {"trials": [JOB["trials"][0], film]}, model=model)[0]
    assert ("AFNI has no such model for film, whose durations vary" in notes) == (model != "afni-block")
    assert "word 'UBLOCK(2)', film 'dmUBLOCK'" in notes


@pytest.mark.parametrize("model", ["fsl-gamma", "afni-block", "afni-gam"])
def test_feats_gamma_gives_the_scored_variance(model, tmp_path):
    notes, files, run, scored = exported(tmp_path, "fsl", model=model)
    sd, mean = map(float, re.search(r"Gamma, with a Stddev of (\S+) s and a Mean lag of (\S+) s", notes).groups())
    curve = gamma.pdf(FINE, (mean / sd) ** 2, scale=sd**2 / mean)
    tables = [np.loadtxt(file) for file in files]
    columns = [summed(lasting(curve / curve.max(), rows[0, 1]), rows[:, 0], run.scans) for rows in tables]
    assert variance(np.transpose(columns), [1, -1]) == pytest.approx(scored, rel=3e-3)


@pytest.mark.parametrize("model", ["fir", "tent"])
def test_afnis_tents_give_the_scored_variance(model, tmp_path):
    notes, files, run, scored = exported(tmp_path, "afni", model=model, window=[-2.0, 14.0])
    first, last, count = map(int, re.search(r"every condition 'TENT\((\S+)\)'", notes)[1].split(","))
    knots, times = np.linspace(first, last, count), TR * np.arange(run.scans)
    columns = [
        sum(np.interp(times - onset, knots, unit, left=0, right=0) for onset in np.loadtxt(file))
        for file in files
        for unit in np.eye(count)
    ]
    assert variance(np.transpose(columns), np.kron([1, -1], np.eye(count))) == pytest.approx(scored)
    assert "UBLOCK" not in notes


@pytest.mark.filterwarnings("ignore:.*null duration")
def test_nilearns_fir_with_durations_of_zero_gives_the_scored_variance(tmp_path):
    notes, (file,), run, scored = exported(tmp_path, "bids", model="fir", window=[0.0, 16.0])
    count = int(re.search(r'hrf_model="fir" and fir_delays=range\((\d+)\)\. .* durations of 0', notes)[1])
    events = pd.read_table(file)[["onset", "trial_type"]].assign(duration=0.0)
    matrix = make_first_level_design_matrix(TR * np.arange(run.scans), events, "fir", None, fir_delays=range(count))
    columns = matrix[[f"{name}_delay_{lag}" for name in ("word", "film") for lag in range(count)]].to_numpy()
    assert variance(columns / columns.max(), np.kron([1, -1], np.eye(count))) == pytest.approx(scored, rel=1e-3)
    assert "not the model that was scored" in notes


def test_each_model_of_a_list_is_named_or_said_to_be_missing(tmp_path):
    notes = exported(tmp_path, "spm", model=["spm + derivative", "afni-block"])[0]
    assert "In SPM, choose the basis Canonical HRF, with Time derivatives." in notes
    assert "AFNI's BLOCK response. SPM has no such model" in notes


def test_an_spm_model_of_a_finite_impulse_response_is_scored_as_one(tmp_path):
    notes, _, run, scored = exported(tmp_path, "spm", model="fir", window=[0.0, 16.0])
    length, order = map(int, re.search(r"Window length of (\d+) and an Order of (\d+)", notes).groups())
    conditions = np.empty((1, 2), dtype=[(key, object) for key in ("name", "ons", "dur")])
    for index, name in enumerate(("word", "film")):
        conditions[0, index] = cells([name]), run.onsets[run.labels == index + 1], 0.0
    basis = {"UNITS": "secs", "name": "Finite Impulse Response", "length": length, "order": order}
    model = {"xY": {"RT": TR}, "nscan": run.scans, "xBF": basis, "Sess": {"U": conditions}}
    savemat(tmp_path / "SPM.mat", {"SPM": model})
    summary = distsearch.score(tmp_path / "SPM.mat", contrasts=["word - film"], rho=0.0, drift_order=0)
    assert summary["min_phi"] == pytest.approx(1 / scored)
    assert any(note.startswith("The model 'fir', with 8 steps in 16 s") for note in summary["notes"])
