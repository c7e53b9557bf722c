from dataclasses import replace

import dense
import numpy as np
import pytest
from cases import all_designs, small_job

import distsearch
from distsearch import InputError
from distsearch.fmri.bound.ceilings import periodic_designs
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.optima import TableLayout
from distsearch.job.study.study import study_of
from distsearch.store.cache import OptimaCache
from distsearch.store.result import save_result
from distsearch.workflow.cache_tasks import list_cache, verify_cache
from distsearch.workflow.phases.proof import verify


def efficient(**sections):
    sections["objective"] = {"criterion": "maximin-efficient"} | sections.get("objective", {})
    sections["hrf"] = {"time_to_peak": [6.0, 6.2], "time_to_onset": 0.4} | sections.get("hrf", {})
    return distsearch.load_job(small_job(**sections))


@pytest.fixture
def searched(monkeypatch):
    """The points that have been annealed."""
    points, anneal = set(), TableLayout.anneal

    def spy(layout, entry, *rest):
        points.add(tuple(layout.grid.points(entry).round(6)))
        return anneal(layout, entry, *rest)

    monkeypatch.setattr(TableLayout, "anneal", spy)
    return points


@pytest.mark.parametrize(
    ("sections", "directions"),
    [
        ({"experiment": {"conditions": 3}, "optima": {"angle_step": 0.25}}, 12),
        ({"experiment": {"conditions": 5, "slots": 50}, "optima": {"angle_step": 0.5}}, 21),
        ({"search": {"strategy": "cyclic"}}, 7),
        ({"search": {"strategy": "reduced"}, "objective": {"optimality": "D"}, "noise": {"rho": [0.2, 0.3]}}, 7),
        ({"constraints": {"counts": [14, 8], "max_repeats": 3}}, 13),
    ],
    ids=str,
)
def test_every_denominator_is_a_real_designs_phi(tmp_path, sections, directions):
    job = efficient(**sections)
    setting, result = study_of(job).designs, distsearch.run(job, tmp_path)
    model, table = setting.model, result.optima
    assert len(table.theta) == directions
    for entry in range(0, table.values.size, 3):
        design, at = result.optimal_designs[entry], Grid.at(table.grid.points(entry))
        assert table.values.flat[entry] == pytest.approx(dense.phi(model, design, at).item(), rel=1e-9)
        assert not setting.constraints.broken_by(model.experiment.events(design)[0])
    efficiency = dense.phi(model, result.design, result.denominators.grid).ravel() / result.denominators.values.ravel()
    assert result.summary["min_re"] == pytest.approx(efficiency.min(), rel=1e-9)
    assert result.efficiency.values.max() <= 1 + 1e-11
    assert result.summary.get("upper_bound", 1) >= result.summary["min_re"]
    assert distsearch.evaluate(job, tmp_path / "design.txt")["min_re"] == result.summary["min_re"]
    assert verify_cache(tmp_path / "optima.h5") == (table.values.size, [])


@pytest.mark.parametrize("contrasts", [None, [[1, 0], [1, -1]]])
def test_the_table_and_the_design_are_those_of_brute_force(tmp_path, contrasts):
    job = efficient(
        experiment={"slots": 7, "lead_out": 12.0}, objective={"contrasts": contrasts}, search={"generations": 6}
    )
    result = distsearch.run(job, tmp_path)
    scorer = SlotScorer(study_of(job).designs.model, result.denominators.grid)
    every = np.array([scorer.phi(design).ravel() for design in all_designs(2, 7)])
    assert result.denominators.values.ravel() == pytest.approx(every.max(axis=0), rel=1e-9)
    assert result.summary["min_re"] == pytest.approx((every / every.max(axis=0)).min(axis=1).max(), rel=1e-9)


def test_only_missing_points_are_searched(tmp_path, searched):
    def newly_searched(name, **sections):
        searched.clear()
        distsearch.run(efficient(**sections), tmp_path / name, cache=tmp_path / "cache.h5")
        return {point[:3] for point in searched}

    assert newly_searched("cold") == {(0.3, 6.0, 0.4), (0.3, 6.2, 0.4)}
    assert newly_searched("warm", search={"seed": 8}, experiment={"conditions": ["x", "y"]}) == set()
    assert newly_searched("finer", optima={"shape_step": 0.1}) - {(0.3, 6.2, 0.4)} == {(0.3, 6.1, 0.4)}
    assert newly_searched("rho", noise={"rho": 0.4}) == {(0.4, 6.0, 0.4), (0.4, 6.2, 0.4)}
    assert len(newly_searched("tr", experiment={"tr": 1.5})) == 2
    assert sorted(table["points"] for table in list_cache(tmp_path / "cache.h5")) == [14, 35]


@pytest.mark.parametrize("constraints", [{}, {"counts": 4}], ids=str)
def test_points_that_take_turns_end_on_the_optima_of_brute_force(tmp_path, monkeypatch, constraints):
    monkeypatch.setattr("distsearch.fmri.optima.FEWEST_SHAPES_FOR_TURNS", 4)
    monkeypatch.setattr("distsearch.fmri.bound.ceilings.PERIODIC_POINTS", 3)
    annealed, anneal = [], TableLayout.anneal
    monkeypatch.setattr(TableLayout, "anneal", lambda *words: annealed.append(words[1::2]) or anneal(*words))
    experiment, search = {"conditions": 1, "slots": 9, "lead_out": 12.0}, {"generations": 1, "bound": False}
    job = efficient(experiment=experiment, hrf={"time_to_peak": [6.0, 6.8]}, constraints=constraints, search=search)
    result, designs = distsearch.run(job, tmp_path / "whole"), study_of(job).designs
    by_peak = np.bincount([entry // 2 for entry, _ in set(annealed)])
    assert by_peak.tolist() == [6, 3, 3, 3, 6]
    scorer = SlotScorer(designs.model, result.optima.grid)
    every = [scorer.phi(design).ravel() for design in all_designs(1, 9) if not designs.broken_by(design)]
    assert result.optima.values.ravel() == pytest.approx(np.max(every, axis=0), rel=1e-9)
    assert list_cache(tmp_path / "whole/optima.h5")[0]["unfinished"] == 0

    monkeypatch.setattr("distsearch.runner.dealing.BATCH_SECONDS", 0.0)
    for _ in range(3):
        assert not distsearch.run(job, tmp_path / "stopped", walltime=1e-9).finished
    assert np.array_equal(distsearch.run(job, tmp_path / "stopped").optimal_designs, result.optimal_designs)


@pytest.mark.parametrize(("conditions", "fewest"), [(3, 3), (4, 1)])
def test_every_point_at_the_earliest_and_the_latest_peak_is_annealed(conditions, fewest):
    experiment = {"conditions": conditions, "slots": 255, "isi": 4.0, "tr": 2.0}
    job = distsearch.load_job({"experiment": experiment, "objective": {"criterion": "maximin-efficient"}})
    layout = study_of(job).frame.layout
    peaks = layout.grid.points(np.arange(layout.grid.size))[:, 1]
    anneals = sum(layout.due(stage).astype(int) for stage in (2, 4, 6))
    assert anneals[np.isin(peaks, (peaks.min(), peaks.max()))].min() == fewest
    assert anneals.mean() < 1


def test_one_condition_starts_from_designs_that_beat_blocks_and_chance():
    layout = study_of(efficient(experiment={"conditions": 1, "slots": 60})).frame.layout
    regular = periodic_designs(layout.designs, layout.grid, layout.starting_designs[-1])
    best, plain = (layout.best_offers(enumerate(each))[0] for each in (regular, layout.starting_designs))
    assert (best > plain).all()


def test_a_weak_table_is_improved_and_never_flatters(tmp_path):
    job = efficient()
    strong = distsearch.run(job, tmp_path / "strong")
    ((key, optima),) = OptimaCache(tmp_path / "strong/optima.h5").tables().items()
    poor = np.array([1, 2, 0] * 12)
    values = [SlotScorer(study_of(job).designs.model, Grid.at(point)).phi(poor).item() for point in optima.points]
    cache = OptimaCache(tmp_path / "weak.h5")
    cache.add(key, replace(optima, values=values, designs=np.tile(poor, (len(values), 1))))

    result = distsearch.run(job, tmp_path / "weak", cache=cache.path)
    assert result.efficiency.values.max() == pytest.approx(1, abs=1e-12)
    assert "optima-beaten" in result.summary["note_codes"]
    assert (cache.read(key).values > values).all()
    cache.merge_from(OptimaCache(tmp_path / "strong/optima.h5"))
    assert cache.read(key).values.sum() >= strong.optima.values.sum()
    assert distsearch.load_result(tmp_path / "weak").denominators.values.tolist() == result.denominators.values.tolist()


def test_verify_names_a_wrong_entry(tmp_path):
    distsearch.run(efficient(), tmp_path)
    cache = OptimaCache(tmp_path / "optima.h5")
    ((key, optima),) = cache.tables().items()
    cache.add(key, replace(optima, values=optima.values * np.where(np.arange(len(optima)) == 3, 1.0001, 1)))
    (problem,) = verify_cache(cache.path)[1]
    assert str(optima.points[3].tolist()) in problem


def test_too_large_a_table_is_refused_before_anything_is_written(tmp_path):
    job = efficient(experiment={"conditions": 4}, hrf={"time_to_peak": [5, 11], "time_to_onset": [0, 3]},
                    optima={"shape_step": 0.1})  # fmt: skip
    with pytest.raises(InputError, match="limit is 200,000"):
        distsearch.run(job, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_refined_min_re_is_that_of_a_table_twice_as_fine_by_exhaustive_search(tmp_path):
    experiment = {"conditions": 1, "slots": 10, "isi": 4.0, "lead_out": 20.0}
    hrf = {"time_to_peak": 6.0, "time_to_onset": [0.0, 2.0]}
    job = efficient(experiment=experiment, hrf=hrf, optima={"shape_step": 2.0})
    model, result = study_of(job).model, distsearch.run(job, tmp_path)
    assert result.refinement["shapes"].tolist() == [[6.0, 1.0]]
    scorer = SlotScorer(model, Grid(np.array([0.3]), np.array([[6.0, 0], [6, 1], [6, 2]]), np.array([[0.0], [1]])))
    designs = all_designs(1, 10)
    phi = np.array([scorer.phi(design) for design in designs])
    efficiency = phi / phi.max(axis=0)
    refined = (dense.phi(model, result.design, scorer.grid) / phi.max(axis=0)).min()
    assert result.summary["refined_min_re"] == pytest.approx(refined, rel=1e-7)
    assert refined == pytest.approx(efficiency.min(axis=(1, 2)).max(), rel=1e-7)  # the search heeded the new shape
    best_on_the_table = efficiency[:, ::2].min(axis=(1, 2)).argmax()
    unheeding = distsearch.evaluate(job, designs[best_on_the_table], cache=tmp_path / "optima.h5")
    assert unheeding["refined_min_re"] == pytest.approx(efficiency[best_on_the_table].min(), rel=1e-7)
    assert unheeding["refined_min_re"] < refined < unheeding["min_re"]
    assert verify(tmp_path)["refined_min_re"].agrees()
    save_result(tmp_path / "result.h5", replace(result, summary=result.summary | {"refined_min_re": refined + 0.01}))
    assert not verify(tmp_path)["refined_min_re"].agrees()
