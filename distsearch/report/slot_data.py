"""Slot designs, for the page."""

import numpy as np

from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.designs.slots.traditional import block_design
from distsearch.formats.job.study.study import Study
from distsearch.report.data import Baseline, Order, Pauses, ReportData
from distsearch.statistics.gain import SEED
from distsearch.wording import counted, listing


class SlotReportData(ReportData):
    noun, template = "condition", "slots.html.j2"

    def __init__(self, study: Study, design: np.ndarray) -> None:
        super().__init__(study, design)
        assert isinstance(study.designs, SlotSpace)
        self._members, self._experiment = study.designs.members, study.designs.model.experiment

    def overview(self) -> str:
        experiment, trials = self._experiment, int(np.count_nonzero(self.design))
        return (
            f"The design has {counted(trials, 'trial')} in a run of {experiment.seconds:g} s, "
            f"on {counted(experiment.slots, 'slot')} {experiment.isi:g} s apart, with a TR of {experiment.tr:g} s."
        ) + f" The {experiment.runs} runs show the same sequence." * (experiment.runs > 1)

    def timing(self) -> str:
        experiment = self._experiment
        trials = [
            f"{counted(int((self.design == label).sum()), 'trial')} of {name}" + (f" ({lasts:g} s each)" * bool(lasts))
            for label, (name, lasts) in enumerate(zip(experiment.conditions, experiment.durations, strict=True), 1)
        ]
        text = (
            f"{'The' if experiment.runs == 1 else 'Each'} run lasted {experiment.seconds:g} s "
            f"({counted(experiment.scans, 'scan')}, TR {experiment.tr:g} s) and held {listing(trials)}, with onsets on "
            f"a grid of {counted(experiment.slots, 'slot')} {experiment.isi:g} s apart"
        )
        rests = {"before": experiment.lead_in, "after": experiment.lead_out}
        if leads := [f"{seconds:g} s of rest {side}" for side, seconds in rests.items() if seconds]:
            text += f" ({listing(leads)} the grid)"
        shifts = f" shifted by {listing([f'{x:g}' for x in experiment.run_offsets])} s" * any(experiment.run_offsets)
        if experiment.runs > 1:
            return f"{text}. The {experiment.runs} runs used the same sequence{shifts and ',' + shifts}."
        return f"{text}. The onsets were{shifts}." if shifts else f"{text}."

    def constraints(self) -> list[str]:
        given = self.study.job.constraints
        phrases = [
            given.counts and "fixed trial counts",
            given.max_repeats and f"at most {counted(given.max_repeats, 'trial')} of one condition in a row",
            given.min_gap and f"at least {given.min_gap:g} s from one onset to the next",
            given.max_gap and f"at most {given.max_gap:g} s from one onset to the next",
            any(self._experiment.durations) and not given.allow_overlap and "no overlap between stimuli",
            given.not_first and f"no first trial of {listing(given.not_first, 'or')}",
            given.not_last and f"no last trial of {listing(given.not_last, 'or')}",
        ]
        return [phrase for phrase in phrases if isinstance(phrase, str)]

    def trials(self, design: np.ndarray) -> int:
        return self._experiment.runs * int(np.count_nonzero(design))

    def usual_practice(self) -> str:
        drawn = "rest or a condition drawn at random for each slot"
        if self._members.rules.fixed_counts:
            drawn = "the trials in random order and the spare time spread at random"
        return drawn + ", adjusted to keep the constraints" * bool(self.constraints())

    def rivals(self) -> list[Baseline]:
        experiment, size = self._experiment, self._members.usual_block_size
        block = self._members.block(size, np.random.default_rng(SEED))
        plain = np.array_equal(block, block_design(experiment.types, experiment.slots, size))
        rest = f"{counted(size, 'slot')} of rest" if plain else "a rest"
        definition = (
            f"The block design repeats {rest} and then "
            f"{counted(size, 'trial')}{' of each condition in turn' * (experiment.types > 1)}"
            f"{', with its spacing, order or counts altered to keep the constraints' * (not plain)}. "
            "Other block lengths may do better."
        )
        return [Baseline("Block design", block, definition)]

    def order(self, design: np.ndarray) -> Order:
        """One run, as the others repeat it. A pause is the empty time since the trial before."""
        run = self._experiment.events(design)[0]
        return [run.labels - 1], [run.onsets - np.concatenate([run.onsets[:1], (run.onsets + run.durations)[:-1]])]

    def pauses(self) -> list[Pauses]:
        gaps = self._experiment.isi * np.diff(np.flatnonzero(self.design))
        return [Pauses("the time from one onset to the next", gaps)] if len(set(gaps)) > 1 else []

    def shuffles(self, count: int) -> list[Order]:
        rng = np.random.default_rng(SEED)
        if self._members.rules.fixed_counts:
            return [self.order(self._members.random(rng)) for _ in range(count)]
        (kinds,), (pauses,) = self.order(self.design)
        return [([rng.permutation(kinds)], [rng.permutation(pauses)]) for _ in range(count)]
