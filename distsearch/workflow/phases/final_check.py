"""The final check: choose the designs, score them afresh, and put the result together."""

import platform
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import combinations
from typing import Any

import numpy as np

from distsearch.about import __version__
from distsearch.errors import InputError
from distsearch.evaluation.assessment import Assessment, assess, completed, with_refined_min_re
from distsearch.evaluation.gain import Typical
from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.optima import OptimaTable, TableLayout
from distsearch.job.study.budget import is_drawn
from distsearch.job.study.study import Study
from distsearch.runner.assistant import Assistants
from distsearch.runner.phases import Runner
from distsearch.search import MEMETIC, Island
from distsearch.search.island import found, next_generation
from distsearch.store.cache import OptimaCache
from distsearch.store.result import Result, Surface
from distsearch.summary.whole import DRAW, ListedDesign, SearchRecord
from distsearch.workflow.phases.proof import with_proof
from distsearch.workflow.phases.result_files import design_files
from distsearch.workflow.phases.state import RunState
from distsearch.workflow.phases.table_filling import store_entries

RUNNERS_UP = 4
_LIBRARIES = ("numpy", "scipy", "numba", "h5py", "mpi4py")


def _stand_in(study: Study) -> Island:
    """A quick design for a run that has none yet. Its fitness is not the job's, so it is left out."""
    problem = study.designs.problem(study.criterion.fallback_objective())
    seed = study.job.search.seed
    breeding = replace(MEMETIC, offspring=1, immigrants=0)
    island = next_generation(problem, breeding, seed, found(problem, breeding, seed, 0), lambda: False)
    return replace(island, fitness=np.full(len(island.fitness), np.nan), history=np.full(1, np.nan))


def _ranked(islands: list[Island], designs: DesignSpace) -> list[tuple[float, np.ndarray]]:
    members = [pair for island in islands for pair in zip(island.fitness.tolist(), island.genomes, strict=True)]
    return [(fitness, designs.expand(genome)) for fitness, genome in sorted(members, key=lambda pair: -pair[0])]


def _groups(state: RunState, finished: bool = True) -> list[list[Island]]:
    """The islands of each design that was asked for, less those that a stop has left with only their founders."""
    starts = range(0, len(state.islands), state.island_count)
    groups = (state.islands[at : at + state.island_count] for at in starts)
    return [searched for group in groups if (searched := [each for each in group if finished or each.generation])]


def _choose(islands: list[list[Island]], designs: DesignSpace) -> tuple[list[tuple[float, np.ndarray]], int]:
    """Each group's best that is unlike those before it, then runners-up; and how many are of the first kind."""
    groups = [_ranked(group, designs) for group in islands]
    enough = designs.enough_difference()
    chosen: list[tuple[float, np.ndarray]] = []

    def novelty(member: tuple[float, np.ndarray]) -> float:
        return min([enough, *(designs.difference(member[1], design) for _, design in chosen)])

    for group in sorted(groups, key=lambda group: -group[0][0]):
        valid = [member for member in group if not member[0] < 0] or group[:1]  # else too predictable
        member = max(valid, key=novelty)
        if not chosen or novelty(member):  # a job that leaves nothing free has only one design
            chosen.append(member)
    asked = len(chosen)
    for member in _ranked([island for group in islands for island in group], designs):
        if len(chosen) < asked + RUNNERS_UP and novelty(member):
            chosen.append(member)
    return chosen, asked


def _as_drawn(islands: list[Island]) -> tuple[list[tuple[float, np.ndarray]], int]:
    """As `_choose`, but in the order of the draws, since any choice among them would spend bits that nobody counted."""
    different = {island.genomes[0].tobytes(): (float(island.fitness[0]), island.genomes[0]) for island in islands}
    return list(different.values()), len(different)


def contenders(study: Study, state: RunState) -> list[np.ndarray]:
    """The designs of which `conclude` will report the best."""
    chosen, asked = _choose(_groups(state), study.designs)
    return [design for _, design in chosen[:asked]]


def _improved_table(
    layout: TableLayout, table: OptimaTable, designs: np.ndarray, cache: OptimaCache | None, notes: list[str]
) -> OptimaTable:
    """A design with an RE above 1 shows that an entry is no optimum. The checkpoint keeps the old table."""
    table = OptimaTable(table.values.copy(), table.designs.copy(), table.stages.copy())
    if len(beaten := layout.offer(table, designs)):
        store_entries(layout, table, beaten, cache)
        notes.append(f"The designs beat {len(beaten)} local optima; min-RE is against the improved table.")
    return table


def _stored_table(layout: TableLayout, table: OptimaTable) -> dict[str, Any]:
    return {
        "denominators": Surface.over(layout.whole, layout.reference(table)),
        "optima": Surface.over(layout.grid, table.values),
        "optimal_designs": table.designs,
    }


def _assessment(study: Study, findings: Findings, design: np.ndarray) -> Assessment:
    if broken := study.designs.broken_by(design):
        raise AssertionError(f"the search broke {broken}")
    return assess(study, study.designs.events(design), study.designs.describe(design), findings)


def _assess(
    study: Study, findings: Findings, chosen: list[tuple[float, np.ndarray]], assistants: Assistants
) -> tuple[Assessment, list[ListedDesign], list[int]]:
    """The best design's whole assessment; then, best first, a short entry for each design and its index in `chosen`.

    The job's criterion decides, since a search may have looked at only part of the space.
    """
    best = None
    entries = []
    merits: list[float] = []
    assessments = assistants.map_in_turns(partial(_assessment, study, findings), [design for _, design in chosen])
    for (fitness, design), assessment in zip(chosen, assessments, strict=True):
        summary = assessment.summary
        merit = fitness if summary.value is None or study.designs.shortfall(design) else summary.value
        if is_drawn(study):
            merit = -len(merits)
        if best is None or merit > max(merits):
            best = assessment
        merits.append(merit)
        entries.append(ListedDesign(file="", value=summary.value, min_phi=summary.worst_case.min_phi))
    assert best is not None
    order = sorted(range(len(chosen)), key=lambda at: -merits[at])
    files = design_files(study.designs, len(chosen))
    return best, [replace(entries[at], file=file) for file, at in zip(files, order, strict=True)], order


def _limit_notes(study: Study, listed: list[ListedDesign], chosen: np.ndarray, finished: bool) -> list[str]:
    notes = []
    for entry, design in zip(listed, chosen, strict=False):
        if (over := study.designs.shortfall(design)) and not finished:
            notes.append(f"{entry.file} is still {over:.2f} above max_predictability: let the run go on.")
        elif over and is_drawn(study):
            notes.append(
                f"No order was found within max_predictability: {entry.file} is {over:.2f} above the limit. With few "
                "trials or tight rules there may be none, so raise the limit."
            )
        elif over:
            notes.append(
                f"No order was found within max_predictability: {entry.file} is the least predictable one, "
                f"{over:.2f} above the limit. A longer search may find one; with few trials or tight rules there "
                "may be none."
            )
    return notes


def _count_notes(wanted: int, searched: int, different: int) -> list[str]:
    notes = []
    if wanted > searched:
        notes.append(
            f"The run stopped when {searched} of its {wanted} designs had been made, and the others are left out. "
            "The same command goes on."
        )
    if different < searched:
        notes.append(f"Only {different} different designs were found, of the {wanted} asked for.")
    return notes


def conclude(
    study: Study,
    state: RunState,
    cache: OptimaCache | None,
    runner: Runner,
    stopped_by: str | None,
    assistants: Assistants,
    typical: Callable[[], Typical] | None = None,
) -> Result:
    """The state has a table and ceilings only if they are complete."""
    notes: list[str] = []
    finished = stopped_by is None
    searched = [[island] for island in state.islands] if is_drawn(study) else _groups(state, finished)
    if not searched:
        state = replace(state, islands=[_stand_in(study)])
    options = study.job.search
    chosen, asked = _as_drawn(state.islands) if is_drawn(study) else _choose(searched or [state.islands], study.designs)
    designs, fitness = np.array([design for _, design in chosen]), np.array([value for value, _ in chosen])
    table = state.table and _improved_table(study.frame.layout, state.table, designs, cache, notes)
    findings = Findings(table, state.scales, ceilings=state.ceilings.values if state.ceilings else None)
    best, listed, order = _assess(study, findings, chosen[:asked], assistants)
    designs[:asked], fitness[:asked] = designs[order], fitness[order]
    if finished and not best.summary.value:
        key, mend = study.designs.too_small
        raise InputError(
            f"{key}: no design was found that can estimate every condition for every response shape. {mend}"
        )
    tables = _stored_table(study.frame.layout, table) if table else {}
    summary = with_proof(study, best.summary, state.bound, designs[0], finished).noting("optima-beaten", notes)
    summary = summary.noting("over-limit", _limit_notes(study, listed, designs, finished))
    summary = summary.noting("fewer-designs", _count_notes(options.designs, max(len(searched), 1), asked))
    if finished:
        runs = study.designs.events(designs[0])
        if table:
            summary, refinement = with_refined_min_re(study, runs, summary, table, assistants.map)
            tables["refinement"] = vars(refinement)
        summary = completed(study, runs, summary, designs[0], tables.get("denominators"), typical=typical)
    differences = [study.designs.difference(*pair) for pair in combinations(designs[:asked], 2)]
    search = SearchRecord(
        finished=finished,
        stopped_by=stopped_by,
        job_name=study.name,
        method=DRAW if is_drawn(study) else options.method,
        strategy=options.strategy,
        seed=options.seed,
        islands=state.island_count,
        ranks=runner.control.comm.size,
        generations=state.generation,
        seconds=round(runner.seconds, 2),
        designs=listed,
        least_difference=min(differences, default=None),
    )
    return Result(
        job=state.job | {"search": state.job["search"] | {"islands": state.island_count}},
        summary=replace(summary, search=search).to_json(),
        versions={
            "distsearch": __version__,
            "python": platform.python_version(),
            "predictability tests": str(study.designs.tests_revision),
        }
        | {name: version(name) for name in _LIBRARIES},
        designs=designs,
        fitness=fitness,
        history=state.history(),
        phi=best.phi,
        efficiency=best.efficiency,
        certificate=state.bound.certificate.stored() if state.bound else None,
        ceilings=vars(state.ceilings) if state.ceilings else {},
        **tables,
    )
