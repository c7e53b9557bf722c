"""What the checkpoint of an fMRI run holds, and whether a job may go on from it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound import Bound, Ceilings, Certificate
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.drawing.state import Cooling
from distsearch.fmri.optima import OptimaTable
from distsearch.fmri.refinement import Refinement
from distsearch.job.earlier import is_first_edition, with_edition
from distsearch.job.read import read_job
from distsearch.runner.control import Observer
from distsearch.runner.folder import PROGRESS, RESULT
from distsearch.runner.state import FINISHED, State
from distsearch.store import checkpoint
from distsearch.store.cohort import designed_participants
from distsearch.store.result import load_result
from distsearch.workflow.phases.job_changes import job_changes
from distsearch.workflow.phases.result_files import SUMMARY

BUDGET_KEYS = ("search.generations", "search.patience", "search.gap", "optima.prove", "cohort.participants")
_NEWCOMERS_KEYS = ("constraints.max_bits", "cohort.newcomers_predictability", "cohort.balance")
_AFRESH = "choose another --out, or pass --force to start afresh, which moves what is there to outdated/"
_MOST_CHANGES_SHOWN = 6


@dataclass(eq=False, kw_only=True)
class RunState(State):
    job: dict[str, Any]
    setting: str  # the design space's key, which also covers the HRF family's code and the predictability tests
    table: OptimaTable | None = None
    bound_tried: bool = False
    bound: Bound | None = None
    scales: dict[str, float] = field(default_factory=dict)  # what the criterion's earlier searches found
    ceilings: Ceilings | None = None
    coolings: dict[str, Cooling] = field(default_factory=dict)  # of designs that are drawn, by name
    refinement: Refinement | None = None  # what the search heeds beside the table

    def to_tree(self) -> dict[str, Any]:
        bound = self.bound and vars(self.bound) | {"certificate": self.bound.certificate.stored()}
        return super().to_tree() | {
            "job": json.dumps(self.job),
            "table": self.table and vars(self.table),
            "bound": bound,
            "coolings": {name: cooling.to_tree() for name, cooling in self.coolings.items()} or None,
            "ceilings": self.ceilings and vars(self.ceilings),
            "refinement": self.refinement and vars(self.refinement),
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Self:
        state = super().from_tree(tree | {"job": with_edition(json.loads(tree["job"]))})
        state.coolings = {name: Cooling.from_tree(own) for name, own in tree.get("coolings", {}).items()}
        if "table" in tree:
            state.table = OptimaTable(**tree["table"])
        if "bound" in tree:
            state.bound = Bound(**tree["bound"] | {"certificate": Certificate(**tree["bound"]["certificate"])})
        if "ceilings" in tree:
            state.ceilings = Ceilings(**tree["ceilings"])
        if "refinement" in tree:
            state.refinement = Refinement(**tree["refinement"])
        return state


def _changes(state: RunState, fresh: RunState, value_files: Mapping[int, str]) -> dict[str, str]:
    # Reading it again gives an older checkpoint the defaults of keys that have been added since.
    old = read_job(state.job).model_dump()
    search = fresh.job["search"]
    old["search"] |= {"islands": state.island_count, "checkpoint_every": search["checkpoint_every"]}
    new = fresh.job | {"search": search | {"islands": search["islands"] or state.island_count}}
    changes = job_changes(old, new, value_files)
    is_earlier_cohort = "cohort" in new and is_first_edition(new)
    return {key: phrase for key, phrase in changes.items() if not (is_earlier_cohort and key in _NEWCOMERS_KEYS)}


def _check_same_job(folder: Path, state: RunState, fresh: RunState, value_files: Mapping[int, str]) -> None:
    changes = _changes(state, fresh, value_files).items()
    if fixed := [phrase for key, phrase in changes if key not in BUDGET_KEYS]:
        if len(fixed) > _MOST_CHANGES_SHOWN + 1:
            fixed[_MOST_CHANGES_SHOWN:] = [f"and {len(fixed) - _MOST_CHANGES_SHOWN:,} more changes"]
        raise InputError(f"{folder} holds a run of another job: {'; '.join(fixed)}. Change it back, {_AFRESH}")
    if json.loads(state.setting) | {"tests": None} != json.loads(fresh.setting) | {"tests": None}:
        raise InputError(f"{folder} holds a run in which hrf.family had other curves. Restore them, {_AFRESH}")
    done = max((island.generation for island in state.islands), default=0)
    if (fresh.job["search"]["generations"] or done) < done:
        raise InputError(f"{folder} holds a run that is past search.generations, at {done}. Raise it, {_AFRESH}")


def _adopt_newer_tests(state: RunState, fresh: RunState, searches_on: bool, observer: Observer) -> None:
    """Designs that were valid under an earlier release's predictability tests may not be so now."""
    state.table = fresh.table
    if searches_on:  # else a finished run only writes its lost files again
        observer.say("The predictability tests have grown since this run began, so its designs are annealed again.")
        state.setting = fresh.setting
        state.islands = [replace(island, fitness=np.full_like(island.fitness, np.nan)) for island in state.islands]


def _check_nobody_is_dropped(folder: Path, fresh: RunState, last: int) -> None:
    if last > fresh.job.get("cohort", {}).get("participants", 0):
        raise InputError(
            f"{folder} holds designs up to participant {last}, who may have been scanned. Keep [cohort], with "
            f"participants = {last} or more, {_AFRESH}"
        )


def _cohort_without_checkpoint(folder: Path, fresh: RunState, value_files: Mapping[int, str]) -> RunState:
    """A cohort's participants are in files of their own, so it only has to be shown that the job is theirs."""
    if (folder / RESULT).exists():
        job = with_edition(load_result(folder).job)
        _check_same_job(folder, replace(fresh, job=job, island_count=job["search"]["islands"] or 1), fresh, value_files)
    return fresh


def resume_or_start(
    folder: Path, fresh: RunState, design_files: list[str], value_files: Mapping[int, str], observer: Observer
) -> RunState:
    """The state to go on from. Its phase is FINISHED only if there is nothing left to do."""
    last = max(designed_participants(folder), default=0)
    _check_nobody_is_dropped(folder, fresh, last)
    tree, fallback = checkpoint.load_checkpoint(folder, dispensable=bool(last))
    outputs = (RESULT, SUMMARY, *(design_files if "cohort" in fresh.job else design_files[:1]))
    if tree is None and last:
        return _cohort_without_checkpoint(folder, fresh, value_files)
    if tree is None:
        wanted = (*outputs, *design_files, PROGRESS)
        if found := [name for name in wanted if (folder / name).exists()]:
            raise InputError(f"{folder} already holds {found[0]}, and no checkpoint to go on from; {_AFRESH}")
        return fresh
    if "job" not in tree:
        raise InputError(f"{folder} holds a search that `run_search` began, and no fMRI job; {_AFRESH}")
    state = RunState.from_tree(tree)
    _check_same_job(folder, state, fresh, value_files)
    if fallback:
        observer.say(fallback)
    extended = state.phase == FINISHED and _changes(state, fresh, value_files)
    state.job = fresh.job
    if state.phase == FINISHED and not extended and all((folder / name).exists() for name in outputs):
        return state
    verb = "Extending the finished run" if extended else "Resuming"
    where = "" if "cohort" in fresh.job or state.coolings else f" ({state.phase}, generation {state.generation})"
    observer.say(f"{verb} from the checkpoint in {folder}{where}.")
    if state.setting != fresh.setting:
        _adopt_newer_tests(state, fresh, state.phase != FINISHED or bool(extended), observer)
    if state.phase == FINISHED:
        state.phase = "search"
    return state


def mend_islands(state: RunState, designs: DesignSpace, observer: Observer) -> None:
    """A release that tied no rows of values to trials may have stored designs that show the wrong ones."""
    mended = [np.array([designs.mended(genome) for genome in island.genomes]) for island in state.islands]
    if not all(np.array_equal(genomes, island.genomes) for genomes, island in zip(mended, state.islands, strict=True)):
        observer.say("Rows of values now stay with the trials that they name, so this run's rows are dealt again.")
        state.islands = [
            replace(island, genomes=genomes, fitness=np.full_like(island.fitness, np.nan))
            for genomes, island in zip(mended, state.islands, strict=True)
        ]


def resumed(fresh: RunState, tree: dict[str, Any] | None) -> RunState:
    """The state in a farm's checkpoint of one search, unless the job has changed since."""
    state = RunState.from_tree(tree) if tree else fresh
    return state if (state.job, state.setting) == (fresh.job, fresh.setting) else fresh
