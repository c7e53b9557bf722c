"""Score a design that was not searched for here."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.experiment import Experiment
from distsearch.fmri.model import as_slots, check_table_size
from distsearch.formats.job_file import JobSource, load_job
from distsearch.formats.job_values import setting_of, space_of, stated_objective
from distsearch.formats.timing import Imported, read_design
from distsearch.store.cache import OptimaCache
from distsearch.store.hdf5_image import FORMAT_VERSION
from distsearch.workflow import objectives, proof
from distsearch.workflow.assess import Assessor
from distsearch.workflow.caches import complete_table
from distsearch.workflow.control import Control, Observer, controlled
from distsearch.workflow.run import DEFAULT_CACHE
from distsearch.workflow.table import store_entries
from distsearch.workflow.warmup import announcing_compilation

PathLike = str | os.PathLike[str]
DesignSource = PathLike | Sequence[PathLike] | Sequence[int] | np.ndarray


def _paths(source: DesignSource) -> list[Path]:
    items = [source] if isinstance(source, str | os.PathLike) else source
    return [Path(item) for item in items if isinstance(item, str | os.PathLike)]


def load_design(source: DesignSource, experiment: Experiment, format: str | None = None) -> Imported:
    """From timing files, or from a label for each slot."""
    if paths := _paths(source):
        return read_design(paths, experiment, format)
    labels = np.asarray(source)
    if labels.shape != (experiment.slots,) or not np.isin(labels, np.arange(experiment.types + 1)).all():
        raise InputError(
            f"design: give {experiment.slots} whole numbers from 0 to {experiment.types}, one for each slot"
        )
    return Imported(experiment.trials(labels), labels.astype(np.int8), [])


def evaluate(
    job: JobSource,
    design: DesignSource,
    *,
    format: str | None = None,
    cache: PathLike | None = None,
    bound: bool = False,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """The figures of summary.json for a design given as slot labels or as timing files.

    A maximin-efficient job needs its table of optima. That comes from `cache`, or else from a run's
    cache beside the design's file; what is missing is searched for.
    """
    with controlled(observer=observer) as control:
        return evaluate_controlled(control, job, design, format, None if cache is None else Path(cache), bound)


def evaluate_controlled(
    control: Control,
    source: JobSource,
    design: DesignSource,
    format: str | None,
    cache: Path | None,
    bound: bool,
) -> dict[str, Any]:
    job = control.on_root(lambda: load_job(source))
    setting = setting_of(job)
    experiment = setting.model.experiment
    given = control.on_root(lambda: load_design(design, experiment, format))
    sampling, labels = (None, given.labels) if given.labels is not None else as_slots(experiment, given.runs)
    if sampling:
        check_table_size(
            sampling,
            len(space_of(job).fine_grid(1).shapes),
            f"{_paths(design)[0]}",
            "the onsets and durations",
        )
    broken = sorted({key for run in given.runs for key in setting.constraints.broken_by(run)})
    notes = given.notes + [f"The design does not keep constraints.{key}." for key in broken]
    beside = [path for path in (file.parent / DEFAULT_CACHE for file in _paths(design)) if path.is_file()]
    store = OptimaCache(path) if (path := cache or next(iter(beside), None)) else None
    with announcing_compilation(control.observer):
        optima = complete_table(job, store, control)[:2] if job.objective.criterion == "maximin-efficient" else None

        def on_root() -> dict[str, Any]:
            if optima and store and not sampling and not broken:
                store_entries(*optima, optima[0].offer(optima[1], labels[None]), store)
                store.consolidate()
            figures = Assessor(job, optima, sampling).assess(labels, given.runs).figures
            if bound and sampling:
                figures["bound_note"] = "The bound holds for designs on the job's slots, given as labels."
            elif bound:
                objective = objectives.efficiency_objective(*optima) if optima else stated_objective(job)
                found = None if proof.reason_for_none(job) else proof.prove(objective, control)
                figures |= proof.bound_figures(job, found, figures["value"])
            return {"format_version": FORMAT_VERSION} | figures | {"broken_constraints": broken, "notes": notes}

        return control.on_root(on_root)
