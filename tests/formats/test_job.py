from pathlib import Path

import numpy as np
import pytest
from cases import small_job, write_job

from distsearch import InputError, load_job
from distsearch.job.contrasts import parse_contrast

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.stem)
def test_every_example_is_valid_and_survives_being_stored(path):
    job = load_job(path)
    assert load_job(job.model_dump()) == job


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"experiment": {"slot": 5}}, "experiment.slot: unknown key; did you mean experiment.slots"),
        ({"experiment": {"tr": None, "TR": 2}}, "experiment.TR: unknown key; did you mean experiment.tr"),
        ({"experiment": {"rho": 0.2}}, "did you mean noise.rho"),
        ({"serach": {"seed": 1}}, "serach: unknown key; did you mean search"),
        ({"experiment": {"isi": None}}, "experiment.isi: is missing"),
        ({"experiment": {"slots": "36"}}, "experiment.slots: '36' is not allowed; it should be a valid integer"),
        ({"experiment": {"slots": True}}, "experiment.slots: True"),
        ({"experiment": {"slots": 10**9}}, "experiment.slots.* less than or equal to 50000"),
        ({"experiment": {"conditions": 10**9}}, "experiment.conditions.* from 1 to 12"),
        ({"experiment": {"conditions": ["a", "a"]}}, "experiment.conditions.* name of its own"),
        ({"experiment": {"slots": 2}}, "experiment.slots: there are 6 scans for 7 parameters"),
        ({"experiment": {"slots": 40000, "tr": 0.1}}, "2,400,000 scans"),
        (
            {"experiment": {"slots": 3000, "isi": 2.00001}, "hrf": {"time_to_peak": [3, 14]}},
            "experiment.isi: .* fewer decimals",
        ),
        ({"experiment": {"durations": [1, 2, 3]}}, "experiment.durations: has 3 entries for 2 conditions"),
        ({"noise": {"rho": 1}}, "noise.rho: 1 is not allowed; it should be less than 1"),
        ({"noise": {"rho": [0.5, 0.1]}}, r"noise.rho.*\[lowest, highest\]"),
        ({"noise": {"high_pass": 1.5}}, "noise.high_pass: .* not Hz"),
        ({"hrf": {"time_to_peak": [1, 9]}}, "hrf.time_to_peak: .* from 3 to 14"),
        ({"hrf": {"family": "gaussian"}}, "hrf.family: 'gaussian' is unknown"),
        ({"objective": {"criterion": "minimax"}}, "objective.criterion: .*'maximin'"),
        ({"objective": {"theta": [1, 1]}}, 'objective.theta: is for criterion = "local"'),
        ({"objective": {"contrasts": [1, -1]}}, r"objective.contrasts: .*\[\[1, -1\]\]"),
        ({"objective": {"contrasts": [[0, 0]]}}, "objective.contrasts: .* not all zero"),
        ({"objective": {"contrasts": ["faces - horses"]}}, "objective.contrasts: .* 'faces', 'houses'"),
        ({"objective": {"contrasts": [[1, -1], [-2, 2]], "optimality": "D"}}, "independent rows"),
        ({"constraints": {"counts": [30, 30]}}, "constraints.counts: 60 trials"),
        ({"constraints": {"not_last": "cars"}}, "constraints.not_last: 'cars' is not a condition"),
        ({"constraints": {"counts": [9, 8]}, "search": {"strategy": "reduced"}}, "constraints.counts tells them apart"),
        ({"constraints": {"counts": 9}, "search": {"strategy": "cyclic"}}, "search.strategy: .* cannot keep"),
        (
            {"experiment": {"conditions": 4}, "noise": {"rho": [-0.9, 0.9]}, "hrf": {"time_to_peak": [3, 14]}},
            "the limit is 30,000,000",
        ),
    ],
)
def test_a_bad_job_is_refused_by_file_key_and_mend(tmp_path, sections, message):
    path = write_job(tmp_path / "bad.toml", small_job(**sections))
    with pytest.raises(InputError, match=message) as refusal:
        load_job(path)
    assert str(refusal.value).startswith(f"{path}: ")


@pytest.mark.parametrize(
    ("line", "message"), [("tr = nan", "experiment.tr: nan .* finite"), ("tr = 0,68", "line 5.*decimal point")]
)
def test_a_bad_number_is_refused(tmp_path, line, message):
    (path := tmp_path / "bad.toml").write_text(f"[experiment]\nconditions = 1\nslots = 40\nisi = 4\n{line}\n")
    with pytest.raises(InputError, match=message):
        load_job(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_saved_on_windows_reads_the_same(tmp_path, encoding):
    clean = write_job(tmp_path / "clean.toml", small_job())
    (saved := tmp_path / "saved.toml").write_bytes(clean.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_job(saved) == load_job(clean)


def test_python_may_give_tuples_and_numpy_numbers():
    job = small_job(experiment={"slots": np.int64(36), "conditions": ("faces", "houses")})
    assert load_job(job, seed=np.int64(4)) == load_job(small_job(search={"seed": 4}))


NAMES = ["go", "no-go", "big cat", "x_1"]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("go - no-go", [1, -1, 0, 0]),
        ("(go + x_1) / 2 - big cat", [0.5, 0, -1, 0.5]),
        ("-2*no-go+0.5*go", [0.5, -2, 0, 0]),
    ],
)
def test_contrasts_by_name(text, row):
    assert parse_contrast(text, NAMES) == row


@pytest.mark.parametrize("text", ["go * go", "go + 1", "3", "going", "_0", "go # - x_1", "print(go)", "go ** 2", ""])
def test_anything_else_is_not_a_contrast(text):
    with pytest.raises(ValueError, match="not a weighted sum"):
        parse_contrast(text, NAMES)
