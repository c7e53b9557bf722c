"""Score a design that was not searched for here."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from distsearch.evaluation.assessment import PowerOptions, assess, completed, setting_of, with_refined_min_re
from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.lookalikes import lookalike_notes
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.read import JobSource
from distsearch.job.study.participants import study_of_files
from distsearch.runner.control import Control, Observer, controlled
from distsearch.store.cache import OptimaCache
from distsearch.store.cohort import PARTICIPANTS
from distsearch.summary.whole import Summary
from distsearch.timing import Reading
from distsearch.workflow.cache_tasks import complete_ceilings, complete_table
from distsearch.workflow.given_designs import DesignSource, PathLike, load_design, paths_of
from distsearch.workflow.phases import proof
from distsearch.workflow.phases.table_filling import store_entries
from distsearch.workflow.phases.warmup import announcing_compilation
from distsearch.workflow.run import DEFAULT_CACHE
from distsearch.workflow.shared_study import shared_study


def evaluate(
    job: JobSource,
    design: DesignSource,
    *,
    format: str | None = None,
    cache: PathLike | None = None,
    bound: bool = False,
    observer: Observer | None = None,
    reading: Reading | Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Score a design that was made elsewhere, under a job's model and rules.

    Args:
        job: A job file's path, nested dictionaries with the same keys, or a `Job`.
        design: A label for each slot, or the path of a design file, of timing files or of their folder.
        format: The format of the files. By default it is detected.
        cache: A cache of local optima, for a criterion that needs them. By default it is a run's own, beside the
            design's file. Optima that it lacks are searched for, and with `optima.prove` they are bounded.
        bound: Whether to prove how far a slot design is from the best possible.
        observer: An `Observer` that receives messages and progress.
        reading: How the files are read, as for `score`.

    Returns:
        The keys of a summary that describe a design, and its `broken_constraints`. See docs/reference/summary.md.
    """
    with controlled(observer=observer) as control:
        store = None if cache is None else Path(cache)
        return evaluate_controlled(control, job, design, format, store, bound, Reading.of(reading)).to_json()


def _run_folder(design: DesignSource) -> Path | None:
    """Where a run may have written the design. One of an earlier release is judged by the rules that it was made to."""
    if not (paths := paths_of(design)):
        return None
    folder = paths[0].parent
    return folder.parent if folder.name == PARTICIPANTS else folder


def evaluate_controlled(
    control: Control,
    source: JobSource,
    design: DesignSource,
    format: str | None,
    cache: Path | None,
    bound: bool,
    reading: Reading | None = None,
    power: PowerOptions | None = None,
) -> Summary:
    with announcing_compilation(control.observer):
        study = study_of_files(shared_study(control, source, folder=_run_folder(design)), paths_of(design))
        control.kept_on_root(lambda: setting_of(study, power))  # refuses bad options before any table is filled
        given = control.on_root(lambda: load_design(design, study.designs, format, reading))
        criterion = study.criterion
        beside = [path for path in (file.parent / DEFAULT_CACHE for file in paths_of(design)) if path.is_file()]
        store = OptimaCache(path) if (path := cache or next(iter(beside), None)) else None
        table = complete_table(study, store, control)[0] if criterion.needs_table else None
        proves = study.job.optima.prove
        ceilings = complete_ceilings(study, table, store, control, given.runs) if table and proves else None
        found = Findings(table, ceilings=ceilings)

        def on_root() -> Summary:
            if found.table and store and given.design is not None and not given.broken:
                layout = study.frame.layout
                store_entries(layout, found.table, layout.offer(found.table, given.design[None]), store)
                store.consolidate()
            summary = assess(study, given.runs, given.metrics, found).summary
            if table:
                summary, _ = with_refined_min_re(study, given.runs, summary, table)
            summary = completed(study, given.runs, summary, given.design, options=power)
            if given.design is None:
                summary = summary.noting(
                    "lookalikes", lookalike_notes(EventScorer(study.model, given.runs), study.space)
                )
            if bound and given.design is None and not criterion.why_no_bound():
                summary = replace(
                    summary, bound_note="The bound holds for designs on the job's slots, given as labels."
                )
            elif bound:
                proven = (
                    None
                    if criterion.why_no_bound()
                    else proof.prove(criterion, found, control, is_free=bool(given.broken))
                )
                summary = proof.with_proof(study, summary, proven, given.design)
            summary = summary.noting("broken-rule", [f"The design does not keep {key}." for key in given.broken])
            broken = [key.removeprefix("constraints.") for key in given.broken]
            return replace(summary, broken_constraints=broken, read=given.metrics.get("read"))

        return control.on_root(on_root)
