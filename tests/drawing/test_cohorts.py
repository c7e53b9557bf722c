"""Drawn cohorts, as a lab meets them; and the folders that release 0.1 began."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from drawing.small import notes, rows_of, small, tables

import distsearch
from distsearch.report.sections.cohort import methods
from distsearch.workflow.cohort import verify_participants

pytestmark = pytest.mark.usefixtures("few_random_designs")

STORED = Path(__file__).parents[1] / "stored"
PEOPLE = 48


def cohort(participants=PEOPLE, **keys):
    return small(cohort={"participants": participants} | keys, constraints={"max_bits": 0.25})


@pytest.fixture(scope="module")
def balanced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("balanced")
    return folder, distsearch.run(cohort(), folder)


def cells(kinds, pauses):
    """Eight transitions, the trials of `a` in each quarter, and the mean pause after and before an `a`."""
    is_a = np.array(kinds) == "a"
    transitions = [count for lag in (1, 2) for count in np.bincount(2 * is_a[:-lag] + is_a[lag:], minlength=4)]
    waits = [np.mean(pauses[is_a]), np.mean(pauses[:-1][is_a[1:]])]
    return [*transitions, *(quarter.sum() for quarter in np.split(is_a, 4)), *waits]


def shifts_in_exported_files(folder, out):
    """In standard deviations of one shuffle."""
    distsearch.export(folder, "bids", out)
    people, rng = [], np.random.default_rng(0)
    for path in out.glob("sub-*/func/*_events.tsv"):
        rows = rows_of(path)
        onsets = [float(row["onset"]) for row in rows]
        kinds, pauses = [row["trial_type"] for row in rows], np.diff([*onsets, 24 * 4.0]) - 1.0
        people.append(cells(kinds, pauses))
    assert len(people) == PEOPLE
    shuffles = np.array([cells(rng.permutation(kinds), rng.permutation(pauses)) for _ in range(2000)])
    return abs(np.mean(people, axis=0) - shuffles.mean(axis=0)) / shuffles.std(axis=0)


def test_order_effects_cancel_in_the_exported_files_unless_balance_is_off(balanced, tmp_path):
    free = distsearch.run(cohort(balance=False), tmp_path / "free")
    with_balance = shifts_in_exported_files(balanced[0], tmp_path / "with")
    without = shifts_in_exported_files(tmp_path / "free", tmp_path / "without")
    assert with_balance.max() < 3.5 / PEOPLE**0.5 and without.max() > 4.5 / PEOPLE**0.5  # in standard errors
    assert free.metrics.cohort.shifts["transition"].shift == pytest.approx(without[:8].max(), rel=0.06)
    assert "not balanced, as cohort.balance is false" in notes(free, "order-effects")
    assert not (free.metrics.information.is_balanced or notes(balanced[1], "order-effects"))
    paid = balanced[1].metrics.information
    assert paid.curve[0].gain < paid.mean_gain < paid.unbalanced_gain
    assert np.mean(paid.own_gains) == pytest.approx(paid.mean_gain, rel=0.05)
    assert np.mean(free.metrics.information.own_gains) == pytest.approx(paid.unbalanced_gain, rel=0.05)


def test_a_cohort_grows_into_a_fresh_larger_one_with_or_without_its_checkpoints(balanced, tmp_path):
    for people in (1, 3, 5):
        earlier = {path: path.stat().st_mtime_ns for path in tmp_path.glob("participants/*")}
        result = distsearch.run(cohort(people), tmp_path)
        assert len(tables(tmp_path)) == len(result.metrics.information.own_gains) == people
        assert tables(tmp_path).items() < tables(balanced[0]).items()
        assert {path: path.stat().st_mtime_ns for path in earlier} == earlier
        if people == 3:
            for path in tmp_path.glob("checkpoint*"):
                path.unlink()
            stopped = distsearch.run(cohort(5), tmp_path, walltime=1e-6)
            assert (len(stopped.metrics.participants), notes(stopped, "order-effects")) == (3, "")
            assert "drawn in this way;" in methods(stopped.metrics)


def test_a_cohort_of_release_one_keeps_its_people_and_draws_its_new_ones(tmp_path):
    folder = shutil.copytree(STORED / "v4/cohort", tmp_path / "run")
    before = {path: path.read_bytes() for path in (folder / "participants").iterdir()}
    job = tomllib.loads((folder / "job.toml").read_text()) | {"cohort": {"participants": 4}}
    result = distsearch.run(job, folder)
    assert {path: path.read_bytes() for path in before} == before
    assert [bool(each.is_drawn) for each in result.metrics.participants] == [False, False, True, True]
    assert len(result.metrics.information.own_gains) == 2
    assert "sub-01, sub-02 are not balanced, as an earlier release searched them" in notes(result, "order-effects")
    assert "budget of information does not hold for sub-01, sub-02" in notes(result, "order-effects")
    assert "drawn in this way except for 2, which an earlier release had optimised" in methods(result.metrics)
    checks = verify_participants(folder).items()
    assert all(then == pytest.approx(now, rel=0.02 if "gain" in key else 1e-6) for key, (then, now) in checks)


def test_a_single_run_of_release_one_is_extended_by_its_search(tmp_path):
    folder = shutil.copytree(STORED / "v4/glm", tmp_path / "run")
    before, job = distsearch.load_result(folder), tomllib.loads((folder / "job.toml").read_text())
    assert distsearch.run(job, folder).design.tolist() == before.design.tolist()
    job["search"]["generations"] += 1
    extended = distsearch.run(job, folder)
    assert (extended.summary["method"], extended.metrics.information) == ("memetic", None)
    assert np.array_equal(extended.history[:, :-1], before.history)
    assert extended.summary["predictability"] <= 0
