"""Runs in neurodesign-plus's own environment: search with it, and score our designs by its criterion.

Reads JSON on standard input, and writes JSON to the file that it names.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from neurodesign import Experiment, Optimisation


def detection(design: Any) -> float:
    design.designmatrix()
    return float(design.FdCalc().Fd)


def main() -> None:
    given = json.load(sys.stdin)
    types, lasting = given["types"], given["duration"]
    mean_pause = given["seconds"] / given["trials"] - lasting
    pause = {"model": "exponential", "min": given["min_gap"] - lasting, "mean": mean_pause - 0.05, "max": 15.0}
    experiment = Experiment(
        TR=given["tr"], P=[1 / types] * types, C=np.eye(types), rho=given["rho"], n_stimuli=types,
        n_trials=given["trials"], event_durations=lasting, inter_trial_interval=pause,
        duration=given["seconds"], resolution=0.25, seed=1,
    )  # fmt: skip
    experiment.max_eff()
    search, began = Optimisation(experiment, [0, 1, 0, 0], preruncycles=0, cycles=0, seed=1), time.perf_counter()
    search.add_new_designs()
    generations = 0
    while not generations or time.perf_counter() - began < given["budget"]:
        search.to_next_generation(seed=generations)
        generations += 1
    seconds, best = time.perf_counter() - began, search.bestdesign
    ours = [
        experiment.create_manual_design([label - 1 for label in labels], [0.0, *(np.diff(onsets) - lasting)])
        for onsets, labels in given["ours"]
    ]
    for design, (onsets, _) in zip(ours, given["ours"], strict=True):
        np.testing.assert_allclose(np.diff(design.event_onsets), np.diff(onsets))
    found = {
        "seconds": seconds,
        "generations": generations,
        "onsets": [float(onset) for onset in best.event_onsets],
        "labels": [int(label) + 1 for label in best.order],
        "detection": [detection(design) for design in (best, *ours)],
    }
    Path(given["out"]).write_text(json.dumps(found))


if __name__ == "__main__":
    main()
