"""What a trial search without a budget leaves behind: other seeds, and ten times the generations."""

from pathlib import Path

import numpy as np
import tomlkit

from analysis.benchmark.common import job_fields, merged, whole_run
from analysis.output import markdown_table

TASKS = (
    "slow-actions",
    "stop-signal",
    "go-nogo",
    "four-conditions",
    "mixed-gambles",
    "reappraisal",
    "incentive-delay",
)
SEEDS, TIMES = (1, 2), 10


def _run(job: Path, out: Path, seed: int) -> tuple[float, int, float]:
    summary, seconds, _ = whole_run(job, out, "--seed", seed)
    return summary["glm"]["least_gain"], summary["generations"], seconds


def _row(name: str, folder: Path) -> list[str]:
    job, long_job = folder / f"{name}.toml", folder / f"{name}-long.toml"
    fields = merged(job_fields(f"tasks/{name}"), {"constraints": {"max_bits": "none"}})
    job.write_text(tomlkit.dumps(fields))
    values, generations, seconds = np.transpose([_run(job, folder / f"{name}-{seed}", seed) for seed in SEEDS])
    long_job.write_text(tomlkit.dumps(merged(fields, {"search": {"generations": round(TIMES * generations.mean())}})))
    best, _, long_seconds = _run(long_job, folder / f"{name}-long", SEEDS[0])
    default = [f"{seconds.mean():.0f} s", f"{values.min():.4g}", f"{values.mean():.4g}"]
    return [f"`{name}`", *default, f"{long_seconds:.0f} s", f"{best:.4g}", f"{best / values.mean() - 1:+.1%}"]


def measure(folder: Path) -> str:
    header = [
        "job",
        "mean time",
        "lower gain",
        "mean",
        f"time for {TIMES} times the generations",
        "its gain",
    ]
    return markdown_table([*header, "over the mean"], [_row(name, folder) for name in TASKS])
