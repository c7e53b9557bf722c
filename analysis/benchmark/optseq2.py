"""Time courses: our designs beside the winners that two labs published from their own runs of optseq2."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from analysis.benchmark.entrants import compile_search, searched, variances_of
from analysis.output import markdown_table
from distsearch import Job, load_job
from distsearch.job.study.study import study_of

SEEDS = (1, 2, 3)


class Winner(NamedTuple):
    """A lab's settings, and Phi_A of its file by `score FILE --model fir --rho 0 --drift-order 0` in that window."""

    source: str
    phi: float
    experiment: dict[str, Any]
    trials: dict[str, Any]
    window: list[float]

    def job(self, seed: int) -> Job:
        return load_job(
            {
                "experiment": self.experiment,
                "trials": [self.trials],
                "analysis": {"model": "fir", "window": self.window, "step": self.experiment["time_step"]},
                "noise": {"rho": 0.0, "drift_order": 0},
                "constraints": {"max_predictability": "none", "max_bits": "none"},
                "search": {"seed": seed},
            }
        )


WINNERS = {
    "one cue": Winner(
        "HwangLabNeuroCogDynamics/Generate_ITIs, search-001.par at c039fb5",
        1.2583,
        {"tr": 2.0, "time_step": 1.0, "iti": {"min": 1.5, "mean": 3.75, "max": 9.5}},
        {"names": "cue", "count": 80, "duration": 1.5},
        [0.0, 18.0],
    ),
    "eight conditions": Winner(
        "kmbond/RsaRemap, modmap-001.par at b768c17",
        0.05621,
        {"tr": 2.0, "lead_in": 4.0, "time_step": 2.0, "iti": {"min": 4.0, "mean": 5.9, "max": 20.0}},
        {"names": list("abcdefgh"), "count": 5, "duration": 6.0},
        [0.0, 16.0],
    ),
}


def measure(folder: Path) -> str:
    compile_search(folder)
    rows = []
    for name, winner in WINNERS.items():
        study = study_of(winner.job(1))
        found = [searched(winner.job(seed), folder / f"{name}-{seed}") for seed in SEEDS]
        values = [1 / variances_of(study, study.designs.events(each.design)).sum() for each in found]
        ours = [f"{min(values):.4g} to {max(values):.4g}", f"{min(values) / winner.phi - 1:+.1%}"]
        rows.append([name, winner.source, f"{winner.phi:g}", *ours, f"{np.mean([each.seconds for each in found]):.0f}"])
    header = ["job", "the lab's winner", "its Phi_A", f"ours, over {len(SEEDS)} seeds", "least lead", "CPU seconds"]
    return markdown_table(header, rows)
