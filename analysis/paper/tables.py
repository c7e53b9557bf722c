"""The findings as the paper's tables, and as Markdown beside the paper's own numbers."""

import math

import numpy as np

from analysis.aggregate import statistics
from analysis.output import markdown_table
from analysis.paper import published
from analysis.paper.plan import CRITERIA, DEFAULT, EFFICIENT, EXAMPLE, GA, MAXIMIN, METHODS, Scale, strategies
from analysis.paper.scoring import MEASURE, METHOD_NAMES, PaperResults
from distsearch.store.csv_table import Row

_DECIMALS = {MAXIMIN: 2, EFFICIENT: 3}
_STRATEGIES = {"reduced": "1 (reduced)", "cyclic": "2 (cyclic)", "full": "full"}
_MEASURES = {MAXIMIN: "min Phi_A", EFFICIENT: "min-RE"}


def _where(rows: list[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def seed_table(runs: list[Row], scale: Scale, criterion: str) -> list[Row]:
    """Table 1 or 2: for each case and strategy, the paper's row and then one for each of our methods."""
    rows = []
    for case in scale.cases:
        for strategy in strategies(case, DEFAULT):
            key, cell = (criterion, case, strategy), {"case": case, "strategy": strategy}
            if key in published.TABLES:
                best, mean, error, minutes = published.TABLES[key]
                metrics = {"seeds": 10, "max": best, "mean": mean, "std_err": error, "min": None}
                rest = {"least_min_rg": published.LEAST_RG.get(key), "mean_seconds": round(60 * minutes, 1)}
                rows.append(cell | {"source": "paper"} | metrics | rest)
            for method in METHODS:
                if found := _where(runs, **cell, criterion=criterion, method=method, bound=False):
                    metrics = {"seeds": len(found)} | statistics([run[MEASURE[criterion]] for run in found])
                    least = None if strategy == "full" else min(run["min_rg"] for run in found)
                    rest = {"least_min_rg": least, "mean_seconds": float(np.mean([run["seconds"] for run in found]))}
                    rows.append(cell | {"source": METHOD_NAMES[method]} | metrics | rest)
    return rows


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def _case(case: str) -> str:
    return case if case == EXAMPLE else f"Q = {case[1:]}"


def _seeds(rows: list[Row], criterion: str) -> str:
    digits = _DECIMALS[criterion]
    cells = [
        [_case(row["case"]), _STRATEGIES[row["strategy"]], "published" if row["source"] == "paper" else row["source"]]
        + [_number(row[key], f".{digits}f") for key in ("max", "mean")]
        + [_number(row["std_err"], f".{digits + (row['source'] != 'paper')}f")]
        + [_number(row["least_min_rg"], ".2%"), f"{row['mean_seconds']:,.1f}"]
        for row in rows
    ]
    return markdown_table(["Case", "Strategy", "Search", "Max", "Mean", "Std. err.", "Least min R_g", "Seconds"], cells)


def _bounds(runs: list[Row]) -> str:
    cells = []
    for proof in sorted(_where(runs, bound=True), key=lambda run: (run["criterion"], run["case"])):
        case, criterion, bound = proof["case"], proof["criterion"], proof["upper_bound"]
        if bound is not None:
            best = max(run[MEASURE[criterion]] for run in _where(runs, case=case, criterion=criterion, bound=False))
            # Rounded up, so that they stay true.
            limits = f"{math.ceil(bound * 1e4) / 1e4:.4f}", f"{math.ceil((1 - best / bound) * 1e4) / 1e4:.2%}"
            cells.append([_case(case), _MEASURES[criterion], f"{best:.4f}", *limits])
    return markdown_table(["Case", "Measure", "Our best", "Upper bound", "Gap"], cells) if cells else ""


def _worst_cases(baselines: list[Row], criterion: str, cases: list[str]) -> str:
    rows = [row for row in _where(baselines, criterion=criterion) if row["case"] in cases]
    value = {(row["design"], row["case"]): row[MEASURE[criterion]] for row in rows}
    cells = [
        [design, *(_number(value.get((design, case)), f".{_DECIMALS[criterion]}f") for case in cases)]
        for design in dict.fromkeys(row["design"] for row in rows)
    ]
    return markdown_table([_MEASURES[criterion], *map(_case, cases)], cells)


def _robustness(rows: list[Row]) -> str:
    cells = [
        [_MEASURES[row["criterion"]], f"{row['rho']:g}", *(f"{row[key]:.1%}" for key in ("paper", GA, DEFAULT))]
        for row in rows
    ]
    return markdown_table(["Measure", "True rho", "Published", "Paper's GA", "Default"], cells)


def _rho_range(rows: list[Row]) -> str:
    cells = [
        [_MEASURES[row["criterion"]], row["judged_at_rho"]]
        + [f"{row[key]:.{_DECIMALS[row['criterion']]}f}" for key in ("designed_for_0.3", "designed_for_range")]
        + [f"{row['gain']:+.1%}"]
        for row in rows
    ]
    return markdown_table(["Measure", "True rho", "Designed for 0.3", "Designed for 0 to 0.5", "Gain"], cells)


def _weak_tables(rows: list[Row]) -> str:
    cells = [
        [_case(row["case"]), row["table"], f"{row['mean_share_of_final']:.1%}"]
        + [f"{row[f'min_re_{method}']:.3f}" for method in METHODS]
        for row in rows
    ]
    header = ["Case", "Table of optima", "Mean share of the final table", "min-RE, GA's design", "min-RE, default's"]
    return markdown_table(header, cells)


def fragment(results: PaperResults, scale: Scale) -> str:
    """Markdown whose images lie in figures/ beside it."""
    runs, baselines = results.runs, results.baselines
    caution = "" if scale.name == "full" else " Its budgets and tables of optima are cut down: do not quote it."
    parts = [
        f"This is the {scale.name} reproduction, with {scale.seeds} seed(s) for each of our rows in Tables 1 and 2 and "
        f"{scale.example_seeds} for the example.{caution} Every search has one island in one process. Seconds are the "
        "mean for one search without its table of optima; the published ones are CPU time on the authors' machine.",
        "## Table 1: min Phi_A of maximin designs",
        _seeds(seed_table(runs, scale, MAXIMIN), MAXIMIN),
        "## Table 2: min-RE of maximin-efficient designs",
        "All our rows of a case are against one table of optima. The published rows are against the authors' own.",
        _seeds(seed_table(runs, scale, EFFICIENT), EFFICIENT),
        *(["## Distance from the best possible design", bounds] if (bounds := _bounds(runs)) else []),
        "## min-RE depends on the table of optima",
        "The two designs of each case stay the same; only the denominators change.",
        _weak_tables(results.weak_tables),
        "## Figure 1: response shapes",
        "![Responses by time to peak and time to onset](figures/figure1.png)",
        "## Figure 2: Phi_A beside the traditional designs",
        "![Box plots of Phi_A](figures/figure2.png)",
        _worst_cases(baselines, MAXIMIN, scale.cases),
        "## Figure 3: RE beside the traditional designs",
        "![Box plots of RE](figures/figure3.png)",
        _worst_cases(baselines, EFFICIENT, scale.cases),
        "## Figure 4: the two-run example",
        "![Box plots of Phi_A and RE for the two-run example](figures/figure4.png)",
        *(_worst_cases(baselines, criterion, [EXAMPLE]) for criterion in CRITERIA),
        "### A design for rho = 0.3 when rho is something else",
        "Its worst case at the true rho, as a share of that of the design for the true rho.",
        _robustness(results.robustness),
        "### Designing for a range of rho",
        _rho_range(results.rho_range),
    ]
    return "\n\n".join(parts) + "\n"
