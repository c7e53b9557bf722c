from cases import small_job

import distsearch
from analysis.scaling_root import table_cost


def test_the_roots_traffic_for_a_table_is_counted_for_every_rank():
    hrf = {"time_to_peak": [6.0, 6.2], "time_to_onset": 0.4}
    job = distsearch.load_job(small_job(objective={"criterion": "maximin-efficient"}, hrf=hrf))
    assert table_cost(job, 64).bytes > 2 * table_cost(job, 2).bytes > 0
