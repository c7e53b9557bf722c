import json
from dataclasses import replace

import dense
import h5py
import numpy as np
import pytest
from cases import small_job

import distsearch
from distsearch import HrfFamily, InputError
from distsearch.fmri.model.hrf import DOUBLE_GAMMA
from distsearch.fmri.model.parameters import Grid, Orbits
from distsearch.fmri.model.prior import Prior
from distsearch.job.study.study import study_of
from distsearch.store.result import save_result
from distsearch.workflow.phases.proof import verify


def run(tmp_path, **sections):
    job = distsearch.load_job(small_job(**sections))
    return job, study_of(job).designs.model, distsearch.run(job, tmp_path)


def point(place):
    return Grid.at(np.array([place["rho"], place["time_to_peak"], place["time_to_onset"], *place["theta"]]))


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"search": {"method": "ga", "generations": 60, "islands": 2, "topology": "all-to-all"}},
        {"objective": {"optimality": "D"}},
        {"objective": {"contrasts": ["faces - houses"]}, "experiment": {"run_offsets": [0.0, -1.0]}},
        {"noise": {"rho": [0.0, 0.2]}},
        {"hrf": {"family": "inverse-logit"}},
        {"experiment": {"isi": 1.0, "slots": 150, "durations": [1.5, 2.5]}, "constraints": {"counts": [14, 10]}},
    ],
    ids=str,
)
def test_a_maximin_result_holds_what_the_dense_reference_computes(tmp_path, sections):
    _, model, result = run(tmp_path, **sections)
    summary, reference = result.summary, dense.phi(model, result.design, result.phi.grid)
    assert result.phi.values.ravel() == pytest.approx(reference.ravel(), rel=1e-7)
    assert summary["value"] == summary["min_phi"] == result.phi.values.min()
    for value, place in (("min_phi", "worst"), ("refined_min_phi", "refined_worst")):
        assert summary[value] == pytest.approx(dense.phi(model, result.design, point(summary[place])).item(), rel=1e-7)
    assert summary["upper_bound"] >= summary["min_phi"] >= summary["refined_min_phi"]
    assert verify(tmp_path)["upper_bound"].agrees()
    assert np.nanmax(result.history) == result.fitness[0]
    assert result.fitness[0] > np.nanmax(result.history[:, 0]) or summary["gap"] < 0.01  # the proof's seed may be best


def test_the_files_agree_and_open_with_h5py_alone(tmp_path):
    job, _, result = run(tmp_path, search={"islands": 2, "seed": 5})
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary == result.summary == distsearch.load_result(tmp_path).summary
    assert distsearch.evaluate(job, tmp_path / "design.txt")["min_phi"] == summary["min_phi"]
    with h5py.File(tmp_path / "result.h5") as file:
        assert (file.attrs["format_version"], file.attrs["seed"], file.attrs["finished"]) == (5, 5, True)
        assert json.loads(file.attrs["job"]) == job.model_dump()
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
        assert file["design"][:].tolist() == np.loadtxt(tmp_path / "design.txt").tolist()
        assert len(np.unique(file["designs"], axis=0)) == len(file["designs"]) == 5
        assert file["history"].shape == (2, 3)
        assert file["phi/values"].shape == (1, 5, 5, 20)


@pytest.mark.parametrize("strategy", ["reduced", "cyclic"])
def test_a_reduced_strategy_reports_the_whole_space_and_min_rg(tmp_path, strategy):
    _, model, result = run(tmp_path, search={"strategy": strategy})
    grid, base = result.phi.grid, Orbits.of_theta_0(2, 0.05).base
    on_theta_0, swapped = (dense.phi(model, result.design, grid.with_thetas(t)).min() for t in (base, base[:, ::-1]))
    assert result.fitness[0] == pytest.approx(on_theta_0)
    assert result.min_phi == pytest.approx(min(on_theta_0, swapped))
    assert result.summary["min_rg"] == pytest.approx(min(swapped / on_theta_0, 1))
    if strategy == "cyclic":
        assert np.array_equal(result.design[18:], np.array([0, 2, 1])[result.design[:18]])


def test_a_local_design_is_scored_at_its_point(tmp_path):
    _, model, result = run(tmp_path, objective={"criterion": "local", "p": [7.0, 1.0], "theta": [3, -1]})
    expected = dense.phi(model, result.design, Grid.at(np.array([0.3, 7, 1, 3, -1]))).item()
    assert result.summary["value"] == pytest.approx(expected, rel=1e-9)
    assert 0.8 * result.summary["upper_bound"] < expected <= result.summary["upper_bound"]


@pytest.mark.parametrize("optimality", "AD")
def test_a_bayesian_design_has_the_expectation_that_it_reports(tmp_path, optimality):
    job, model, result = run(tmp_path, objective={"criterion": "bayesian", "optimality": optimality})
    grid, weights = Prior().quadrature(study_of(job).space, 2)
    assert result.summary["value"] == pytest.approx((dense.phi(model, result.design, grid) * weights).sum(), rel=1e-9)
    assert "upper_bound" not in result.summary


@pytest.mark.parametrize("weights", [{"detection": 2.0}, {"counterbalance": 3.0, "frequency": 1.0}], ids=str)
def test_a_linear_criterion_without_scales_can_be_evaluated(tmp_path, weights):
    job, _, result = run(tmp_path, objective={"criterion": "linear", "weights": weights})
    assert distsearch.evaluate(job, result.design)["value"] == pytest.approx(result.fitness[0], rel=1e-9)


def test_a_linear_design_reports_its_weighted_sum(tmp_path):
    weights = {"detection": 2, "estimation": 1, "frequency": 1}
    _, _, result = run(
        tmp_path, experiment={"slots": 80}, objective={"criterion": "linear", "weights": weights, "lag_step": 4.0}
    )
    scores, scales = result.summary["linear"], result.summary["linear_scales"]
    expected = sum(weight / 4 * scores[name] / scales.get(name, 1) for name, weight in weights.items())
    assert result.summary["value"] == pytest.approx(expected)


def test_many_types_report_the_refined_worst_case(tmp_path):
    _, model, result = run(tmp_path, experiment={"conditions": 6, "slots": 60}, search={"generations": 1})
    assert result.min_phi == pytest.approx(dense.phi(model, result.design, point(result.summary["worst"])).item())
    assert 0.98 * result.fitness[0] < result.min_phi <= result.phi.values.min()
    assert "quasi-random" in result.summary["grid"]


def test_several_designs_differ_and_are_about_as_good(tmp_path):
    job, _, result = run(tmp_path, search={"designs": 3, "generations": 4}, constraints={"counts": 12})
    files = [tmp_path / entry["file"] for entry in result.summary["designs"]]
    metrics = [distsearch.evaluate(job, file) for file in files]
    assert [each["min_phi"] for each in metrics] == [entry["min_phi"] for entry in result.summary["designs"]]
    assert len(files) == 3
    assert metrics[2]["min_phi"] > 0.98 * metrics[0]["min_phi"]
    assert not any(each["broken_constraints"] for each in metrics)
    assert result.summary["least_difference"] >= 0.25


def test_the_search_stops_at_a_requested_gap(tmp_path):
    _, _, result = run(tmp_path, search={"generations": 500, "gap": 0.15})
    assert result.summary["gap"] <= 0.15
    assert result.summary["generations"] < 5


def test_a_bound_over_patterns_and_counts_is_stored_checked_and_not_to_be_forged(tmp_path):
    experiment = {"conditions": 3, "slots": 48, "isi": 4.0}
    job, model, result = run(tmp_path, experiment=experiment, constraints={"counts": 8, "max_repeats": 3})
    summary, certificate = result.summary, result.certificate
    assert "ignores max_repeats," in summary["bound_note"]
    at_equal_amplitudes = [point for point in certificate["points"] if not np.ptp(point[3:])]
    least = min(summary["value"], *(dense.phi(model, result.design, Grid.at(at)).item() for at in at_equal_amplitudes))
    assert summary["gap"] == pytest.approx(1 - least / summary["upper_bound"], abs=1e-7)
    assert verify(tmp_path)["upper_bound"].agrees()
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert file.attrs["format_version"] == 5
    breaking = distsearch.evaluate(job, [1, 2, 3, 0] * 12, bound=True)
    assert breaking["upper_bound"] > summary["upper_bound"]
    assert "ignores the constraints" in breaking["bound_note"]
    for forged, complaint in (
        (certificate | {"counts": np.array([7, 7, 7])}, "counts"),
        (certificate | {"shortest_gaps": np.array([2, 2, 2])}, "gaps"),
        (None, "no certificate"),
    ):
        save_result(tmp_path / "result.h5", replace(result, certificate=forged))
        with pytest.raises(InputError, match=complaint):
            verify(tmp_path)


def test_a_gap_needs_a_bound(tmp_path):
    with pytest.raises(InputError, match=r"search\.gap.*no bound for the bayesian"):
        run(tmp_path, search={"gap": 0.1}, objective={"criterion": "bayesian"})


def test_an_experiment_that_cannot_be_estimated_is_refused(tmp_path):
    with pytest.raises(InputError, match="no design was found"):
        run(tmp_path, experiment={"run_offsets": [300.0]})
    assert not (tmp_path / "design.txt").exists()


@pytest.mark.parametrize("criterion", ["maximin", "maximin-efficient"])
def test_the_bound_is_checked_again_from_the_file_alone(tmp_path, criterion):
    _, _, result = run(tmp_path / "run", objective={"criterion": criterion})
    pairs = verify((tmp_path / "run/result.h5").rename(tmp_path / "alone.h5"))
    assert "upper_bound" in pairs
    assert all(stored == pytest.approx(again, rel=1e-9) for stored, again in pairs.values())
    flattering = result.certificate | {"references": 1.01 * result.certificate["references"]}
    save_result(tmp_path / "forged.h5", replace(result, certificate=flattering))
    with pytest.raises(InputError, match="not this job's"):
        verify(tmp_path / "forged.h5")


def test_a_users_own_family_is_used_and_keys_the_cache(tmp_path):
    def taller(factor):
        distsearch.register_hrf(HrfFamily("mine", lambda t, p1, p6: factor * DOUBLE_GAMMA.curve(t, p1, p6)))
        job = small_job(hrf={"family": "mine"}, objective={"criterion": "maximin-efficient"})
        return distsearch.run(job, tmp_path / str(factor), cache=tmp_path / "cache.h5")

    doubled, plain = taller(2), taller(1)
    assert doubled.optima.values == pytest.approx(4 * plain.optima.values, rel=0.03)
    assert plain.min_phi == pytest.approx(distsearch.evaluate(small_job(), plain.design)["min_phi"], rel=1e-12)


@pytest.mark.parametrize("design", [[1, 2] * 17, [1, 3] * 18, [0.5] * 36, []])
def test_evaluate_refuses_labels_that_do_not_fit(design):
    with pytest.raises(InputError, match="36 whole numbers from 0 to 2"):
        distsearch.evaluate(small_job(), design)
