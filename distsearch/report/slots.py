"""Slot designs, for the page."""

import numpy as np

from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.report.data import Pauses, ReportData
from distsearch.wording import counted, listing


class SlotReportData(ReportData):
    template = "slots.html.j2"
    designs: SlotSpace

    def timing(self) -> str:
        experiment = self.designs.model.experiment
        trials = [
            f"{counted(count, 'trial')} of {name}" + (f" ({lasts:g} s each)" if lasts else "")
            for (name, count), lasts in zip(self.designs.counts(self.design).items(), experiment.durations, strict=True)
        ]
        text = (
            f"{'The' if experiment.runs == 1 else 'Each'} run lasted {experiment.seconds:g} s "
            f"({counted(experiment.scans, 'scan')}, TR {experiment.tr:g} s) and held {listing(trials)}, with onsets on "
            f"a grid of {counted(experiment.slots, 'slot')} {experiment.isi:g} s apart"
        )
        rests = {"before": experiment.lead_in, "after": experiment.lead_out}
        if leads := [f"{seconds:g} s of rest {side}" for side, seconds in rests.items() if seconds]:
            text += f" ({listing(leads)} the grid)"
        if experiment.runs > 1:
            text += f". The {experiment.runs} runs used the same sequence"
        if any(experiment.run_offsets):
            text += "," if experiment.runs > 1 else ". The onsets were"
            text += f" shifted by {listing([f'{x:g}' for x in experiment.run_offsets])} s"
        return f"{text}."

    def constraints(self) -> list[str]:
        given = self.study.job.constraints
        phrases = [
            given.counts and "fixed trial counts",
            given.max_repeats and f"at most {counted(given.max_repeats, 'trial')} of one condition in a row",
            given.min_gap and f"at least {given.min_gap:g} s from one onset to the next",
            given.max_gap and f"at most {given.max_gap:g} s from one onset to the next",
            any(self.designs.model.experiment.durations) and not given.allow_overlap and "no overlap between stimuli",
            given.not_first and f"no first trial of {listing(given.not_first, 'or')}",
            given.not_last and f"no last trial of {listing(given.not_last, 'or')}",
        ]
        return [phrase for phrase in phrases if isinstance(phrase, str)]

    def pauses(self) -> list[Pauses]:
        gaps = self.designs.model.experiment.isi * np.diff(np.flatnonzero(self.design))
        return [Pauses("the time from one onset to the next", gaps)] if len(set(gaps)) > 1 else []
