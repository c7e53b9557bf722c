"""Every dependency put to work through the installed command. `make floors` runs it on their lowest versions."""

import importlib
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest

import distsearch

STORED = Path(__file__).parents[1] / "stored"
JOB = """
[experiment]
conditions = ["faces", "houses"]
slots = 24
isi = 6.0
tr = 2.0
[hrf]
time_to_peak = [6.0, 6.4]
time_to_onset = 0.0
[objective]
criterion = "maximin-efficient"
[search]
generations = 2
"""


@pytest.fixture
def command(tmp_path):
    def run(line, code=0):
        program = Path(sys.executable).with_name("distsearch")
        done = subprocess.run([program, *line.split()], cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == code, done.stderr
        return done.stderr if code else done.stdout

    return run


def test_every_module_imports():
    names = [found.name for found in pkgutil.walk_packages(distsearch.__path__, "distsearch.")]
    assert len([importlib.import_module(name) for name in names if not name.endswith("__main__")]) > 50


def test_bad_input_is_explained(command, tmp_path):
    (tmp_path / "job.toml").write_text(JOB + "ilands = 2")
    assert "Missing option '--out'" in command("run job.toml", code=2)
    assert "ilands" in command("run job.toml --out out", code=2)


def test_a_job_goes_from_two_ranks_to_a_report_and_timing_files(command, tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    command("run job.toml --out out --ranks 2")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["finished"], summary["ranks"]) == (True, 2)
    assert "WRONG" not in command("verify out")
    command("report out")
    assert "faces" in (tmp_path / "out/report.html").read_text()
    command("export out --format spm --out timing")
    assert list(tmp_path.glob("timing/*.mat"))


@pytest.mark.parametrize("bits", ["default", "none"])
def test_a_trial_job_is_drawn_or_searched(bits, tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    job = {
        "experiment": {"tr": 2.0, "iti": {"min": 1.0, "mean": 2.0, "max": 4.0}, "time_step": 0.5},
        "hrf": {"time_to_peak": 6.0, "time_to_onset": 0.0},
        "trials": [{"names": ["left", "right"], "count": 8, "duration": 1.0}],
        "constraints": {"max_bits": bits},
        "search": {"generations": 1},
    }
    result = distsearch.run(job, tmp_path)
    assert result.finished
    assert result.min_phi > 0


def test_a_stored_design_scores_as_it_did():
    stored = STORED / "v1"
    metrics = distsearch.evaluate(stored / "job.toml", stored / "design.txt")
    assert metrics["min_phi"] == pytest.approx(distsearch.load_result(stored).summary["min_phi"], rel=1e-6)


def test_an_image_is_read(command, tmp_path):
    volumes = np.random.default_rng(0).normal(1000, 10, (3, 3, 3, 100))
    nibabel.save(nibabel.Nifti1Image(volumes, np.eye(4)), tmp_path / "rest.nii.gz")
    assert json.loads(command("noise rest.nii.gz --tr 2 --json"))["tsnr"] == pytest.approx(100, rel=0.1)
