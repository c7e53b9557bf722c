"""Whole commands on two ranks, as a user would type them."""

import shutil
from pathlib import Path

import numpy as np

from analysis.benchmark.common import JOBS, changed, command, job_file, problem_of, ranking_of, whole_run
from analysis.output import markdown_table
from distsearch.workflow.cache_tasks import list_cache

CASES = ("paper-q1", "paper-q2", "paper-q3", "paper-two-run")
SEEDS = dict.fromkeys(CASES, 10) | {"six-types": 3}
RANDOM_DESIGNS = 10_000


def defaults(folder: Path) -> str:
    rows = []
    for name, count in SEEDS.items():
        runs = (whole_run(job_file(name), folder / name, "--seed", seed) for seed in range(1, count + 1))
        summaries, seconds, megabytes = zip(*runs, strict=True)
        values, bound = [each["min_phi"] for each in summaries], summaries[0].get("upper_bound")
        quality = [f"{np.mean(values):.3f}", f"{min(values):.3f}", f"{bound:.3f}" if bound else "none"]
        usage = [f"{np.median(seconds):.0f} s", f"{max(seconds):.0f} s", f"{max(megabytes):.0f} MB"]
        rows.append([f"`{name}`", str(count), *quality, *usage])
    header = ["job", "seeds", "mean min Phi", "least", "proven bound", "median time", "longest", "a rank's peak memory"]
    return markdown_table(header, rows)


def tables(folder: Path) -> str:
    rows = []
    for name in CASES:
        job, cache = job_file(f"{name}-efficient"), folder / f"{name}.h5"
        cache.unlink(missing_ok=True)
        shutil.rmtree(f"{cache}.journal", ignore_errors=True)
        filling = command("optima", job, "--cache", cache, ranks=2).seconds
        summary, seconds, _ = whole_run(job, folder / name, "--cache", cache)
        metrics = [f"{summary['min_re']:.4f}", f"{summary['upper_bound']:.4f}"]
        rows.append(
            [f"`{job.stem}`", f"{list_cache(cache)[0]['points']:,}", f"{filling:.0f} s", f"{seconds:.0f} s", *metrics]
        )
    return markdown_table(["job", "points", "the table", "a run on that cache", "min-RE", "proven bound"], rows)


def proofs(folder: Path) -> str:
    rows = []
    for name in CASES:
        job, out = folder / f"{name}.toml", folder / name
        job.write_text(job_file(f"{name}-efficient").read_text() + "\n[optima]\nprove = true\n")
        shutil.rmtree(out, ignore_errors=True)  # with its cache
        summary, seconds, _ = whole_run(job, out)
        low, high = summary["min_re_proven"], summary["min_re"]
        times = [f"{seconds:.0f} s", f"{command('verify', out).seconds:.0f} s"]
        rows.append([f"`{name}-efficient`", f"{low:.4f}", f"{high:.4f}", f"{1 - low / high:.2%}", *times])
    return markdown_table(["job", "proven min-RE", "min-RE", "width", "the run, from an empty cache", "`verify`"], rows)


def labs(folder: Path) -> str:
    rows = []
    for path in sorted(JOBS.glob("lab-*.toml")):
        summary, seconds, _ = whole_run(path, folder / path.stem)
        job, rng, best = changed(path.stem), np.random.default_rng(0), 0.0
        designs, objective = problem_of(job).designs, ranking_of(job)
        for _ in range(RANDOM_DESIGNS):
            best = max(best, objective.value(designs.random(rng), floor=best))
        ours = summary["min_phi"]
        rows.append([f"`{path.stem}`", f"{seconds:.0f} s", f"{ours:.2f}", f"{best:.2f}", f"{ours / best - 1:+.0%}"])
        rows[-1].append(f"{summary['predictability']:.0f}")
    return markdown_table(
        ["job", "time", "min Phi", f"best of {RANDOM_DESIGNS:,} random", "margin", "predictability"], rows
    )


def linear(folder: Path) -> str:
    summary, seconds, _ = whole_run(job_file("linear"), folder / "run")
    scales = summary["linear_scales"]
    row = [f"{scales['detection']:.3f}", f"{scales['estimation']:.4f}", f"{summary['value']:.4f}", f"{seconds:.0f} s"]
    return markdown_table(["best F_d", "best F_e", "weighted criterion", "all three searches"], [row])


def start_up(folder: Path) -> str:
    """A newcomer's commands on one rank, in order, from an empty cache of kernels and then again."""
    job, out, events = folder / "job.toml", folder / "run", folder / "events.tsv"
    rng = np.random.default_rng(0)
    trials = zip(np.cumsum(rng.integers(3, 8, 96)), rng.permutation(list("abc") * 32), strict=True)
    events.write_text("onset\tduration\ttrial_type\n" + "".join(f"{at}\t1\t{name}\n" for at, name in trials))
    job.unlink(missing_ok=True)
    command("init", job)
    shutil.rmtree(folder / "kernels", ignore_errors=True)
    steps: dict[str, tuple[object, ...]] = {
        "`score` on a run of 96 trials": ("score", events, "--tr", 2),
        "`run` on the job that `init` writes": ("run", job, "--out", out, "--force"),
        "`report`": ("report", out),
        "`run` on `jobs/local.toml`, a slot job": ("run", job_file("local"), "--out", folder / "slots", "--force"),
    }
    rows = []
    for name, arguments in steps.items():
        first, *later = (command(*arguments, NUMBA_CACHE_DIR=str(folder / "kernels")).seconds for _ in range(4))
        rows.append([name, f"{first:.1f} s", f"{np.median(later):.1f} s"])
    return markdown_table(["command", "its first use", "later"], rows)
