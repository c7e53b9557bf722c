import importlib
import pkgutil
import re

from cases import small_job
from numba.core.dispatcher import Dispatcher
from trials.tasks import GLM_JOBS, JOBS, searched

import distsearch
from distsearch.fmri import kernels


def test_no_kernel_is_compiled_twice_for_unlike_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    monkeypatch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", [9])
    for name in ("ROUND_MOVES", "FEWEST_SWEEPS", "SHORTEST_DRAW", "LONGEST_DRAW"):  # any chain calls every kernel
        monkeypatch.setattr(f"distsearch.fmri.drawing.drawer.{name}", 2)
    jobs = [
        small_job(),
        small_job(experiment={"conditions": 3, "run_offsets": [0.0, 1.0]}, search={"strategy": "cyclic"}),
        small_job(objective={"criterion": "maximin-efficient", "optimality": "D"}, constraints={"counts": 9}),
        small_job(objective={"criterion": "bayesian"}, constraints={"min_gap": 7}),
        small_job(objective={"criterion": "linear", "weights": {"detection": 1, "estimation": 1, "frequency": 1}}),
    ]
    of_trials = [
        JOBS["outcomes and modulators"],
        *list(GLM_JOBS.values())[:2],
        JOBS["self-paced partners"] | {"objective": {"criterion": "bayesian"}},
    ]
    jobs += [each | {"search": {"generations": 1}} for drawn in of_trials for each in (searched(drawn), drawn)]
    for number, job in enumerate(jobs):
        distsearch.run(job, tmp_path / str(number))
    found = pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}.")
    modules = [importlib.import_module(each.name) for each in found]
    functions = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    entry_points = [each for each in functions if not each.targetoptions.get("forceinline")]
    assert len(entry_points) >= 8
    again = {each.__name__: len(each.signatures) for each in entry_points if len(each.signatures) > 1}
    of_trial_sums = {
        each.__name__ for each in entry_points if re.search(r"trials\.(gram|exact|anneal|draw)$", each.__module__)
    }
    # Those are compiled once for each analysis, and the slots' annealer once more for the points of a table.
    # One that only other kernels call has no signature at all if they were loaded from the cache.
    used = {each.__name__ for each in entry_points if each.signatures}
    assert again == dict.fromkeys([*(of_trial_sums & used), "run_stage"], 2)
