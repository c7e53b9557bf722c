"""Trial designs, for the page."""

from typing import Any

import numpy as np

from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.kernels.trials.event_table import PAUSES
from distsearch.formats.job.study.study import Study
from distsearch.report import trial_words
from distsearch.report.data import Baseline, Order, Pauses, ReportData
from distsearch.statistics import diagnostics
from distsearch.statistics.gain import SEED, RandomBaseline, best_of
from distsearch.wording import counted

MANY, DRAWS = 1000, 200  # random designs to take the best of, and participants to simulate; fewer for a large task
_ENOUGH_TRIALS = 400  # past which those numbers shrink


class TrialReportData(ReportData):
    noun, template = "regressor", "trials.html.j2"

    def __init__(self, study: Study, design: np.ndarray) -> None:
        super().__init__(study, design)
        assert isinstance(study.designs, TrialSpace)
        self._space, self.task = study.designs, study.designs.task
        self._chooses_pauses = any(pool.is_free for pool in self.task.pools)

    def overview(self) -> str:
        kinds = counted(len(self.task.kinds), "kind")
        return f"The design has {trial_words.runs_phrase(self.task)}, of {kinds}, with a TR of {self.task.tr:g} s."

    def timing(self) -> str:
        return trial_words.timing(self.task)

    def constraints(self) -> list[str]:
        return trial_words.rules(self.task)

    def trials(self, design: np.ndarray) -> int:
        return self.task.trials

    def usual_practice(self) -> str:
        pauses = "the stated pauses, or exponential ones where the search chooses them," * self._chooses_pauses
        return f"the trials and {pauses or 'the stated pauses'} in a random order that keeps the rules"

    def rivals(self) -> list[Baseline]:
        """The shuffle, if there is one, is last."""
        rng, count = np.random.default_rng(SEED), self._afforded(MANY)
        best = best_of((self._space.random(rng) for _ in range(count)), self._space.ranking(self.study.space))
        definition = "The best random design is picked by precision alone, as labs do, however predictable it is."
        rivals = [Baseline(f"Best of {count:,} random", best, definition)]
        if self._chooses_pauses:
            shuffles = RandomBaseline.drawn(self.study, lambda rng: self._space.random(rng, self.design))
            definition = f"The shuffle is the median of {len(shuffles.designs)} with this design's own pauses."
            rivals.append(Baseline("Shuffle of this design", shuffles.typical, definition))
        return rivals

    def order(self, design: np.ndarray) -> Order:
        genes, task = self._space.genes(design), self.task
        kinds, steps = self._space.orders(design), (task.step_pool >= 0).sum(axis=1)
        last = genes[np.arange(len(genes)), PAUSES + steps[np.concatenate(kinds)] - 1] / PER_SECOND
        return kinds, [np.append(np.median(last), last[span][:-1]) for span in task.spans]

    def shuffles(self, count: int) -> list[Order]:
        rng = np.random.default_rng(SEED)
        return [self.order(self._space.random(rng, self.design)) for _ in range(count)]

    def pauses(self) -> list[Pauses]:
        found, genes = [], self._space.genes(self.design)
        for index, pool in enumerate(self.task.pools):
            if pool.varies and len(own := self._space.genomes.pool_in(genes, index)):
                usual = np.concatenate([run[index] for run in self.task.pauses]) / PER_SECOND
                found.append(Pauses(pool.name, own / PER_SECOND, usual if pool.is_free else None))
        return found

    def facts(self, precisions: list[float], worst: np.ndarray) -> dict[str, Any]:
        first, rng = self._space.events(self.design)[0], np.random.default_rng(SEED)
        notes = ["A pale mark may or may not happen."] * bool(first.uncertainty)
        notes += ["A modulator's bars show its weights."] * bool((first.weights != 1).any())
        notes += ["The pace is one of those drawn."] * self.task.is_self_paced
        facts: dict[str, Any] = {"sequence_note": " ".join(notes), "gain_parts": self._gain_parts(precisions)}
        if self.task.is_self_paced or any(run.uncertainty for run in self._space.events(self.design)):
            draws = [self._space.drawn_events(self.design, rng) for _ in range(self._afforded(DRAWS))]
            values = diagnostics.realised(self.study.model, self.study.space, worst, draws)
            low, median, high = np.percentile(values, [5, 50, 95]).tolist()
            facts["realised"] = {"draws": len(draws), "low": low, "median": median, "high": high}
            facts["realised"]["singular"] = int((values == 0).sum())
        return facts | {"runs": self._space.planned(self.design)}

    def _afforded(self, count: int) -> int:
        return max(count // -(-self.task.trials // _ENOUGH_TRIALS), count // 10)

    def _gain_parts(self, precisions: list[float]) -> str:
        design, usual, shuffle = precisions[0], precisions[1], precisions[-1]
        if not self._chooses_pauses:
            return "The job states its pauses, so all of the gain is from the order of the trials and pauses."
        if not (usual and shuffle):
            return "A typical random order cannot estimate every regressor, so the gain cannot be split."
        return (
            f"The pool of pauses that the search chose multiplies the usual worst-case precision by "
            f"{shuffle / usual:.2f}, and the order of the trials and pauses by a further {design / shuffle:.2f}."
        )
