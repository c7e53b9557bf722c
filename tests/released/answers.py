"""Calls whose answers a release has given. Each takes an empty folder, and returns what JSON can hold.

`0.1.0.json` has that release's answers. To record those of another, run this file with it on the path.
"""

import json
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name

import distsearch
from distsearch.fmri.designs.pattern_statistics import REVISION

STORED = Path(__file__).parents[1] / "stored"
POWER = {"tsnr": 80.0, "effect": 0.3, "spread": 0.2, "people": 20}
SLOTS = {
    "experiment": {"conditions": ["faces", "houses"], "slots": 36, "isi": 6.0, "tr": 2.0},
    "hrf": {"time_to_peak": [6.0, 6.4], "time_to_onset": [0.0, 0.4]},
    "search": {"generations": 2},
}


def stored_job(name):
    """A trial job, with the methods of its release. That release itself knew no editions."""
    job = tomllib.loads((STORED / name / "job.toml").read_text())
    if hasattr(distsearch.load_job(job).constraints, "edition"):
        job["constraints"] = job.get("constraints", {}) | {"edition": 1}
    return job


def run(job, folder):
    result = distsearch.run(job, folder)
    files = [entry["file"] for entry in result.summary.get("participants", result.summary["designs"])]
    return {"summary": result.summary, "files": [(folder / name).read_text() for name in files]}


def concluded_again(name, folder):
    """A finished run that has lost its result writes it again, with no search."""
    shutil.copytree(STORED / name, folder, dirs_exist_ok=True)
    for lost in ("result.h5", "summary.json"):
        (folder / lost).unlink()
    return run(folder / "job.toml", folder)


def compare(name, folder):
    shutil.copy(STORED / name / "result.h5", folder)
    keys = "name", "counts", "min_phi", "min_re", "least_gain", "predictability", "minutes"
    entries = distsearch.compare(folder, random=3).entries
    return {each.kind: {key: np.array(getattr(each, key)).tolist() for key in keys} for each in entries}


def events(folder):
    onsets = np.cumsum(3 + np.arange(24) ** 2 % 7)
    rows = [f"{onset}\t1\t{'ab'[number**3 % 5 % 2]}\n" for number, onset in enumerate(onsets)]
    (folder / "events.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(rows))
    return folder / "events.tsv"


def plan_again(folder):
    shutil.copytree(STORED / "v4/plan", folder, dirs_exist_ok=True)
    return distsearch.plan(STORED / "v4/glm/job.toml", folder, iti=[3.0])


GIVEN_DESIGNS = {
    "score": lambda folder: distsearch.score(events(folder), 2.0, contrasts=["a - b"], **POWER),
    "score-glm": lambda folder: distsearch.score(events(folder), 2.0, model="spm", trial_spread=0.3, **POWER),
    "evaluate-slots": lambda folder: distsearch.evaluate(SLOTS | {"power": POWER}, [1, 2, 0] * 12, bound=True),
    "evaluate-glm": lambda folder: distsearch.evaluate(stored_job("v4/glm"), STORED / "v4/glm/design.tsv"),
    "stored-slots": lambda folder: concluded_again("v3", folder),
    "stored-trials": lambda folder: concluded_again("v2", folder),
    "stored-glm": lambda folder: concluded_again("v4/glm", folder),
    "stored-cohort": lambda folder: concluded_again("v4/cohort", folder),
    "stored-plan": plan_again,
    "compare-trials": lambda folder: compare("v2", folder),
    "compare-glm": lambda folder: compare("v4/glm", folder),
}
SLOT_SEARCHES = {
    "maximin": lambda folder: run(SLOTS | {"search": {"generations": 2, "designs": 2, "strategy": "reduced"}}, folder),
    "linear": lambda folder: run(SLOTS | {"objective": {"criterion": "linear"}, "power": POWER}, folder),
    "compare-slots": lambda folder: compare("v1", folder),
    "plan-slots": lambda folder: distsearch.plan(SLOTS | {"power": POWER}, folder, vary={"experiment.isi": [5.0]}),
}
TRIAL_SEARCHES = {
    "trials": lambda folder: run(stored_job("v2") | {"objective": {}, "power": POWER}, folder),
    "glm": lambda folder: run(stored_job("v4/glm"), folder),
    "cohort": lambda folder: run(stored_job("v4/cohort"), folder),
    "plan": lambda folder: distsearch.plan(stored_job("v4/glm"), folder, iti=[3.0]),
}

if __name__ == "__main__":
    answers = {"cpu": get_host_cpu_name(), "predictability tests": REVISION}
    for name, call in (GIVEN_DESIGNS | SLOT_SEARCHES | TRIAL_SEARCHES).items():
        with tempfile.TemporaryDirectory() as folder:
            answers[name] = call(Path(folder))
    lines = [f"{json.dumps(name)}: {json.dumps(answer)}" for name, answer in answers.items()]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
