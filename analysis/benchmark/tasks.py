"""Every shipped task by default on two ranks: what it gains under its GLM, and in what time."""

from pathlib import Path

import numpy as np

from analysis.benchmark.common import whole_run
from analysis.output import markdown_table
from distsearch.workflow.init import task_jobs


def measure(folder: Path) -> str:
    rows, gains, times = [], [], []
    for name, job in task_jobs().items():
        summary, seconds, megabytes = whole_run(job, folder / name)
        gains.append(summary["glm"]["least_gain"] - 1)
        times.append(seconds)
        weakest = min(each["least_gain"] for each in summary["glm"]["contrasts"]) - 1
        usage = [f"{seconds:.0f} s", f"{megabytes:.0f} MB"]
        rows.append(
            [f"`{name}`", f"{gains[-1]:+z.0%}", f"{weakest:+z.0%}", f"{summary['predictability']:z.2f}", *usage]
        )
    rows.append(["median", f"{np.median(gains):+z.1%}", "", "", f"{np.median(times):.1f} s", ""])
    header = ["job", "least gain", "that of its weakest contrast", "predictability", "time", "a rank's peak memory"]
    return markdown_table(header, rows)
