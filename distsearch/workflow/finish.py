"""The final check: choose the designs, score them afresh, and put the result together."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs import DesignClass
from distsearch.fmri.optima import Table, TableLayout
from distsearch.formats.job import Job
from distsearch.formats.job_values import setting_of
from distsearch.search import Island
from distsearch.store.cache import OptimaCache
from distsearch.store.hdf5_image import FORMAT_VERSION
from distsearch.store.result import Result, Surface
from distsearch.workflow.assess import Assessment, Assessor
from distsearch.workflow.outputs import design_file
from distsearch.workflow.proof import bound_figures
from distsearch.workflow.state import RunState
from distsearch.workflow.table import store_entries

RUNNERS_UP = 4
LEAST_DIFFERENCE = 0.25
_LIBRARIES = ("distsearch", "numpy", "scipy", "numba", "h5py", "mpi4py")


def difference(one: np.ndarray, other: np.ndarray) -> float:
    """Of the slots with a trial in either design, the share in which they differ."""
    return float(np.count_nonzero(one != other) / (np.count_nonzero(one | other) or 1))


def _ranked(islands: list[Island], designs: DesignClass) -> list[tuple[float, np.ndarray]]:
    members = [pair for island in islands for pair in zip(island.fitness.tolist(), island.genomes, strict=True)]
    return [(fitness, designs.expand(genome)) for fitness, genome in sorted(members, key=lambda pair: -pair[0])]


def _choose(islands: list[Island], per_group: int, designs: DesignClass) -> tuple[list[tuple[float, np.ndarray]], int]:
    """Each group's best that is unlike those before it, then runners-up; and how many are of the first kind."""
    groups = [_ranked(islands[at : at + per_group], designs) for at in range(0, len(islands), per_group)]
    chosen: list[tuple[float, np.ndarray]] = []

    def novelty(member: tuple[float, np.ndarray]) -> float:
        return min([LEAST_DIFFERENCE, *(difference(member[1], design) for _, design in chosen)])

    for group in sorted(groups, key=lambda group: -group[0][0]):
        if novelty(member := max(group, key=novelty)):
            chosen.append(member)
    asked = len(chosen)
    for member in _ranked(islands, designs):
        if len(chosen) < asked + RUNNERS_UP and novelty(member):
            chosen.append(member)
    return chosen, asked


def _history(islands: list[Island]) -> np.ndarray:
    history = np.full((len(islands), max(len(island.history) for island in islands)), np.nan)
    for row, island in zip(history, islands, strict=True):
        row[: len(island.history)] = island.history
    return history


def _improved_table(
    layout: TableLayout, table: Table, designs: np.ndarray, cache: OptimaCache | None, notes: list[str]
) -> Table:
    """A design with an RE above 1 shows that an entry is no optimum. The checkpoint keeps the old table."""
    table = Table(table.values.copy(), table.designs.copy(), table.stages.copy())
    if len(beaten := layout.offer(table, designs)):
        store_entries(layout, table, beaten, cache)
        notes.append(f"The designs beat {len(beaten)} local optima; min-RE is against the improved table.")
    return table


def _stored_table(layout: TableLayout, table: Table) -> dict[str, Any]:
    return {
        "denominators": Surface.over(layout.whole, layout.reference(table)),
        "optima": Surface.over(layout.grid, table.values),
        "optimal_designs": table.designs,
    }


def _assess(
    job: Job, optima: tuple[TableLayout, Table] | None, chosen: list[tuple[float, np.ndarray]], finished: bool
) -> tuple[Assessment, list[dict[str, Any]], list[int]]:
    """The best design's whole assessment; then, best first, a short entry for each design and its place in `chosen`.

    The job's criterion decides, since a search may have looked at only part of the space.
    """
    setting, assessor = setting_of(job), Assessor(job, optima)
    best, entries = None, []
    merits: list[float] = []
    for fitness, design in chosen:
        runs = setting.model.experiment.trials(design)
        if broken := setting.constraints.broken_by(runs[0]):
            raise AssertionError(f"the search broke the constraints {broken}")
        assessment = assessor.assess(design, runs)
        figures = assessment.figures
        if "linear" in figures and figures["value"] is None and finished:  # by scales that only the search has
            figures["value"] = fitness
        merit = fitness if figures["value"] is None else figures["value"]
        if best is None or merit > max(merits):
            best = assessment
        merits.append(merit)
        entries.append({key: figures[key] for key in ("value", "min_phi")})
    assert best is not None
    order = sorted(range(len(chosen)), key=lambda at: -merits[at])
    return best, [{"file": design_file(number)} | entries[at] for number, at in enumerate(order, 1)], order


def conclude(
    job: Job,
    state: RunState,
    members: DesignClass,
    layout: TableLayout | None,
    cache: OptimaCache | None,
    facts: dict[str, Any],
) -> Result:
    """`layout` is None unless the table is complete. `facts` are added to the summary."""
    notes: list[str] = []
    chosen, asked = _choose(state.islands, state.island_count, members)
    designs, fitness = np.array([design for _, design in chosen]), np.array([value for value, _ in chosen])
    optima = (layout, _improved_table(layout, state.table, designs, cache, notes)) if layout and state.table else None
    best, listed, order = _assess(job, optima, chosen[:asked], facts["finished"])
    designs[:asked], fitness[:asked] = designs[order], fitness[order]
    if facts["finished"] and not best.figures["value"]:
        raise InputError(
            "experiment.slots: no design was found that can estimate every condition for every response "
            "shape. Add slots or lead_out, or loosen the constraints"
        )
    if asked < job.search.designs:
        notes.append(f"Only {asked} different designs were found, of the {job.search.designs} asked for.")
    summary = {"format_version": FORMAT_VERSION} | facts | best.figures
    summary |= bound_figures(job, state.bound, best.figures["value"])
    summary |= {key: getattr(job.search, key) for key in ("method", "strategy", "seed")}
    summary |= {
        "islands": state.island_count,
        "generations": min(island.generation for island in state.islands),
    }
    if asked > 1:
        pairs = ((designs[a], designs[b]) for a in range(asked) for b in range(a))
        summary["least_difference"] = min(difference(*pair) for pair in pairs)
    if state.scales:
        summary["linear_scales"] = state.scales
    return Result(
        job=state.job | {"search": state.job["search"] | {"islands": state.island_count}},
        summary=summary | {"designs": listed, "notes": notes},
        versions={"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        designs=designs,
        fitness=fitness,
        history=_history(state.islands),
        phi=best.phi,
        efficiency=best.efficiency,
        certificate=vars(state.bound.certificate) if state.bound else None,
        **(_stored_table(*optima) if optima else {}),
    )
