"""The runs that reproduce Kao et al. (2013), and their budgets."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distsearch.evaluation.baselines import LINEAR_GENERATIONS
from distsearch.job.read import load_job
from distsearch.job.schema.common import Job

MAXIMIN, EFFICIENT = CRITERIA = "maximin", "maximin-efficient"
GA, DEFAULT = METHODS = "ga", "memetic"
EXAMPLE = "two-run"

Rho = tuple[float, float]
PAPER_RHO, WIDE_RHO = (0.3, 0.3), (0.0, 0.5)
OTHER_RHOS = (0.0, 0.0), (0.5, 0.5)


@dataclass(frozen=True)
class Scale:
    """How much work is done. The defaults are the paper's cases and the product's own stopping rules."""

    name: str = "full"
    slots: tuple[int, ...] = (255, 242, 255)  # for Q = 1, 2, ...
    seeds: int = 10
    example_seeds: int = 3
    generations: dict[str, int] = field(default_factory=dict)  # by method
    hrf: dict[str, list[float]] = field(default_factory=dict)
    optima: dict[str, float] = field(default_factory=dict)
    random: int = 100
    linear_generations: int = LINEAR_GENERATIONS
    weak_generations: tuple[int, ...] = (5, 20)  # of the GA, at each point of the weak tables
    bound: bool = True

    @property
    def cases(self) -> list[str]:
        return [f"q{types}" for types in range(1, len(self.slots) + 1)]

    def job(self, case: str, criterion: str = EFFICIENT, rho: Rho = PAPER_RHO, **search: Any) -> Job:
        if case == EXAMPLE:
            experiment = {"conditions": 1, "slots": 132, "isi": 2.5, "tr": 2.5, "run_offsets": [0.0, -1.25]}
        else:
            types = self.cases.index(case) + 1
            experiment = {"conditions": types, "slots": self.slots[types - 1], "isi": 4.0, "tr": 2.0}
        sections = {"experiment": experiment, "noise": {"rho": rho}, "hrf": self.hrf, "optima": self.optima}
        return load_job(sections | {"objective": {"criterion": criterion}, "search": search})


FULL = Scale()
QUICK = Scale(
    "quick",
    seeds=2,
    example_seeds=1,
    generations={GA: 150, DEFAULT: 3},
    optima={"shape_step": 0.5, "angle_step": 0.2, "rho_step": 0.3},
    linear_generations=2,
    bound=False,
)


@dataclass(frozen=True)
class Search:
    """One run, on one island in one process."""

    case: str
    criterion: str
    method: str
    strategy: str
    seed: int
    rho: Rho = PAPER_RHO
    bound: bool = False  # such a run is there for its bound, and counts in no statistics

    def job(self, scale: Scale) -> Job:
        keys = {"method": self.method, "strategy": self.strategy, "seed": self.seed, "bound": self.bound}
        generations = scale.generations.get(self.method)
        return scale.job(self.case, self.criterion, self.rho, islands=1, generations=generations, **keys)

    def folder(self, out: Path) -> Path:
        rho = "" if self.rho == PAPER_RHO else f"-rho-{describe_rho(self.rho).replace(' ', '-')}"
        last = "bound" if self.bound else f"seed-{self.seed:02}"
        return out / "runs" / f"{self.case}{rho}" / f"{self.criterion}-{self.method}-{self.strategy}" / last


def describe_rho(rho: Rho) -> str:
    return f"{rho[0]:g}" if rho[0] == rho[1] else f"{rho[0]:g} to {rho[1]:g}"


def strategies(case: str, method: str) -> list[str]:
    """The paper's Strategies 1 and 2 are "reduced" and "cyclic". One condition leaves nothing to reduce."""
    if case in ("q1", EXAMPLE):
        return ["full"]
    return ["reduced", "cyclic", "full"] if method == DEFAULT else ["reduced", "cyclic"]


def searches(scale: Scale) -> list[Search]:
    """The longest first, so that the workers end together."""
    planned = []
    for case in reversed(scale.cases):
        for criterion in CRITERIA:
            if scale.bound:
                planned.append(Search(case, criterion, DEFAULT, "full", 1, bound=True))
            planned += [
                Search(case, criterion, method, strategy, seed)
                for method in METHODS
                for strategy in strategies(case, method)
                for seed in range(1, scale.seeds + 1)
            ]
    return planned + [
        Search(EXAMPLE, criterion, method, "full", seed, rho)
        for rho in (WIDE_RHO, PAPER_RHO, *OTHER_RHOS)
        for criterion in CRITERIA
        for method in ([DEFAULT] if rho == WIDE_RHO else METHODS)
        for seed in range(1, scale.example_seeds + 1)
    ]
