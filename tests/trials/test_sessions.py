"""A job's visits give the exports their sessions."""

import numpy as np
import pytest
from trials.tasks import simple, space

from distsearch import InputError
from distsearch.timing.read.own_designs import planned_design
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import schedule_of


@pytest.mark.parametrize(
    ("format", "subject", "last"),
    [
        ("bids", "07", "sub-07/ses-02/func/sub-07_ses-02_task-x_run-01_events.tsv"),
        ("psychopy", "07", "sub-07/ses-02/sub-07_ses-02_task-x_run-01_conditions.csv"),
        ("bids", "", "ses-02_task-x_run-01_events.tsv"),
    ],
)
def test_each_session_numbers_its_runs_from_1_and_is_read_back(tmp_path, format, subject, last):
    trials = space(simple(experiment={"sessions": [2, 1]}))
    design = trials.random(np.random.default_rng(0))
    files = export_schedules([(subject, schedule_of(trials, design))], format, tmp_path, task="x").files
    assert [file.name.count("ses-01_task-x_run-0") for file in files] == [1, 1, 0]
    assert files[-1] == tmp_path / last
    folder = tmp_path / "sub-07" if subject else tmp_path
    assert np.array_equal(planned_design([folder], trials.task, None, []), design)


def test_sessions_must_add_up_to_the_runs():
    with pytest.raises(InputError, match=r"2 \+ 1 = 3 runs, and experiment.runs is 4"):
        space(simple(experiment={"sessions": [2, 1], "runs": 4}))
