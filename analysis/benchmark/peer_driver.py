"""Runs in neurodesign-plus's own environment, and searches with its genetic algorithm on trial templates.

Reads `peer.description` as JSON on standard input, and writes JSON to the file that it names.
"""

import json
import sys
import time
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

DETECTION_ALONE = [0, 1, 0, 0]


def keeps_rules(given: dict[str, Any], kinds: list[int]) -> bool:
    def counts(some: list[int]) -> np.ndarray:
        return np.bincount(some, minlength=len(given["counts"]))

    start = 0
    for size, least, most in given["blocks"]:
        held, start = counts(kinds[start : start + size]), start + size
        if (held < least).any() or (held > most).any():
            return False
    for family, most in given["repeats"]:
        if any(inside and len(list(streak)) > most for inside, streak in groupby(kinds, family.__contains__)):
            return False
    return counts(kinds).tolist() == given["counts"]


def new_search(given: dict[str, Any]) -> Any:
    from neurodesign import Experiment, Optimisation

    names = [template["template_id"] for template in given["templates"]]

    class JobsExperiment(Experiment):
        """Its own drift is a quadratic, and its own orders are independent draws that seldom have the job's counts."""

        def drift(self, scans: np.ndarray) -> np.ndarray:
            return np.array(given["drift"])

        def sample_trial_sequence(self, rng: np.random.Generator) -> list[str]:
            return [names[kind] for kind in given["orders"][rng.integers(len(given["orders"]))]]

    class JobsSearch(Optimisation):
        """Its own maxrep and hardprob look at events, and know nothing of trials or blocks."""

        def check_develop(self, design: Any, weights: Any = None) -> Any:
            kinds = [names.index(name) for name in design.trial_template_ids]
            return keeps_rules(given, kinds) and super().check_develop(design, weights)

    counts, events = np.array(given["counts"]), np.zeros(len(given["contrasts"][0]))
    for count, template in zip(counts, given["templates"], strict=True):
        np.add.at(events, [event["code"] for event in template["events"]], count)
    inner = {tuple(pair): rule for pair, rule in given["inner_pauses"]}
    experiment = JobsExperiment(
        TR=given["tr"], resolution=given["grain"], duration=given["scans"] * given["tr"] - 1e-6, rho=given["rho"],
        n_stimuli=len(events), P=events / events.sum(), C=given["contrasts"], seed=1,
        trial_templates=given["templates"], trial_template_probabilities=counts / counts.sum(),
        n_conceptual_trials=int(counts.sum()), inter_trial_interval=given["iti"],
        event_transition_interval={"by_event_transition": inner},
        rest_every_n_trials=given["blocks"][0][0], rest_interval=given["rest"],
    )  # fmt: skip
    if not np.isclose(experiment.resolution, given["grain"]):
        raise ValueError(f"the grain became {experiment.resolution} s")
    return JobsSearch(experiment, DETECTION_ALONE, preruncycles=0, cycles=0, seed=1)


def main() -> None:
    given = json.load(sys.stdin)
    search, began = new_search(given), time.perf_counter()
    search.add_new_designs()
    while not search.generations_completed or time.perf_counter() - began < given["seconds"]:
        search.to_next_generation(seed=search.generations_completed)
    best = search.bestdesign
    found = {
        "seconds": time.perf_counter() - began,
        "generations": search.generations_completed,
        "kinds": [search.exp.template_ids.index(name) for name in best.trial_template_ids],
        "onsets": best.event_onsets.tolist(),
        "detection": best.Fd,
    }
    Path(given["out"]).write_text(json.dumps(found))


if __name__ == "__main__":
    main()
