"""Every export of a random design for every shipped task reads back, under its job and with none."""

import zlib
from collections import Counter

import numpy as np
import pytest

from distsearch.export_formats import EXPORT_FORMATS
from distsearch.job.contrasts import factor_means, parse_contrast
from distsearch.job.read import load_study
from distsearch.timing import Reading, discover_design
from distsearch.timing.names import safe_names
from distsearch.timing.read.trial_designs import read_trial_files
from distsearch.timing.write.export import export_schedules
from distsearch.timing.write.schedule import trial_schedule
from distsearch.workflow.given_designs import load_design
from distsearch.workflow.init import task_jobs

TASKS = task_jobs()


def rows(run):
    table = np.column_stack([run.labels, run.onsets, run.durations, run.weights])[abs(run.weights) > 1e-9]
    return table[np.lexsort(table.round(6).T[::-1])]


def named_onsets(runs):
    return [sorted((round(event.onset, 6), name) for event, name in run) for run in runs]


@pytest.mark.parametrize("name", TASKS)
def test_exports_read_back(name, tmp_path):
    """The seed chooses which half of the formats is read under the job, and which with none."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    space = load_study(TASKS[name]).designs
    design = space.random(rng)
    schedule = trial_schedule(space.task, space.planned(design))
    spelt = dict(zip(schedule.names, safe_names(schedule.names), strict=True))
    planned = named_onsets([[(event, spelt[event.name]) for event in run.events()] for run in schedule.runs])
    for index, format in enumerate(rng.permutation(EXPORT_FORMATS).tolist()):
        export_schedules([("01", schedule)], format, tmp_path / format, task="t")
        if index % 2:
            found = discover_design([tmp_path / format], space.task.tr, None, Reading())
            read = [[(e, e.condition) for e in run if "_by_" not in e.condition] for run in found.trials]
            assert named_onsets(read) == planned
            assert any("Rest at the end changes the score" in note for note in found.notes) != found.scans_known
            continue
        given = read_trial_files([tmp_path / format], space.task, None, Reading())
        if not any("not over those that a participant may take" in note for note in given.notes):
            for run, scored in zip(given.runs, space.events(design), strict=True):
                assert run.scans == scored.scans
                np.testing.assert_allclose(rows(run), rows(scored), atol=1e-6)

    file = tmp_path / "design.tsv"
    file.write_text(space.text(design))
    found = discover_design([file], space.task.tr, None, Reading())
    sustained = {block.sustained for block in space.task.all_blocks}
    listed = [[(event, event.name) for event in run.events() if event.name not in sustained] for run in schedule.runs]
    assert named_onsets([[(event, event.condition) for event in run] for run in found.trials]) == named_onsets(listed)
    assert any("`distsearch evaluate JOB` gives those" in note for note in found.notes)


def test_a_plan_shows_what_was_read_and_takes_its_jobs_contrasts(tmp_path):
    study = load_study(TASKS["ultimatum"])
    space = study.designs
    design = space.random(np.random.default_rng(0))
    (tmp_path / "design.tsv").write_text(space.text(design))
    read = load_design(tmp_path / "design.tsv", space).metrics["read"]
    assert Counter({each["name"]: each["count"] for each in read["conditions"]}).total() == space.trial_count(design)
    names = space.task.conditions
    for text, row in zip(study.job.objective.contrasts, study.model.contrasts, strict=True):
        assert parse_contrast(text, names, factor_means(names)) == pytest.approx(row)
