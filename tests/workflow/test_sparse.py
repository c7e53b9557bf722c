"""Scans that cannot show the response's shape, and `hrf.estimate = false`."""

import dense
import numpy as np
import pytest
from cases import small_job

import distsearch
from distsearch import InputError
from distsearch.job.read import load_study

SPARSE = {"slots": 45, "isi": 14.0, "tr": 14.0, "durations": 2.0, "lead_in": 8.0, "lead_out": 14.0}


def test_one_scan_a_trial_is_refused_with_the_mend(tmp_path):
    with pytest.raises(InputError, match=r"one scan for each trial.*hrf\.estimate = false"):
        distsearch.run(small_job(experiment=SPARSE), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("criterion", ["maximin", "maximin-efficient", "local", "bayesian"])
def test_with_the_shape_known_nothing_is_projected_out(tmp_path, criterion):
    job = small_job(experiment=SPARSE, hrf={"estimate": False}, objective={"criterion": criterion})
    result = distsearch.run(job, tmp_path)
    assert not result.phi.theta.any()
    assert result.min_phi == pytest.approx(dense.phi(load_study(job).model, result.design, result.phi.grid).min())
    assert result.summary.get("upper_bound", np.inf) >= result.summary["value"] > 0.1


def test_a_pause_taken_for_the_isi_is_explained():
    with pytest.raises(InputError, match=r"isi runs from onset to onset.*isi = 3\.5"):
        distsearch.load_job(small_job(experiment={"isi": 1.0, "durations": 2.5}, constraints={"counts": 18}))


def test_a_table_of_lags_too_large_to_hold_is_refused_by_counting(monkeypatch):
    monkeypatch.delattr("distsearch.fmri.designs.slots.scorer.Sampling")
    experiment = {"slots": 40_000, "isi": 0.00713, "tr": 0.4, "durations": [100.0, 110.0]}
    with pytest.raises(InputError, match="different lags"):
        distsearch.load_job(small_job(experiment=experiment, constraints={"allow_overlap": True}))
