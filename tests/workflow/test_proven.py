"""The proven min-RE: against brute force, in the cache, and under `verify`."""

from dataclasses import replace

import dense
import h5py
import numpy as np
import pytest
from cases import all_designs, small_job, write_job
from trials.tasks import JOBS

import distsearch
from distsearch import InputError
from distsearch.fmri.bound import Prover
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.job.study.study import study_of
from distsearch.store.cache import OptimaCache
from distsearch.store.result import save_result
from distsearch.workflow.cache_tasks import list_cache, verify_cache


def proving(**sections):
    usual = {
        "experiment": {"slots": 24},
        "objective": {"criterion": "maximin-efficient"},
        "hrf": {"time_to_peak": [6.0, 6.2], "time_to_onset": 0.4},
        "optima": {"prove": True, "angle_step": 0.25},
        "search": {"generations": 1, "bound": False},
    }
    return small_job(**{name: usual.get(name, {}) | sections.get(name, {}) for name in usual | sections})


@pytest.fixture(scope="module")
def proven(tmp_path_factory):
    distsearch.run(proving(), folder := tmp_path_factory.mktemp("proven"))
    return folder


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"objective": {"contrasts": [[1, 0], [1, -1]]}, "hrf": {"time_to_peak": 6.0}},
        {"constraints": {"counts": 2}},
        {"search": {"strategy": "cyclic"}},
    ],
    ids=str,
)
def test_the_interval_holds_the_min_re_of_brute_force(tmp_path, sections):
    job = distsearch.load_job(proving(experiment={"slots": 6, "lead_out": 18.0}, **sections))
    result, study = distsearch.run(job, tmp_path), study_of(job)
    scorer, designs = SlotScorer(study.model, study.frame.layout.whole), all_designs(2, 6)
    every = np.array([scorer.phi(design) for design in designs])
    assert (study.frame.layout.on_whole_grid(result.ceilings["values"]) >= every.max(axis=0)).all()
    optima = every[[not study.designs.broken_by(design) for design in designs]].max(axis=0)
    true = (dense.phi(study.model, result.design, scorer.grid) / optima).min()
    assert true / 3 < result.summary["min_re_proven"] <= true <= result.summary["min_re"] * (1 + 1e-9)
    assert any("cautious" in note for note in result.summary["notes"]) == ("constraints" in sections)


def test_the_figure_is_that_of_ceilings_that_have_all_settled(tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.workflow.phases.table_proving.FIRST_POINTS", 1)
    result = distsearch.run(job := distsearch.load_job(proving()), tmp_path)
    layout, prover = study_of(job).frame.layout, Prover(study_of(job).model)
    starts = zip(layout.grid.points(np.arange(layout.grid.size)), result.optimal_designs, strict=True)
    settled = np.array([list(prover.descend(*start))[-1].value for start in starts])
    assert not result.ceilings["settled"].all()
    phi = dense.phi(layout.designs.model, result.design, layout.whole)
    assert result.summary["min_re_proven"] == pytest.approx((phi / layout.on_whole_grid(settled)).min(), rel=1e-9)


def test_a_proof_can_be_added_to_a_finished_run_and_stopped_at_every_step(proven, tmp_path, monkeypatch):
    plain = distsearch.run(proving(optima={"prove": False}), tmp_path)
    assert "min_re_proven" not in plain.summary
    assert "prove" not in plain.job["optima"]
    monkeypatch.setattr("distsearch.runner.dealing.BATCH_SECONDS", 0.0)
    while not (result := distsearch.run(proving(), tmp_path, walltime=1e-9)).finished:
        assert "min_re_proven" not in result.summary
    assert result.design.tolist() == plain.design.tolist()
    np.testing.assert_equal(result.ceilings, distsearch.load_result(proven).ceilings)


def test_jobs_that_spell_a_setting_differently_share_their_ceilings(tmp_path, monkeypatch, command):
    def spelt(offsets, contrasts):
        experiment = {"slots": 16, "run_offsets": offsets}
        return proving(experiment=experiment, objective={"contrasts": contrasts}, hrf={"time_to_peak": 6.0})

    first = distsearch.run(spelt([0.0, 1.0], [[1, -1]]), tmp_path / "first", cache=tmp_path / "cache.h5")
    monkeypatch.delattr(Prover, "descend")
    other = spelt([1.0, 0.0], [[-0.6, 0.6], [0.8, -0.8]])
    metrics = distsearch.evaluate(other, first.design, cache=tmp_path / "cache.h5")
    assert metrics["min_re_proven"] == pytest.approx(first.summary["min_re_proven"], rel=1e-9)
    save_result(tmp_path / "result.h5", replace(first, job=distsearch.load_job(other).model_dump()))
    assert command("verify", tmp_path)[0] == 0
    assert verify_cache(tmp_path / "cache.h5")[1] == []


def test_a_determinants_ceilings_serve_another_spelling_of_its_contrasts(tmp_path, monkeypatch):
    def spelt(contrasts):
        objective = {"contrasts": contrasts, "optimality": "D"}
        return proving(experiment={"slots": 16}, objective=objective, hrf={"time_to_peak": 6.0})

    first = distsearch.run(spelt([[1, 0], [1, 1]]), tmp_path, cache=tmp_path / "cache.h5")
    assert 0.5 < first.summary["min_re_proven"] <= first.summary["min_re"]
    monkeypatch.delattr(Prover, "descend")
    metrics = distsearch.evaluate(spelt([[-1, -1], [1, 0]]), first.design, cache=tmp_path / "cache.h5")
    assert metrics["min_re_proven"] == pytest.approx(first.summary["min_re_proven"], rel=1e-9)
    assert verify_cache(tmp_path / "cache.h5")[1] == []


@pytest.mark.parametrize("forgery", ["figure", "slack ceiling", "all ceilings", "multipliers", "band", "missing"])
def test_verify_catches_a_forged_proof(proven, tmp_path, command, forgery):
    result = distsearch.load_result(proven)
    summary, ceilings = result.summary, result.ceilings
    if forgery in ("figure", "all ceilings"):
        summary["min_re_proven"] *= 1.0001
    if forgery == "all ceilings":
        ceilings["values"] /= 1.0001
    if forgery == "slack ceiling":
        ceilings["values"][result.efficiency.values[0, 0, 0, :2].argmax()] /= 1.0001
    if forgery == "multipliers":
        ceilings["multipliers"] /= 1.0001
    if forgery == "band":
        ceilings["bands"][:] = 1
    save_result(tmp_path / "result.h5", replace(result, ceilings={} if forgery == "missing" else ceilings))
    assert command("verify", tmp_path)[0] != 0


def test_a_wrong_ceiling_in_the_cache_is_named_and_refused(proven, tmp_path):
    ((key, optima),) = OptimaCache(proven / "optima.h5").tables().items()
    cache, values = OptimaCache(tmp_path / "cache.h5"), optima.ceilings.values.copy()
    values[3] = 0.99 * optima.values[3]
    cache.add(key, replace(optima, ceilings=replace(optima.ceilings, values=values)))
    cache.merge_from(OptimaCache(proven / "optima.h5"))
    (problem,) = verify_cache(cache.path)[1]
    assert str(optima.points[3].tolist()) in problem
    with pytest.raises(InputError, match="cache verify"):
        distsearch.run(proving(), tmp_path / "run", cache=cache.path)


def test_the_commands_show_it(proven, tmp_path, command):
    job, cache = write_job(tmp_path / "job.toml", proving()), tmp_path / "cache.h5"
    assert "of the true optimum" in command("optima", job, "--cache", cache)[1]
    assert [(table["points"], table["ceilings"]) for table in list_cache(cache)] == [(8, 8)]
    figure = f"{np.floor(distsearch.load_result(proven).summary['min_re_proven'] * 1e4) / 1e4:.4f}"
    assert f"at least {figure}" in command("evaluate", job, proven / "design.txt", "--cache", cache)[1]
    assert command("verify", proven)[0] == 0
    for name, version in (("result.h5", 3), ("checkpoint.h5", 5), ("optima.h5", 3)):
        with h5py.File(proven / name, locking=False) as file:
            assert file.attrs["format_version"] == version


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (proving(objective={"criterion": "maximin"}), "maximin-efficient"),
        (proving(experiment={"isi": 1.0, "slots": 200}), "slots apart"),
        (JOBS["self-paced partners"] | {name: proving()[name] for name in ("objective", "optima")}, "slot designs"),
    ],
)
def test_a_job_that_cannot_be_proven_is_refused_at_once(tmp_path, job, cause):
    with pytest.raises(InputError, match=f"optima.prove: .*{cause}"):
        distsearch.run(job, tmp_path / "out")
    assert not (tmp_path / "out").exists()
