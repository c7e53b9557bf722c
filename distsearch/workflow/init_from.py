"""Write the trial job of a design that a lab already runs."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.draft.choices import Choices
from distsearch.draft.job import Draft, draft_of, refusal
from distsearch.draft.text import job_text
from distsearch.errors import InputError
from distsearch.fmri.designs.pattern_words import NOTICEABLE
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.model.contrast_metrics import contrast_text
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.contrasts import parse_contrast
from distsearch.job.read import load_study
from distsearch.job.schema.trials import TrialJob
from distsearch.job.study.source import source_genes, source_of
from distsearch.timing import Discovered, Reading, discover_design
from distsearch.timing.names import safe_names
from distsearch.wording import number, quoted, some
from distsearch.workflow.given_designs import reading_lines
from distsearch.workflow.score import contrast_rows

_JOB_NAME = re.compile(r'\w[^"{}]{0,59}')  # shorter than a job allows, to leave room for a modulator's name


def job_from_files(
    paths: Sequence[Path],
    tr: float | None = None,
    contrasts: Sequence[str] = (),
    format: str | None = None,
    reading: Reading | Mapping[str, Any] | None = None,
    *,
    outcomes: Sequence[str] = (),
    planned: Sequence[str] = (),
    response_times: Sequence[str] = (),
    blocks: int | None = None,
) -> tuple[str, list[str]]:
    """The job's text, and notes, of which the last gives the precision for a run to beat."""
    found = discover_design(paths, tr, format, Reading.of(reading))
    notes = [*reading_lines(found), *found.notes]
    design, names = _with_job_names(found, notes)
    choices = Choices.of(names, found.reading.trial_start, outcomes, planned, response_times, blocks)
    draft = draft_of(design, choices, notes)
    if written := _contrasts(contrasts, found, design, draft):
        draft.fields["objective"]["contrasts"] = written
    if written and not contrasts:
        notes.append(f"Too rare to design for, and so in no contrast: {some(sorted(draft.minor))}.")
    try:
        study = load_study(draft.fields)
    except InputError as error:
        raise refusal(error) from None
    source = source_of(study.job, study.designs)
    assert source and source.runs and isinstance(study.job, TrialJob) and study.job.source
    precision = study.designs.examine(EventScorer(study.model, source.runs), study.space).worst.phi
    predictability = study.designs.describe(source_genes(draft.task, study.job.source).ravel())["predictability"]
    notes += source.notes + _search_notes(study.designs, predictability)
    present = f"a worst-case precision of {number(precision)} and a predictability of {predictability:z.1f}"
    if draft.lost_repeats:
        del draft.fields["source"]
        notes.append(
            f"Stimuli under {some(draft.lost_repeats)} come again sooner than by chance. The job does not keep those "
            "repeats, so it is another task, and no gain over your design will be claimed. To keep them, give second "
            "showings a kind of their own in the job, and a rule of `partners` with same_row. If a column holds no "
            "stimuli, remove it from the files."
        )
    text = f"# Made from a design that had {present}.\n\n{job_text(draft.fields)}"
    return text, [*notes, f"Under this job's GLM, your design has {present}."]


def _search_notes(designs: DesignSpace, predictability: float) -> list[str]:
    rng = np.random.default_rng(0)
    if len({designs.random(rng).tobytes() for _ in range(20)}) == 1:
        return ["The order and the pauses are all fixed, so there is nothing to choose. Free some in the job."]
    if predictability <= NOTICEABLE:
        return []
    return [
        "Your order or your pauses are patterned. Patterns raise precision, so a design that is hard to guess may "
        'score less. For a like comparison, set max_bits = "none" and '
        f"max_predictability = {math.ceil(predictability)} in the job."
    ]


def _contrasts(given: Sequence[str], found: Discovered, design: Discovered, draft: Draft) -> list[str]:
    """The user's, in the job's names; or else none, unless some regressors are better left out of the default."""
    regressors = draft.task.conditions
    rows = contrast_rows(given, found)
    if not rows:
        major = [name for name in regressors if name not in draft.minor]
        is_default = len(major) in (0, len(regressors))
        return [] if is_default else major
    for text, row in zip(given, rows, strict=True):
        if lost := [
            name for name, weight in zip(design.conditions, row, strict=True) if weight and name not in regressors
        ]:
            raise InputError(
                f"--contrast: {quoted(text)} needs {some(lost)}, which the job leaves out. Keep it as one of a kind of "
                "trial's alternatives with --outcomes A,B; or, if you place it, with --planned."
            )
    return [
        text
        if design.shown == found.shown and _is_plain(text, regressors)
        else contrast_text(np.array(row), design.conditions)
        for text, row in zip(given, rows, strict=True)
    ]


def _is_plain(contrast: str, regressors: Sequence[str]) -> bool:
    """Whether it has only whole names. The files' names may have factors, which the job's do not."""
    try:
        parse_contrast(contrast, regressors)
    except ValueError:
        return False
    return True


def _with_job_names(design: Discovered, notes: list[str]) -> tuple[Discovered, dict[str, str]]:
    """A job's names are plainer than a file's."""
    names = {
        name: name if _JOB_NAME.fullmatch(name) and name.isprintable() and name != "n/a" else safe
        for name, safe in zip(design.shown, safe_names(design.shown), strict=True)
    }
    if changed := [name for name in names if names[name] != name]:
        notes.append(f"{len(changed)} name(s) are made plainer, such as {quoted(changed[0])} to {names[changed[0]]}.")
    modulators = tuple(
        replace(each, condition=names[each.condition], name=f"{names[each.condition]}_by_{each.column}")
        for each in design.modulators
    )
    runs = [[replace(event, condition=names[event.condition]) for event in run] for run in design.trials]
    return replace(design, shown=tuple(names.values()), modulators=modulators, trials=runs), names
