"""Hard constraints as a lab states them, and whether they can be met."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.kernels.slots.rules import Rules, can_finish
from distsearch.fmri.model.events import TIME_SLACK, Events


@dataclass(frozen=True)
class Constraints:
    """Gaps are seconds from one onset to the next. Barred conditions are labels, 1..Q."""

    counts: tuple[int, ...] | None = None
    max_repeats: int | None = None
    min_gap: float = 0.0
    max_gap: float | None = None
    allow_overlap: bool = False
    not_first: tuple[int, ...] = ()
    not_last: tuple[int, ...] = ()

    def rules(self, experiment: Experiment) -> Rules:
        """The constraints in slots."""
        isi, slots, labels = experiment.isi, experiment.slots, np.arange(experiment.types + 1)
        seconds = [max(self.min_gap, 0 if self.allow_overlap else d) for d in experiment.durations]
        shortest = np.array([1] + [max(math.ceil((gap - TIME_SLACK) / isi), 1) for gap in seconds])
        longest = slots if self.max_gap is None else min(int((self.max_gap + TIME_SLACK) / isi), slots)
        limited = self.counts or self.max_repeats or self.not_first or self.not_last
        return Rules(
            any_apply=bool(limited or shortest.max() > 1 or longest < slots),
            fixed_counts=self.counts is not None,
            counts=np.array([0, *(self.counts or [0] * experiment.types)]),
            shortest_gap=shortest,
            longest_gap=longest,
            most_repeats=self.max_repeats or 0,
            barred_first=np.isin(labels, self.not_first),
            barred_last=np.isin(labels, self.not_last),
        )

    def broken_by(self, run: Events) -> list[str]:
        """The keys of the constraints that a run's trials break. They need not lie on slots."""
        gaps, labels = np.diff(run.onsets), run.labels.tolist()
        slack = 1e-6
        streaks = [len(list(streak)) for _, streak in groupby(labels)]
        broken = {
            "counts": self.counts and any(labels.count(q) != n for q, n in enumerate(self.counts, 1)),
            "max_repeats": self.max_repeats and max(streaks, default=0) > self.max_repeats,
            "min_gap": (gaps < self.min_gap - slack).any(),
            "max_gap": self.max_gap is not None and (gaps > self.max_gap + slack).any(),
            "allow_overlap": not self.allow_overlap and (gaps < run.durations[:-1] - slack).any(),
            "not_first": labels and labels[0] in self.not_first,
            "not_last": labels and labels[-1] in self.not_last,
        }
        return [key for key, is_broken in broken.items() if is_broken]


def _slots_needed(rules: Rules, last: int) -> int:
    return int(rules.counts @ rules.shortest_gap - rules.shortest_gap[last] + 1)


def _orderable_endings(rules: Rules) -> list[int]:
    labels = np.arange(len(rules.counts))
    firsts = [q for q in labels[1:] if not rules.barred_first[q]]
    return [
        int(last)
        for last in labels[1:][~rules.barred_last[1:]]
        # Plain Python, so that impossible constraints are refused without waiting for the compiler.
        if any(can_finish.py_func(rules.counts - (labels == q), q, 1, last, rules.most_repeats) for q in firsts)
    ]


def possible_endings(rules: Rules, slots: int) -> list[int]:
    """With fixed counts, the labels on which some valid design ends."""
    return [last for last in _orderable_endings(rules) if _slots_needed(rules, last) <= slots]


def check_feasible(constraints: Constraints, experiment: Experiment) -> None:
    """Refuse constraints that no useful design meets, with the arithmetic."""
    rules, isi = constraints.rules(experiment), experiment.isi
    for key in ("not_first", "not_last"):
        if len(set(getattr(constraints, key))) == experiment.types:
            raise InputError(f"constraints.{key}: every condition is barred; leave at least one")
    widest = int(rules.shortest_gap.max())
    if constraints.max_gap is not None and widest > rules.longest_gap < experiment.slots:
        raise InputError(
            f"constraints.max_gap: onsets lie on slots {isi:g} s apart, and min_gap and the durations keep "
            f"them at least {widest} x {isi:g} = {widest * isi:g} s apart, which is more than max_gap = "
            f"{constraints.max_gap:g} s. Raise max_gap, or lower min_gap, the durations or isi"
        )
    if constraints.counts:
        _check_counts(rules, experiment)
    elif constraints.max_repeats and experiment.types == 1:
        raise InputError(
            f"constraints.max_repeats: rests do not end a streak, so one condition could have only "
            f"{constraints.max_repeats} trials in all. Remove max_repeats, or use min_gap to space trials"
        )
    elif (needed := int(rules.shortest_gap[1:].sum()) - widest + 1) > experiment.slots:
        raise InputError(
            f"constraints.min_gap: one trial of each condition needs {needed} slots with these gaps and "
            f"durations, and there are {experiment.slots}. Add slots, or shorten min_gap or the durations"
        )


def _check_counts(rules: Rules, experiment: Experiment) -> None:
    total, most = int(rules.counts.sum()), rules.most_repeats
    for name, count in zip(experiment.conditions, rules.counts[1:], strict=True):
        if most and count > most * (total - count + 1):
            others = total - count
            raise InputError(
                f"constraints.max_repeats: {others} other trials cut {name!r} into at most {others + 1} "
                f"streaks of {most}, room for {most * (others + 1)} of its {count} trials. Raise "
                "max_repeats, or even out the counts"
            )
    endings = _orderable_endings(rules)
    if not endings:
        raise InputError(
            f"constraints.not_first and not_last: with counts {rules.counts[1:].tolist()}"
            f"{f' and at most {most} in a row' if most else ''}, every order of the {total} trials starts or "
            "ends on a barred condition. Bar fewer conditions, or raise max_repeats"
        )
    needed = min(_slots_needed(rules, last) for last in endings)
    if needed > experiment.slots:
        longest = max(experiment.durations)
        terms = " + ".join(f"{n} x {gap}" for n, gap in zip(rules.counts[1:], rules.shortest_gap[1:], strict=True))
        message = (
            f"constraints.counts: {total} trials with their shortest gaps take {terms} slots; less the last "
            f"gap that is {needed} slots ({needed * experiment.isi:g} s), and there are {experiment.slots} "
            f"({experiment.slots * experiment.isi:g} s). Lower the counts, min_gap or durations, or add slots"
        )
        if longest > experiment.isi:
            message += (
                f". Note that isi runs from onset to onset and is not the pause: stimuli of {longest:g} s with pauses "
                f"of {experiment.isi:g} s have isi = {longest + experiment.isi:g}. In a trial job, iti is the pause"
            )
        raise InputError(message)
