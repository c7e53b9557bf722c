"""Slots as a design space."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.event_patterns import predictability_of_events
from distsearch.fmri.designs.keys import model_fields, model_from_fields, plain_numbers
from distsearch.fmri.designs.ordering import Pin, Rule
from distsearch.fmri.designs.pattern_statistics import REVISION, WITHOUT_VIEWS
from distsearch.fmri.designs.rules.places import MaxRepeats, Pins
from distsearch.fmri.designs.slots.active import OneScenarioSet
from distsearch.fmri.designs.slots.annealing import CoolingSchedule, SlotAnnealer
from distsearch.fmri.designs.slots.constraints import Constraints
from distsearch.fmri.designs.slots.design_class import BLOCK_SIZES, DesignClass
from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel
from distsearch.fmri.designs.slots.problem import NonlinearProblem, default_patience
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.designs.space import DesignSpace, TrialOrder
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import (
    COARSE_SHAPE_STEP,
    FINE_SHAPE_STEP,
    MOST_TYPES_ON_FINE_SEARCH,
    Grid,
    ParameterSpace,
    hemisphere_with_corners,
    search_angle_step,
)
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import Examination, examine
from distsearch.search import MEMETIC, Breeding, Stopping

TABLE_EFFORT = 15


@dataclass(frozen=True)
class SlotSpace(DesignSpace):
    """Labelled slots. With `cyclic`, the search keeps to the paper's cyclic class; its table of optima does not."""

    model: SlotModel
    constraints: Constraints = field(default_factory=Constraints)
    cyclic: bool = False

    format_version = 1
    suffix = ".txt"
    name = "slots"
    units = "trial slots"
    too_small = "experiment.slots", "Add slots or lead_out, or loosen the constraints"
    neighbours_share_optima = True

    @cached_property
    def members(self) -> DesignClass:
        return DesignClass(self.model.experiment, self.constraints)

    @cached_property
    def searched(self) -> DesignClass:
        return DesignClass(self.model.experiment, self.constraints, self.cyclic)

    @property
    def blank(self) -> np.ndarray:
        return np.zeros(self.model.experiment.slots, np.int8)

    @property
    def has_constraints(self) -> bool:
        return self.members.rules.any_apply

    def events(self, design: np.ndarray) -> list[Events]:
        return self.model.experiment.events(design)

    def random(self, rng: np.random.Generator) -> np.ndarray:
        return self.members.random(rng)

    def broken_by(self, design: np.ndarray) -> list[str]:
        return [f"constraints.{key}" for key in self.constraints.broken_by(self.events(design)[0])]

    def is_design(self, genes: np.ndarray) -> bool:
        return genes.shape == (self.members.slots,) and bool(np.isin(genes, range(self.members.alphabet)).all())

    def counts(self, design: np.ndarray) -> dict[str, int]:
        return self.model.experiment.counts(self.events(design)[0])

    def trial_count(self, design: np.ndarray) -> int:
        return self.model.experiment.runs * int(np.count_nonzero(design))

    def trial_order(self, design: np.ndarray) -> TrialOrder:
        """One run, as the others repeat it. A pause is the empty time since the trial before."""
        run = self.events(design)[0]
        return [run.labels - 1], [run.onsets - np.concatenate([run.onsets[:1], (run.onsets + run.durations)[:-1]])]

    def shuffled_order(self, design: np.ndarray, rng: np.random.Generator) -> TrialOrder:
        if self.members.rules.fixed_counts:
            return self.trial_order(self.random(rng))
        (kinds,), (pauses,) = self.trial_order(design)
        return [rng.permutation(kinds)], [rng.permutation(pauses)]

    def describe(self, design: np.ndarray) -> dict[str, Any]:
        return self.describe_events(self.events(design))

    def predictability(self, design: np.ndarray, revision: int) -> float | None:
        if not WITHOUT_VIEWS <= revision <= REVISION:
            return None
        return float(self.describe_events(self.events(design), revision)["predictability"])

    def describe_events(self, runs: list[Events], revision: int = REVISION) -> dict[str, Any]:
        """As `describe`, for events that need not lie on the slots."""
        experiment, rules = self.model.experiment, self.constraints
        ends = {("not_first", 0): rules.not_first, ("not_last", -1): rules.not_last}
        kinds = range(experiment.types)
        pins = [Pin(*end, frozenset(q for q in kinds if q + 1 not in barred)) for end, barred in ends.items() if barred]
        kept: list[Rule] = [Pins(tuple(pins))] if pins else []
        if rules.max_repeats:
            kept.append(MaxRepeats(tuple((frozenset([kind]), rules.max_repeats) for kind in kinds)))
        if all(np.array_equal(run.labels, runs[0].labels) for run in runs):  # one sequence, shown in every run
            runs = runs[:1]
        value, pattern = predictability_of_events(runs, experiment.conditions, kept, revision=revision)
        note = (
            f"A participant could guess what comes next: {pattern}. Nothing in a slot job keeps the order "
            "unpredictable. A trial job does: `distsearch init` writes one."
        )
        return {"counts": experiment.counts(runs[0]), "predictability": value, "notes": [note] if pattern else []}

    def text(self, design: np.ndarray) -> str:
        return " ".join(map(str, design)) + "\n"

    def difference(self, one: np.ndarray, other: np.ndarray) -> float:
        """Of the slots with a trial in either design, the share in which they differ."""
        return float(np.count_nonzero(one != other) / (np.count_nonzero(one | other) or 1))

    def examine(self, scorer: EventScorer, space: ParameterSpace) -> Examination:
        return examine(scorer, space)

    def scorer(self, grid: Grid) -> SlotScorer:
        return SlotScorer(self.model, grid)

    def worst_case(self, space: ParameterSpace, coarse: bool) -> Objective:
        types = self.model.regressors
        if space.shape_known:
            return self.ranking(space)
        thetas = hemisphere_with_corners(types, search_angle_step(types, coarse))
        grid = space.grid(COARSE_SHAPE_STEP if coarse else FINE_SHAPE_STEP, thetas)
        return Objective(self.scorer(grid), between=not coarse and types > MOST_TYPES_ON_FINE_SEARCH)

    def ranking(self, space: ParameterSpace) -> Objective:
        return Objective(self.scorer(space.fine_grid(self.model.regressors)))

    def problem(self, objective: Objective, hints: Sequence[np.ndarray] = ()) -> NonlinearProblem:
        return NonlinearProblem(objective, self.searched, hints)

    def memetic(self) -> tuple[Breeding, Stopping]:
        return MEMETIC, Stopping(patience=default_patience(self.model, self.members), tolerance=2e-4)

    def compile_moves(self) -> None:
        rng = np.random.default_rng(0)
        objective = Objective(TINY.scorer(Grid.at(np.array([0.3, 6.0, 0.0, 1.0]))))
        SlotAnnealer(objective, TINY.members).run(
            TINY.random(rng), CoolingSchedule(0.1, 0.01, effort=20, checks=1), rng
        )

    def compile_kernels(self) -> None:
        rng = np.random.default_rng(0)
        self.compile_moves()
        TINY.describe(TINY.random(rng))  # a run that is stopped has no time to compile this
        if self.has_constraints:
            for constraints in (Constraints(counts=(4,)), Constraints(min_gap=16.0)):
                SlotSpace(TINY.model, constraints).random(rng)

    def starting_designs(self) -> np.ndarray:
        """Blocks of many sizes: at theta = 0 and late peaks, annealing alone misses the long ones."""
        rng = np.random.default_rng(0)
        blocks = [self.members.block(size, rng) for size in (*BLOCK_SIZES, 7, 9, 14, 24)]
        return np.array(blocks + [self.random(rng) for _ in range(16)])

    def anneal_at(
        self, point: np.ndarray, start: np.ndarray, afresh: bool, rng: np.random.Generator
    ) -> tuple[float, np.ndarray]:
        hot = np.exp(rng.uniform(*np.log((0.025, 0.12) if afresh else (0.008, 0.05))))
        annealer = SlotAnnealer(Objective(self.scorer(Grid.at(point))), self.members, OneScenarioSet)
        # Short designs would get too few moves; and with one type, moves are cheap and there is little to share.
        effort = TABLE_EFFORT * max(64 / self.members.typical_trials, 3 if self.model.regressors == 1 else 1)
        found = annealer.run(start, CoolingSchedule(hot, cold=0.003, effort=effort, checks=1), rng)
        return found.value, found.design

    def relabel(self, designs: np.ndarray, orders: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.pad(orders + 1, ((0, 0), (1, 0))), designs.astype(int), axis=1)

    def expand(self, genome: np.ndarray) -> np.ndarray:
        return self.searched.expand(genome)

    def asymmetry(self) -> str | None:
        rules, contrasts = self.constraints.rules(self.model.experiment), self.model.contrast_matrix
        # A-optimality sees the contrasts through C'C; D-optimality, up to a factor, through their span.
        seen = (np.linalg.pinv(contrasts) if self.model.optimality == "D" else contrasts.T) @ contrasts
        seen = seen / np.abs(seen).max()
        by_type = {
            "experiment.durations": np.array(self.model.experiment.durations),
            "constraints.counts": rules.counts[1:],
            "constraints.not_first": rules.barred_first[1:].astype(int),
            "constraints.not_last": rules.barred_last[1:].astype(int),
        }
        for key, values in by_type.items():
            if np.ptp(values):
                return key
        parts = np.diag(seen), seen[~np.eye(len(seen), dtype=bool)]
        return "objective.contrasts" if any(part.size and np.ptp(part) > 1e-12 for part in parts) else None

    def key(self) -> str:
        model, experiment = self.model, self.model.experiment
        rules = self.constraints.rules(experiment)
        gaps = rules.shortest_gap[1:]
        constraints = Constraints(
            counts=self.constraints.counts,
            max_repeats=self.constraints.max_repeats,
            min_gap=round(int(gaps.min()) * experiment.isi, 9),
            max_gap=round(rules.longest_gap * experiment.isi, 9),
            allow_overlap=not np.ptp(gaps),
            not_first=tuple(sorted(set(self.constraints.not_first))),
            not_last=tuple(sorted(set(self.constraints.not_last))),
        )
        fields = {
            "slots": experiment.slots,
            "isi": float(experiment.isi),
            "tr": float(experiment.tr),
            "scans": experiment.scans,
            "first_onsets": sorted(plain_numbers(experiment.slot_onsets()[:, 0])),
            "durations": plain_numbers(experiment.durations),
            "cosines": model.drift.cosines(experiment.scans, experiment.tr),
            "constraints": asdict(constraints),
        }
        return json.dumps(fields | model_fields(model), sort_keys=True)

    @classmethod
    def from_key(cls, key: str) -> "SlotSpace":
        """A space with this key."""
        fields = json.loads(key)
        seconds = fields["scans"] * fields["tr"]
        experiment = Experiment(
            conditions=tuple(str(label + 1) for label in range(len(fields["durations"]))),
            slots=fields["slots"],
            isi=fields["isi"],
            tr=fields["tr"],
            durations=tuple(fields["durations"]),
            run_offsets=tuple(fields["first_onsets"]),
            lead_out=seconds - fields["slots"] * fields["isi"],
        )
        drift = Drift(fields["drift_order"], 2 * seconds / (fields["cosines"] + 0.5))
        limits: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in fields["constraints"].items()}
        return cls(model_from_fields(fields, experiment, drift), Constraints(**limits))


TINY = SlotSpace(Model(Experiment(("a",), slots=24, isi=8.0, tr=4.0, durations=(0.0,))))  # for JIT warm-up
