"""Every shipped task by default on two ranks: what one design gains under its GLM, for what bits and in what time."""

from pathlib import Path

import numpy as np

from analysis.benchmark.common import whole_run
from analysis.output import markdown_table
from distsearch.workflow.init import task_jobs


def measure(folder: Path) -> str:
    rows, gains, times = [], [], []
    for name, job in task_jobs().items():
        summary, seconds, megabytes = whole_run(job, folder / name)
        information, glm = summary["information"], summary["glm"]
        gains.append(
            [information["mean_gain"], glm["least_gain"], min(each["least_gain"] for each in glm["contrasts"])]
        )
        times.append(seconds)
        bits = [f"{information['budget']:.3f}", f"{information['bits']:.3f}"]
        usage = [f"{seconds:.0f} s", f"{megabytes:.0f} MB"]
        rows.append([f"`{name}`", *bits, *(f"{gain - 1:+z.0%}" for gain in gains[-1]), *usage])
    medians = [f"{gain - 1:+z.1%}" for gain in np.median(gains, axis=0)]
    rows.append(["median", "", "", *medians, f"{np.median(times):.1f} s", ""])
    header = ["job", "budget", "bits", "mean least gain", "this design's", "that of its weakest contrast"]
    return markdown_table([*header, "time", "a rank's peak memory"], rows)
