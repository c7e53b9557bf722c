"""Write the trial job of a design that a lab already runs."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.fmri.designs.pattern_words import NOTICEABLE
from distsearch.fmri.model.contrast_metrics import spelt
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import ParameterSpace
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import examine_all
from distsearch.formats.draft.text import draft_job
from distsearch.formats.job.read import load_study
from distsearch.formats.timing import Discovered, Reading, discover_design
from distsearch.formats.timing.names import quoted, safe_names
from distsearch.formats.timing.read.structure import predictability_of, trials_of
from distsearch.wording import number
from distsearch.workflow.score import contrast_rows

_JOB_NAME = re.compile(r'\w[^"{}]{0,59}')  # shorter than a job allows, to leave room for a modulator's name


def job_from_files(
    paths: Sequence[Path],
    tr: float | None = None,
    contrasts: Sequence[str] = (),
    trial_starts: Sequence[str] = (),
    format: str | None = None,
    reading: Reading | Mapping[str, Any] | None = None,
) -> tuple[str, list[str]]:
    """The job's text, and notes, of which the last gives the figure for a search to beat."""
    found = discover_design(paths, tr, format, Reading.of(reading))
    rows, notes = contrast_rows(contrasts, found), list(found.notes)
    runs = trials_of(found.trials, trial_starts, notes)
    design, names = _with_job_names(found, notes)
    if design.shown != found.shown:
        contrasts = [spelt(row, design.conditions) for row in Model(design, contrasts=rows).contrast_matrix if rows]
    renamed = [[[replace(e, condition=names[e.condition]) for e in trial] for trial in run] for run in runs]
    text = draft_job(design, renamed, contrasts, notes)
    try:
        load_study(tomllib.loads(text))
    except InputError as error:
        raise InputError(
            f"{paths[0]}: these trials do not make a job ({str(error).removeprefix('job: ')}). "
            "Try --ignore, --merge or --trial-start."
        ) from None
    now = examine_all(EventScorer(Model(found, contrasts=rows), found.events()), ParameterSpace()).worst.phi
    predictability, pattern = predictability_of(runs)
    if predictability > NOTICEABLE:
        notes.append(
            f"Your order is patterned: {pattern}. Patterns raise precision, so a design that cannot be guessed may "
            'score less. For a like comparison, set max_predictability = "none" in the job.'
        )
    present = f"a worst-case precision of {number(now)} and a predictability of {predictability:.1f}"
    return f"# Made from timing files that have {present}.\n{text}", [*notes, f"Your design has {present}."]


def _with_job_names(design: Discovered, notes: list[str]) -> tuple[Discovered, dict[str, str]]:
    """A job's names are plainer than a file's. The events keep theirs."""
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
    return replace(design, shown=tuple(names.values()), modulators=modulators), names
