import re

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import gamma

from analysis.benchmark import measured

pytestmark = pytest.mark.usefixtures("few_random_designs")

JOB = """
experiment = { tr = 2.0, lead_out = 12.0, iti = [1.0, 2.0, 5.0] }
trials = [{ names = ["a", "b"], count = 20, duration = 1.0 }]
noise = { high_pass = 128.0 }
search = { generations = 1 }
"""


def test_on_the_models_own_responses_and_noise_the_printed_numbers_are_the_real_ones(tmp_path, monkeypatch):
    seconds, lags = np.arange(0, 32, 0.1), np.arange(260)
    np.savetxt(tmp_path / "nsd-responses.tsv", np.column_stack([gamma.pdf(seconds, peak) for peak in (4, 5, 6)]))
    for name, share in (("rest-usual", 0.65), ("rest-white", 0.05)):
        covariance = share * toeplitz(np.exp(-lags / 5)) + (1 - share) * np.eye(len(lags))
        percent = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal((2, len(lags), 150))
        np.savez(tmp_path / name, tr=1.0, percent=percent)
    (tmp_path / "job.toml").write_text(JOB)
    monkeypatch.setattr(measured, "job_file", lambda name: tmp_path / "job.toml")
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    row = measured.measure(tmp_path, tmp_path, ["small"]).splitlines()[2]
    printed, mean, least, *errors, white_by_default, white_fitted = map(float, re.findall(r"\d\.\d+", row))
    assert printed - 0.01 <= least <= mean
    assert all(abs(ratio - 1) < 0.12 for ratio in (*errors, white_fitted))
    assert white_by_default < 0.8
