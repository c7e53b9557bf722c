"""neurodesign-plus on a like slot job, with each side's designs scored by both criteria."""

from pathlib import Path

from analysis.benchmark.common import changed
from analysis.benchmark.peer_process import drive, installed
from analysis.output import markdown_table
from distsearch import evaluate, run
from distsearch.job.study.study import study_of

BUDGET_SECONDS = 120
LIKE: dict[str, dict] = {
    "experiment": {"slots": 511, "isi": 2.0, "durations": 1.0},
    "constraints": {"counts": [64, 64, 63], "min_gap": 4.0},
}


def measure(folder: Path, environment: Path | None = None) -> str:
    jobs = {name: changed("paper-q3", **LIKE, objective={"criterion": name}) for name in ("maximin", "linear")}
    results = {name: run(job, folder / name, force=True) for name, job in jobs.items()}
    job = jobs["maximin"]
    experiment = study_of(job).model.experiment
    ours = [experiment.events(result.design)[0] for result in results.values()]
    given = {
        "types": experiment.types, "trials": len(ours[0].labels), "seconds": experiment.seconds, "tr": experiment.tr,
        "duration": experiment.durations[0], "min_gap": job.constraints.min_gap, "rho": study_of(job).space.rho[0],
        "ours": [(each.onsets.tolist(), each.labels.tolist()) for each in ours],
        "budget": BUDGET_SECONDS,
    }  # fmt: skip
    theirs = drive(installed(environment or folder / "venv"), "peer_driver.py", given, folder / "found.json")

    events = zip(theirs["onsets"], theirs["labels"], strict=True)
    lines = [f"{onset}\t{given['duration']}\t{experiment.conditions[label - 1]}\n" for onset, label in events]
    (timing := folder / "peer_events.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(lines))
    sides = [
        (f"neurodesign-plus, {theirs['generations']} generations", theirs["seconds"], evaluate(job, timing)["min_phi"])
    ]
    sides += [(f"distsearch, {name}", result.summary["seconds"], result.min_phi) for name, result in results.items()]
    rows = [
        [name, f"{seconds:.0f} s", f"{phi:.2f}", f"{detection:.2f}"]
        for (name, seconds, phi), detection in zip(sides, theirs["detection"], strict=True)
    ]
    return markdown_table(["design", "time on one core", "our criterion: min Phi", "its criterion: Fd"], rows)
