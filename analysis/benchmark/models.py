"""What a design gains when it is made for the model that will be fitted, and when it was made for SPM's response."""

from collections.abc import Sequence
from pathlib import Path

from analysis.benchmark.common import changed
from analysis.benchmark.entrants import compile_search, scores_of, searched
from analysis.output import markdown_table
from distsearch import InputError, Job
from distsearch.job.study.study import study_of

TASKS = ("go-nogo", "incentive-delay", "reappraisal", "stop-signal")
MODELS = ("fsl-gamma", "fsl-gamma + derivative", "afni-block", "afni-gam", "tent")


def job_for(name: str, model: str) -> Job:
    return changed(f"tasks/{name}", analysis={"model": model}, constraints={"max_bits": "none"})


def cells(name: str, models: Sequence[str], folder: Path) -> list[str]:
    """Under each model, the least gain of the design for SPM's response, and that of its own."""
    for_spm = searched(job_for(name, "spm"), folder / f"{name}-spm").design
    found = []
    for model in models:
        job = job_for(name, model)
        try:
            study, own = study_of(job), searched(job, folder / f"{name}-{model}").design
        except InputError:  # as where two events always come at one distance, which no time course can tell apart
            found.append("refused")
        else:
            found.append(", ".join(f"{scores_of(study, design).least_gain:.3f}" for design in (for_spm, own)))
    return found


def measure(folder: Path, names: Sequence[str]) -> str:
    compile_search(folder)
    rows = [[f"`{name}`", *cells(name, MODELS, folder)] for name in names]
    table = markdown_table(["task", *(f"`{model}`" for model in MODELS)], rows)
    return f"The least gain of the design for SPM's response, and then that of the model's own.\n\n{table}"
