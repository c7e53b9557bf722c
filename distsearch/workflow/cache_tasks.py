"""Tasks on a cache of local optima by itself: fill it, list it, and check its entries."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound import Prover
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.optima import FINAL_STAGE, OptimaTable
from distsearch.job.read import JobSource
from distsearch.job.study.study import Study, designs_of
from distsearch.runner.control import Control, Stopped
from distsearch.store.cache import CachedCeilings, Optima, OptimaCache
from distsearch.workflow.phases.table_filling import TableFiller, read_table
from distsearch.workflow.phases.table_proving import TableProver, read_ceilings
from distsearch.workflow.phases.warmup import announcing_compilation, warm_up
from distsearch.workflow.shared_study import shared_study

# Points are stored to 9 decimals, which moves Phi by about as much.
VERIFY_TOLERANCE = 1e-7
PROVEN_WITHIN = 0.01  # what a table's ceilings aim at, before any design shows which of them matter


@contextmanager
def _saving(control: Control, flush: Callable[[], None], cache: OptimaCache | None) -> Iterator[None]:
    """Without a checkpoint, the cache is all that keeps the work."""
    control.save = lambda: control.on_root(flush)
    consolidate = cache.consolidate if cache else lambda: None
    try:
        yield
    except Stopped:
        control.on_root(consolidate)
        raise
    control.save()
    control.on_root(consolidate)


def complete_table(
    study: Study, cache: OptimaCache | None, control: Control, improve: bool = False
) -> tuple[OptimaTable, int]:
    """The job's table with every entry finished, and how many points were searched for it."""
    layout = study.frame.layout
    filler = TableFiller(layout, control.on_root(lambda: read_table(layout, cache)), cache, control)
    if improve or filler.table.stages.min() < FINAL_STAGE:
        warm_up(control, study)
    with _saving(control, filler.flush, cache):
        searched = filler.fill(improve)
    return filler.table, searched


def complete_ceilings(
    study: Study, table: OptimaTable, cache: OptimaCache | None, control: Control, runs: list[Events] | None = None
) -> np.ndarray:
    """A ceiling for each entry of the table, as low as the design with these `runs` needs it."""
    layout = study.frame.layout
    prover = TableProver(layout, table, control.on_root(lambda: read_ceilings(layout, cache)), cache, control)
    with _saving(control, prover.flush, cache):
        if runs is None:
            prover.prove_within(PROVEN_WITHIN)
        else:
            prover.prove_for([runs])
    return control.comm.broadcast(prover.ceilings.values)


def fill_cache(
    control: Control, source: JobSource, path: Path, improve: bool
) -> tuple[OptimaTable, int, np.ndarray | None]:
    """As `complete_table`; and the ceilings, if the job asks for them."""
    study, cache = shared_study(control, source), OptimaCache(path)
    if not control.on_root(lambda: cache.writable):
        raise InputError(f"{path} is read-only. Allow writing to it and its folder, or use another --cache")
    with announcing_compilation(control.observer):
        table, searched = complete_table(study, cache, control, improve)
        return table, searched, complete_ceilings(study, table, cache, control) if study.job.optima.prove else None


def _tables(path: Path, edited: bool = False) -> dict[str, Optima]:
    tables = OptimaCache(path, edited).tables()
    if not tables and not path.exists():
        raise InputError(f"{path} does not exist. Check the name.")
    return tables


def list_cache(path: Path) -> list[dict[str, Any]]:
    return [
        {
            "setting": json.loads(key),
            "points": len(optima),
            "unfinished": int((optima.stages < FINAL_STAGE).sum()),
            "ceilings": len(optima.ceilings or ()),
            "rhos": np.unique(optima.points[:, 0]).tolist(),
            "mean_phi": float(optima.values.mean()),
        }
        for key, optima in sorted(_tables(path).items())
    ]


def _faults(designs: DesignSpace, optima: Optima) -> Iterator[tuple[int, str]]:
    by_entry, thetas = np.hsplit(optima.points, [-designs.model.regressors])
    scenarios, members = np.unique(by_entry, axis=0, return_inverse=True)
    for index, scenario in enumerate(scenarios):
        rows = np.flatnonzero(members.ravel() == index)
        scorer = designs.scorer(Grid(scenario[:1], scenario[None, 1:], thetas[rows]))
        for column, row in enumerate(rows.tolist()):
            design, stored = optima.designs[row], optima.values[row]
            if not designs.is_design(design):
                yield row, "its design has the wrong length, or labels out of range"
            elif broken := designs.broken_by(design):
                yield row, f"its design breaks {broken[0]}"
            elif not abs((phi := scorer.phi(design)[0, column]) - stored) <= VERIFY_TOLERANCE * phi:
                yield row, f"it holds {stored:.9g}, and its design scores {phi:.9g}"


def _ceiling_faults(designs: DesignSpace, ceilings: CachedCeilings) -> Iterator[tuple[np.ndarray, str]]:
    prover = Prover(designs.model)
    for point, stored, _, band, multipliers in zip(*vars(ceilings).values(), strict=True):
        try:
            proven = prover.recheck(point, int(band), multipliers)
        except InputError as error:
            yield point, str(error)
        else:
            if not abs(proven - stored) <= VERIFY_TOLERANCE * proven:
                yield point, f"its ceiling is {stored:.9g}, and its multipliers prove {proven:.9g}"


def verify_cache(path: Path) -> tuple[int, list[str]]:
    """Score every design and prove every ceiling again. Returns the number of entries, and a line for each fault."""
    tables = sorted(_tables(path, edited=True).items())
    problems = []
    for number, (key, optima) in enumerate(tables, 1):
        try:
            designs = designs_of(key)
            faults = [(optima.points[row], fault) for row, fault in _faults(designs, optima)]
            faults += _ceiling_faults(designs, optima.ceilings) if optima.ceilings else []
        except (ValueError, KeyError, TypeError) as error:
            problems.append(f"table {number} cannot be checked: {error}")
        else:
            problems += [f"table {number}, point {point.tolist()}: {fault}" for point, fault in faults]
    return sum(len(optima) for _, optima in tables), problems
