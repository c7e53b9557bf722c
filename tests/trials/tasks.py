"""Small trial jobs that between them use every key."""

from distsearch.job.read import load_study

NARROW = {"time_to_peak": [6.0, 6.2], "time_to_onset": [0.0, 0.2]}
JITTER = {"law": "exponential", "min": 1.0, "mean": 2.0, "max": 6.0}


def job(trials, experiment=None, **sections):
    usual = {"tr": 1.5, "iti": JITTER, "lead_out": 8.0}
    return {"experiment": usual | (experiment or {}), "trials": trials, "hrf": NARROW} | sections


def simple(count=12, experiment=None, names=("a", "b"), **sections):
    return job([{"names": list(names), "count": count, "duration": 1.0}], experiment, **sections)


def searched(fields):
    """The job with no budget of information, so that its design is searched for and not drawn."""
    return fields | {"constraints": fields.get("constraints", {}) | {"max_bits": "none"}}


def space(fields):
    return load_study(fields).designs


JOBS = {
    "outcomes and modulators": job(
        [
            {
                "names": ["win", "loss"],
                "count": [5, 4],
                "outcomes": {"hit": 0.6, "miss": 0.3, "late": 0.1},
                "events": [
                    {"name": "cue_{outcome}", "duration": 0.0, "pause": [1.5, 2.25], "modulators": ["stake"]},
                    {"name": "{trial}_{outcome}", "duration": 1.5},
                ],
                "values": {"stake": [1, 2, 10], "file": ["a.png", "b.png", "c.png"]},
            },
            {"names": "catch", "count": 3, "events": [{"name": "catch", "duration": 0.7, "pause": 3.0}]},
        ],
        {"tr": 0.68, "runs": 2, "blocks": 2, "rest": 7.0, "lead_in": 2.0, "lead_out": 0.0},
        noise={"high_pass": 60.0, "rho": [0.1, 0.3]},
        constraints={"max_repeats": {"catch": 1}, "not_first": "catch", "not_next": [["catch", "win"]]},
    ),
    "a free pool and unequal runs": job(
        [
            {"names": ["a", "b"], "run_counts": [[6, 6], [9, 0]], "duration": 2.0},
            {"names": "null", "total": 5, "events": [{"duration": 1.0}]},
        ],
        {"runs": 2, "iti": {"min": 0.5, "mean": 1.5, "max": 8.0}},
        objective={"optimality": "D"},
        constraints={"pinned": {"1": "a", "-1": ["a", "null"]}},
    ),
    "switches and a matrix": job(
        [
            {
                "names": {"task": ["colour", "shape"], "fit": ["same", "other"]},
                "count": 6,
                "events": [
                    {"name": "{switch}", "duration": 0.5, "pause": 1.0, "modulators": "load"},
                    {"name": "{fit}", "modulators": "far"},
                ],
                "kind_values": {"load": [1, 3, 4, 9]},
                "matrices": {"far": [[0, 1, 2, 3], [4, 0, 1, 2], [2, 1, 0, 7], [3, 2, 1, 0]]},
            }
        ],
        {"switch_between": "task"},
        objective={"contrasts": ["switch - repeat", "same_by_far"]},
        # So few trials cannot hold the tests of both factors to their means.
        constraints={"switches": 9, "max_repeats": {"colour": 4}, "max_predictability": 1},
    ),
    "response times in blocks": job(
        [
            {
                "names": ["x", "y"],
                "outcomes": {"right": 0.8, "wrong": 0.2},
                "events": [
                    {"name": "{outcome}", "duration": {"min": 0.3, "mean": 0.9, "max": 2.5}},
                    {"name": "{trial}"},
                ],
            }
        ],
        {"blocks": ["p", "q", "p"], "rest": 9.0},
        blocks={
            "p": {"trials": {"x": 5, "y": 2}, "cue": {"duration": 2.0, "pause": 1.0}, "sustained": "{block}_set"},
            "q": {"trials": {"x": 1, "y": 5}, "rest": 4.0},
        },
    ),
    "self-paced partners": job(
        [
            {"names": "new", "count": 9, "duration": {"min": 0.5, "mean": 1.5, "max": 4.0, "self_paced": True}},
            {"names": ["again", "foil"], "count": 5, "duration": 1.0},
        ],
        constraints={"partners": [{"first": "new", "then": "again", "after": [2, 4]}]},
    ),
    "balanced over runs": job(
        [{"names": ["a", "b", "c"], "total": 10, "duration": 1.0}],
        {"runs": 3},
        families={"ab": ["a", "b"]},
        constraints={"balanced_transitions": "experiment", "max_repeats": {"ab": 5}},
    ),
}


# The same under each GLM in turn, with its own shapes; the first has AR(1) noise over a range, and the rest slow noise.
GLMS = ["spm + derivative", "spm", "glover", "glover + derivative", "spm", "spm"]
GLM_JOBS = {
    f"{name}, {model}": fields | {"analysis": {"model": model}, "hrf": {"time_to_peak": [5.0, 6.0]}}
    for (name, fields), model in zip(JOBS.items(), GLMS, strict=True)
}
