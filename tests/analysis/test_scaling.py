import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import small_job

import distsearch
from analysis.scaling_farm import cooling_seconds, farm_seconds, timed_run
from analysis.scaling_root import table_cost


def test_the_roots_traffic_for_a_table_is_counted_for_every_rank():
    hrf = {"time_to_peak": [6.0, 6.2], "time_to_onset": 0.4}
    job = distsearch.load_job(small_job(objective={"criterion": "maximin-efficient"}, hrf=hrf))
    assert table_cost(job, 64).bytes > 2 * table_cost(job, 2).bytes > 0


def test_the_simulated_farm_is_limited_by_its_slowest_worker_or_by_its_root():
    assert farm_seconds(np.array([4.0, 1.0, 1.0, 1.0]), 2, 0.0) == pytest.approx(4.0, abs=0.01)
    assert farm_seconds(np.ones(100), 100, 0.5) == pytest.approx(1.5 + 100 * 0.5, abs=0.01)


def test_a_projected_cooling_keeps_its_serial_part_and_gains_nothing_past_eight_ranks():
    alone = {"cooling": [120.0], "chain": [10.0] * 7 + [30.0]}
    seconds = [cooling_seconds(alone, ranks) for ranks in (1, 2, 8, 256)]
    assert seconds == pytest.approx([120, 20 + 60, 20 + 30, 20 + 30], abs=0.1)


def test_the_root_is_timed_over_a_cohort_that_it_does_not_search(tmp_path):
    stored = Path(__file__).parents[1] / "stored/v4/cohort"
    job = tomllib.loads((stored / "job.toml").read_text()) | {"cohort": {"participants": 70}}
    timed_run({"job": job, "copy": str(stored)}, tmp_path)
    timings = json.loads((tmp_path / "timings.json").read_text())
    assert len(timings["farm"]) == 1
    assert not timings["search"]
    assert len(list((tmp_path / "participants").glob("*.tsv"))) == 70
