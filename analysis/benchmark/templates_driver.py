"""Runs in neurodesign-plus's own environment, and searches with its genetic algorithm on trial templates.

Reads `templates.description` as JSON on standard input, and writes JSON to the file that it names.
"""

import json
import sys
import time
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.stats

# Of estimation, detection, frequency and confounding. The second set is what its guide gives for a standard GLM.
WEIGHTS = {"detection alone": [0, 1, 0, 0], "GLM weights": [0, 0.5, 0.25, 0.25]}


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


def with_counts(given: dict[str, Any], kinds: list[int], rng: np.random.Generator) -> list[int]:
    """In each block, trials of kinds that are too many become kinds that are too few, and nothing else changes."""
    order, start = np.array(kinds), 0
    for size, least, most in given["blocks"]:
        block, start = order[start : start + size], start + size
        for place in rng.permutation(size):
            held = np.bincount(block, minlength=len(least))
            if held[block[place]] > most[block[place]] and (held < least).any():
                block[place] = rng.choice(np.flatnonzero(held < least))
    return order.tolist()


def inverse_covariance(given: dict[str, Any]) -> np.ndarray:
    """Of the job's noise, with its drift projected out: (scans, scans)."""
    inverse = np.linalg.inv(scipy.linalg.toeplitz(given["correlations"]))
    drift = np.array(given["drift"])
    return inverse - inverse @ drift.T @ np.linalg.pinv(drift @ inverse @ drift.T) @ drift @ inverse


def new_search(given: dict[str, Any]) -> Any:
    from neurodesign import Experiment, Optimisation

    names = [template["template_id"] for template in given["templates"]]

    class JobsExperiment(Experiment):
        """Its own noise is AR(1), its drift a quadratic, and its orders seldom have the job's counts."""

        def CreateLmComp(self) -> Any:
            super().CreateLmComp()
            self.white = inverse_covariance(given)
            return self

        def sample_trial_sequence(self, rng: np.random.Generator) -> list[str]:
            return [names[kind] for kind in given["orders"][rng.integers(len(given["orders"]))]]

        def realize_from_trial_sequence(self, trials: list[str], rng: np.random.Generator, *rest: Any) -> Any:
            """Mends offspring in place, since the design keeps this list. To drop them would stall its search."""
            trials[:] = [names[kind] for kind in with_counts(given, [names.index(name) for name in trials], rng)]
            return super().realize_from_trial_sequence(trials, rng, *rest)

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
        TR=given["tr"], resolution=given["grain"], duration=given["scans"] * given["tr"] - 1e-6, rho=0.0,
        n_stimuli=len(events), P=events / events.sum(), C=given["contrasts"], seed=1,
        trial_templates=given["templates"], trial_template_probabilities=counts / counts.sum(),
        n_conceptual_trials=int(counts.sum()), inter_trial_interval=given["iti"],
        event_transition_interval={"by_event_transition": inner},
        rest_every_n_trials=given["blocks"][0][0], rest_interval=given["rest"],
    )  # fmt: skip
    if not np.isclose(experiment.resolution, given["grain"]):
        raise ValueError(f"the grain became {experiment.resolution} s")
    return JobsSearch(experiment, WEIGHTS["detection alone"], preruncycles=0, cycles=0, seed=1)


def main() -> None:
    """The stages of its `optimise`, by CPU time: detection alone sets the scale, and its best design is kept."""
    scipy.stats.truncexpon = cache(scipy.stats.truncexpon)  # it would build this law anew for every pause
    given, found = json.load(sys.stdin), []
    search, began = new_search(given), time.process_time()
    for stage, (name, weights) in enumerate(WEIGHTS.items(), 1):
        search.weights = weights
        search.clear().add_new_designs()
        while not search.generations_completed or time.process_time() - began < stage * given["seconds"]:
            search.to_next_generation(seed=search.generations_completed)
        best = search.bestdesign
        search.exp.FdMax *= best.Fd
        found.append(
            {
                "weights": name,
                "seconds": time.process_time() - began,
                "generations": search.generations_completed,
                "kinds": [search.exp.template_ids.index(name) for name in best.trial_template_ids],
                "onsets": best.event_onsets.tolist(),
                "detection": search.exp.FdMax,
            }
        )
    Path(given["out"]).write_text(json.dumps(found))


if __name__ == "__main__":
    main()
