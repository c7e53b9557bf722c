"""Every shipped task with its defaults: what one design gains and in what time, and what a balanced cohort gains."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from analysis.benchmark.common import changed, finished_run, job_fields, kept_json, two_workers, whole_run
from analysis.output import markdown_table
from distsearch.workflow.init import task_jobs

PARTICIPANTS = 12
GAIN = "{:+z.1%}"

Figures = dict[str, float]


def _of_one_design(name: str, out: Path) -> Figures:
    job, fields = out.with_suffix(".toml"), job_fields(f"tasks/{name}")
    job.write_text(tomlkit.dumps({key: fields[key] for key in fields if key != "cohort"}), encoding="utf-8")
    summary, seconds, megabytes = whole_run(job, out)
    drawn: dict[str, Any] = summary["information"]
    gains = {"mean": drawn["mean_gain"] - 1, "own": summary["glm"]["least_gain"] - 1}
    return gains | {"bits": drawn["bits"], "seconds": seconds, "megabytes": megabytes}


def _of_a_cohort(name: str, out: Path) -> Figures:
    summary = finished_run(changed(f"tasks/{name}", cohort={"participants": PARTICIPANTS}), out).summary
    gains = [each["least_gain"] - 1 for each in summary["participants"]]
    return {"bits": summary["information"]["bits"], "mean": float(np.mean(gains)), "least": min(gains)}


def _table(found: dict[str, Figures], columns: dict[str, tuple[str, str]]) -> str:
    """`columns` has the heading and the format of each figure."""
    medians = {key: np.median([own[key] for own in found.values()]) for key in columns}
    rows = [
        [name, *(form.format(own[key]) for key, (_, form) in columns.items())]
        for name, own in [*((f"`{name}`", own) for name, own in found.items()), ("median", medians)]
    ]
    return markdown_table(["task", *(heading for heading, _ in columns.values())], rows)


def one_design(folder: Path) -> str:
    """Whole commands on two ranks."""
    found = {
        name: kept_json(folder / f"{name}.json", partial(_of_one_design, name, folder / name)) for name in task_jobs()
    }
    gains = {"bits": ("bits", "{:.3f}"), "mean": ("mean gain of such draws", GAIN), "own": ("this design's", GAIN)}
    return _table(found, gains | {"seconds": ("time", "{:.0f} s"), "megabytes": ("a rank's peak memory", "{:.0f} MB")})


def cohorts(folder: Path) -> str:
    with two_workers() as pool:
        begun = {
            name: pool.submit(kept_json, folder / f"{name}.json", partial(_of_a_cohort, name, folder / name))
            for name in task_jobs()
        }
    columns = {"bits": ("bits", "{:.3f}"), "mean": (f"mean gain of {PARTICIPANTS}", GAIN), "least": ("the least", GAIN)}
    return _table({name: each.result() for name, each in begun.items()}, columns)
