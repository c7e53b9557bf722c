"""The format version of a file: the oldest that can hold its content, so that older readers open what they can.

2 added designs of trials, 3 the ceilings of local optima, 4 cohorts and GLMs, and 5 every job key not listed here.
"""

import json
from collections.abc import Mapping
from typing import Any

_KEYS_OF_VERSION_3 = {
    "experiment": "conditions slots isi tr run_offsets durations lead_in lead_out iti runs blocks rest time_step "
    "switch_between",
    "noise": "rho drift_order high_pass",
    "hrf": "family time_to_peak time_to_onset estimate",
    "objective": "criterion optimality contrasts theta p prior weights proportions lag_step",
    "constraints": "counts max_repeats min_gap max_gap allow_overlap not_first not_last not_next pinned "
    "balanced_transitions switches partners max_predictability",
    "optima": "shape_step angle_step rho_step prove",
    "search": "strategy method seed islands generations patience topology migration_interval migrants designs bound "
    "gap checkpoint_every",
    "power": "tsnr effect spread alpha",
    "trials": "names count run_counts total duration events outcomes values kind_values matrices",
}
_KEYS_ADDED_IN_VERSION_4 = {
    "analysis": "model",
    "cohort": "participants",
    "hrf": "recovery saturation undershoot",
    "noise": "slow_seconds slow_share",
    "power": "people trial_spread",
    "report": "title",
    "source": "checksum runs",
    "trials": "untied",
}
_MODELS_OF_VERSION_4 = ("spm", "spm + derivative", "glover", "glover + derivative")
_CERTIFICATE_OF_VERSION_5 = {"averaged", "counts", "shortest_gaps", "band"}
_NAMED_BY_THE_USER = ("blocks", "families")
_CRITERIA_OF_VERSION_3 = ("maximin", "maximin-efficient", "local", "bayesian", "linear")


def job_version(job: Mapping[str, Any]) -> int:
    """The first version whose readers accept a job's dump: 1, 4 or 5."""
    version = 1 if job.get("objective", {}).get("criterion", "maximin") in _CRITERIA_OF_VERSION_3 else 4
    for name, content in job.items():
        if name not in _NAMED_BY_THE_USER:
            keys = {key for section in (content if isinstance(content, list) else [content]) for key in section}
            newer = keys - set(_KEYS_OF_VERSION_3.get(name, "").split())
            if newer - set(_KEYS_ADDED_IN_VERSION_4.get(name, "").split()):
                return 5
            if newer:
                version = 4
    return 5 if _has_values_of_version_5(job) else version


def _has_values_of_version_5(job: Mapping[str, Any]) -> bool:
    """Whether a key that older readers know holds something that they would refuse."""
    if job.get("analysis", {}).get("model", "spm") not in _MODELS_OF_VERSION_4:
        return True
    rules = job.get("constraints", {}).get("partners", [])
    timed = [each for group in job.get("trials", []) for each in (group, *(group.get("events") or []))]
    return any("same_row" in rule or isinstance(rule["after"], str) for rule in rules) or any(
        isinstance(each.get("duration"), str) for each in timed
    )


def least_version(tree: Mapping[str, Any]) -> int:
    """Of what `write_tree` stores."""
    versions = [least_version(each) for each in tree.values() if isinstance(each, Mapping)]
    if any(getattr(tree.get(name), "dtype", None) == "int32" for name in ("design", "designs", "genomes")):
        versions.append(2)
    if tree.get("ceilings"):
        versions.append(3)
    if tree.get("certificate") and tree["certificate"].keys() & _CERTIFICATE_OF_VERSION_5:
        versions.append(5)
    if tree.get("refinement") and "islands" in tree:  # an older reader would resume the search without it
        versions.append(5)
    if "participant" in tree:
        versions.append(4)
    if isinstance(tree.get("job"), str):
        versions.append(job_version(json.loads(tree["job"])))
    if (setting := tree.get("setting")) and _is_new_setting(setting):
        versions.append(4 if json.loads(setting).get("analysis", "spm") in _MODELS_OF_VERSION_4 else 5)
    return max(versions, default=1)


def _is_new_setting(key: str) -> bool:
    """Whether a design space's key has a GLM or slow noise, which an older reader would take for the paper's model."""
    return key.startswith("{") and bool(json.loads(key).keys() & {"analysis", "slow_noise"})
