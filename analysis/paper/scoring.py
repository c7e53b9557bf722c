"""Score all the designs of one case against one final table of optima, which all of them have improved."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.paper import published, work
from analysis.paper.permutations import permuted_design
from analysis.paper.plan import (
    CRITERIA,
    DEFAULT,
    EFFICIENT,
    EXAMPLE,
    GA,
    MAXIMIN,
    METHODS,
    OTHER_RHOS,
    PAPER_RHO,
    WIDE_RHO,
    Rho,
    Scale,
    Search,
    describe_rho,
    searches,
)
from distsearch.evaluation.baselines import SEED, Contestant, Optima, SlotBaselines, best_random
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.optima import OptimaTable, TableLayout
from distsearch.job.study.study import study_of
from distsearch.store.cache import OptimaCache
from distsearch.store.comparison import save_comparison
from distsearch.store.csv_table import Row
from distsearch.store.result import Result, load_result
from distsearch.workflow.compare import improve_table, score_candidates
from distsearch.workflow.phases.table_filling import read_table

MEASURE = {MAXIMIN: "min_phi", EFFICIENT: "min_re"}
METHOD_NAMES = {GA: "paper's GA", DEFAULT: "default"}
MEAN_GAP = (4.9, 5.1)  # seconds between onsets, in the example's permuted designs


@dataclass
class PaperResults:
    runs: list[Row] = field(default_factory=list)
    baselines: list[Row] = field(default_factory=list)
    robustness: list[Row] = field(default_factory=list)
    rho_range: list[Row] = field(default_factory=list)
    weak_tables: list[Row] = field(default_factory=list)


def comparison_path(out: Path, case: str, criterion: str) -> Path:
    return out / "comparisons" / f"{case}-{criterion}.h5"


def score_case(out: Path, scale: Scale, case: str) -> PaperResults:
    with threadpool_limits(1):
        scored = _Case(out, scale, case)
        results = PaperResults(scored.runs(), [row for criterion in CRITERIA for row in scored.compare(criterion)])
        if case == EXAMPLE:
            results.robustness, results.rho_range = scored.robustness(), scored.rho_range()
        if case in work.WEAK_CASES:
            results.weak_tables = scored.weak_tables()
        return results


def efficiency_objective(layout: TableLayout, table: OptimaTable, whole: bool = True) -> Objective:
    """min-RE over the whole hemisphere, or over the table's own directions alone."""
    if whole:
        return Objective(layout.scorer, layout.reference(table))
    return Objective(layout.designs.scorer(layout.grid), table.values.reshape(layout.grid.shape))


class _Case:
    def __init__(self, out: Path, scale: Scale, case: str) -> None:
        self._out, self._scale, self._case = out, scale, case
        self._results: dict[Search, Result] = {
            each: load_result(each.folder(out)) for each in searches(scale) if each.case == case
        }
        self._studies = {rho: study_of(scale.job(case, rho=rho)) for rho in {each.rho for each in self._results}}
        self._optima = {rho: self._cached_table(rho) for rho in self._studies}
        self._fine = {rho: study.designs.ranking(study.space) for rho, study in self._studies.items()}
        self._offer([Contestant("", "result", design) for each in self._results.values() for design in each.designs])
        self._baselines = self._traditional()

    def _cached_table(self, rho: Rho) -> Optima:
        layout = self._studies[rho].frame.layout
        return layout, read_table(layout, OptimaCache(self._out / work.CACHE))

    def _offer(self, candidates: list[Contestant]) -> list[Contestant]:
        for optima in self._optima.values():
            improve_table(optima, candidates)
        return candidates

    def _traditional(self) -> list[Contestant]:
        study, count, optima = self._studies[PAPER_RHO], self._scale.random, self._optima[PAPER_RHO]
        baselines = SlotBaselines(study)
        made = self._offer(baselines.sequences())
        if self._case == EXAMPLE:
            rng, given = np.random.default_rng(SEED), study.model.experiment
            drawn, what = [permuted_design(given.slots, given.isi, MEAN_GAP, rng) for _ in range(count)], "permuted"
        else:
            made = made + self._offer(baselines.linear(self._scale.linear_generations))
            drawn, what = list(baselines.random(count)), "random"
        return made + self._offer(best_random(study, lambda: drawn, f"{count} {what}", optima))

    def _score(self, design: np.ndarray, criterion: str, rho: Rho) -> float:
        if criterion == MAXIMIN:
            return self._fine[rho].value(design)
        return efficiency_objective(*self._optima[rho]).value(design)

    def _best(self, criterion: str, method: str, rho: Rho = PAPER_RHO) -> np.ndarray:
        """Of the seeds. As in the paper, the GA's design for several conditions is from Strategy 2."""
        strategy = "cyclic" if method == GA and self._case not in ("q1", EXAMPLE) else "full"
        wanted = Search(self._case, criterion, method, strategy, 0, rho)
        designs = [result.design for each, result in self._results.items() if replace(each, seed=0) == wanted]
        return max(designs, key=lambda design: self._score(design, criterion, rho))

    def runs(self) -> list[Row]:
        rows = []
        for each, result in self._results.items():
            summary, min_re = result.summary, self._score(result.design, EFFICIENT, each.rho)
            row = asdict(each) | {"rho": describe_rho(each.rho), "min_phi": summary["min_phi"], "min_re": min_re}
            row |= {key: summary.get(key) for key in ("min_rg", "upper_bound", "generations", "seconds")}
            if each.criterion == EFFICIENT and each.strategy != "full":
                on_theta_0 = efficiency_objective(*self._optima[each.rho], whole=False).value(result.design)
                row["min_rg"] = min(min_re / on_theta_0, 1.0)
            rows.append(row)
        return rows

    def compare(self, criterion: str) -> list[Row]:
        """Store the designs of one of the paper's box plots."""
        ours = [
            Contestant(f"{criterion}, {METHOD_NAMES[method]}", "result", self._best(criterion, method))
            for method in (DEFAULT, GA)
        ]
        unwanted = "random-re" if criterion == MAXIMIN else "random-phi"
        baselines = [each for each in self._baselines if each.kind != unwanted]
        study = study_of(self._scale.job(self._case, criterion))
        comparison = score_candidates(study, ours + baselines, self._optima[PAPER_RHO])
        save_comparison(comparison_path(self._out, self._case, criterion), comparison)
        return [
            {"case": self._case, "criterion": criterion, "design": entry.name, "kind": entry.kind}
            | {"min_phi": entry.min_phi, "min_re": entry.min_re}
            for entry in comparison.entries
        ]

    def robustness(self) -> list[Row]:
        rows = []
        for criterion in CRITERIA:
            for rho in OTHER_RHOS:
                row: Row = {"criterion": criterion, "rho": rho[0], "paper": published.ROBUSTNESS[criterion, rho[0]]}
                for method in METHODS:
                    assumed, matched = (self._best(criterion, method, each) for each in (PAPER_RHO, rho))
                    row[method] = self._score(assumed, criterion, rho) / self._score(matched, criterion, rho)
                rows.append(row)
        return rows

    def rho_range(self) -> list[Row]:
        rows = []
        for criterion in CRITERIA:
            narrow, wide = (self._best(criterion, DEFAULT, rho) for rho in (PAPER_RHO, WIDE_RHO))
            for rho in (*sorted([PAPER_RHO, *OTHER_RHOS]), WIDE_RHO):
                before, after = (self._score(design, criterion, rho) for design in (narrow, wide))
                row = {"criterion": criterion, "judged_at_rho": describe_rho(rho)}
                rows.append(row | {"designed_for_0.3": before, "designed_for_range": after, "gain": after / before - 1})
        return rows

    def weak_tables(self) -> list[Row]:
        """The same two designs against tables of different strength, none of which they may improve."""
        layout, final = self._optima[PAPER_RHO]
        weak = zip(self._scale.weak_generations, work.weak_tables(self._out, self._scale, self._case), strict=True)
        tables = {f"GA, {generations} generations a point": values for generations, values in weak}
        designs, rows = {method: self._best(EFFICIENT, method) for method in METHODS}, []
        for name, values in (tables | {"final": final.values}).items():
            objective = efficiency_objective(layout, replace(final, values=values))
            row = {"case": self._case, "table": name, "mean_share_of_final": float((values / final.values).mean())}
            rows.append(row | {f"min_re_{method}": objective.value(design) for method, design in designs.items()})
        return rows
