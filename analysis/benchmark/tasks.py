"""Every shipped task by default on two ranks: what one design and a balanced cohort gain, for what bits and time."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from analysis.benchmark.common import job_fields, kept_json, merged, whole_run
from analysis.output import markdown_table
from distsearch.workflow.init import task_jobs

PARTICIPANTS = 12


def _figures(name: str, participants: int, out: Path) -> dict[str, float]:
    """Of a cohort, or of one design if there are no participants."""
    fields, job = job_fields(f"tasks/{name}"), out.with_suffix(".toml")
    if participants:
        fields = merged(fields, {"cohort": {"participants": participants}})
    else:
        fields.pop("cohort", None)
    job.write_text(tomlkit.dumps(fields), encoding="utf-8")
    summary, seconds, megabytes = whole_run(job, out)
    own: dict[str, Any] = summary["information"]
    gains = [each["least_gain"] for each in summary.get("participants") or [summary["glm"]]]
    figures = {"expected": own["mean_gain"], "mean": np.mean(gains), "least": min(gains)}
    return figures | {"bits": own["bits"], "seconds": seconds, "megabytes": megabytes}


def _table(folder: Path, participants: int, gains: dict[str, str]) -> str:
    """`gains` are the headings of those of `_figures` that are shown."""
    found = {
        f"`{name}`": kept_json(folder / f"{name}.json", partial(_figures, name, participants, folder / name))
        for name in task_jobs()
    }
    every = list(found.values())
    found["median"] = {key: np.median([own[key] for own in every]) for key in every[0]}
    rows = []
    for name, own in found.items():
        usage = f"{own['seconds']:.0f} s", f"{own['megabytes']:.0f} MB"
        rows.append([name, f"{own['bits']:.3f}", *(f"{own[key] - 1:+z.1%}" for key in gains), *usage])
    return markdown_table(["task", "bits", *gains.values(), "time", "a rank's peak memory"], rows)


def one_design(folder: Path) -> str:
    return _table(folder, 0, {"expected": "mean gain of such draws", "mean": "this design's"})


def cohorts(folder: Path) -> str:
    return _table(folder, PARTICIPANTS, {"mean": f"mean gain of {PARTICIPANTS} participants", "least": "the least"})
