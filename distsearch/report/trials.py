"""Trial designs, for the page: a task's trials, runs and rules in words."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

from distsearch.fmri.designs.ordering import Ordering, Pin
from distsearch.fmri.designs.trials.pauses import PER_SECOND, PausePool, ResponseTime
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.designs.trials.task import Group, Step, Task
from distsearch.report.data import Pauses, ReportData
from distsearch.statistics import baselines, diagnostics
from distsearch.statistics.gain import Standings
from distsearch.wording import counted, listing, span

MOST_LISTED = 8  # values of a pool


class TrialReportData(ReportData):
    noun = "regressor"
    template = "trials.html.j2"
    designs: TrialSpace

    def overview(self) -> str:
        task = self.designs.task
        return f"The design has {_runs(task)}, of {counted(len(task.kinds), 'kind')}, with a TR of {task.tr:g} s."

    def timing(self) -> str:
        return _timing(self.designs.task)

    def constraints(self) -> list[str]:
        return _rules(self.designs.task)

    def baselines(self, standings: Standings) -> dict[str, tuple[str, str]]:
        pauses = "the stated pauses"
        if "shuffle" in standings.baselines:
            pauses += ", or exponential ones where the search chooses them,"
        return {
            "typical": self._typical(standings, f"the trials and {pauses} in a random order that keeps the rules"),
            "random-phi": (
                f"Best of {baselines.affordable(baselines.BEST_OF, self.designs.task.trials):,} random",
                "The best random design is picked by precision alone, as labs do, however predictable it is.",
            ),
            "shuffle": (
                "Shuffle of this design",
                f"The shuffle is the median of {standings.gain['random_designs']} with this design's own pauses.",
            ),
        }

    def pauses(self) -> list[Pauses]:
        task = self.designs.task
        found = []
        for index, pool in enumerate(task.pools):
            if pool.varies and len(own := self.designs.genomes.pool_in(self.designs.genes(self.design), index)):
                usual = np.concatenate([run[index] for run in task.pauses]) / PER_SECOND
                found.append(Pauses(pool.name, own / PER_SECOND, usual if pool.is_free else None))
        return found

    def facts(self, standings: Standings, worst: np.ndarray) -> dict[str, Any]:
        first = self.designs.events(self.design)[0]
        notes = {
            "A pale mark may or may not happen.": first.uncertainty,
            "A modulator's bars show its weights.": (first.weights != 1).any(),
            "The pace is one of those drawn.": self.designs.task.is_self_paced,
        }
        return {
            "sequence_note": " ".join(note for note, applies in notes.items() if applies),
            "gain_parts": _gain_parts(standings),
            "realised": diagnostics.realised_spread(self.designs, self.study.space, self.design, worst),
            "runs": self.designs.planned(self.design),
        }


def _gain_parts(standings: Standings) -> str:
    if "shuffle" not in standings.baselines:
        return "The job states its pauses, so all of the gain is from the order of the trials and pauses."
    design, usual, _, shuffle = standings.precisions
    if not (usual and shuffle):
        return "A typical random order cannot estimate every regressor, so the gain cannot be split."
    return (
        f"The pool of pauses that the search chose multiplies the usual worst-case precision by "
        f"{shuffle / usual:.2f}, and the order of the trials and pauses by a further {design / shuffle:.2f}."
    )


def _runs(task: Task) -> str:
    """Such as "2 runs of 300 s and 40 trials each"."""
    seconds = np.round(task.seconds, 2)
    trials = task.ordering.counts.sum(axis=1)
    each = f"{span([seconds.min(), seconds.max()], ' s')} and {span([trials.min(), trials.max()])} trials"
    return f"{task.runs} runs of {each} each" if task.runs > 1 else f"one run of {each}"


def _timing(task: Task) -> str:
    scans = sum(task.scans(seconds) for seconds in task.seconds)
    rests = {"at the start": task.lead_in, "at the end": task.lead_out}
    leads = [f"{seconds:g} s of rest {side}" for side, seconds in rests.items() if seconds]
    opening = f"The task had {_runs(task)} ({counted(scans, 'scan')} in all, TR {task.tr:g} s)"
    sentences = [opening + (f", with {listing(leads)}." if leads else "."), *_blocks(task)]
    sentences += [sentence for group in task.groups for sentence in _group(task, group)]
    used = (pool for index, pool in enumerate(task.pools) if (task.step_pool == index).any())
    sentences += [f"{pool.name[0].upper()}{pool.name[1:]} was {_law(pool)}." for pool in used if _lasts(pool)]
    return " ".join(sentences)


def _blocks(task: Task) -> Iterator[str]:
    blocks = task.all_blocks
    if len(blocks) == task.runs and not any(block.cue or block.sustained for block in blocks):
        return
    sizes = [block.size for block in blocks]
    rests = [block.rest for run in task.blocks for block in run[1:]]
    apart = f", {span([min(rests), max(rests)], ' s')} apart" if any(rests) else ""
    yield f"In all there were {counted(len(blocks), 'block')} of {span([min(sizes), max(sizes)])} trials{apart}."
    if cues := {f"{block.cue} ({block.cue_seconds:g} s)": None for block in blocks if block.cue}:
        yield f"Blocks opened with an instruction, modelled as {listing(list(cues), 'or')}."
    if sustained := {block.sustained: None for block in blocks if block.sustained}:
        yield f"Sustained regressors spanned them ({', '.join(sustained)})."


def _group(task: Task, group: Group) -> Iterator[str]:
    kinds = [task.kinds[kind] for kind in group.kinds]
    names = [kind.name for kind in kinds]
    counts = task.ordering.counts.sum(axis=0)[list(group.kinds)].tolist()
    trials = listing([f"{counted(count, 'trial')} of {name}" for count, name in zip(counts, names, strict=True)])
    if len(names) > 1 and len(set(counts)) == 1:
        trials = f"{counted(counts[0], 'trial')} each of {listing(names)}"
    events = ", then ".join(_step(step, group) for step in kinds[0].steps)
    example = f"A trial of {names[0]}, for example," if len({kind.steps for kind in kinds}) > 1 else "Each"
    yield f"{'Over all runs there' if task.runs > 1 else 'There'} were {trials}. {example} consisted of {events}."
    if len(group.outcomes) > 1:
        chances = listing([f"{name} {chance:.3g}" for name, chance in group.outcomes.items()])
        yield f"Their outcomes were taken to be independent, with the chances {chances}."


def _step(step: Step, group: Group) -> str:
    law = step.duration
    if isinstance(law, ResponseTime):
        lasts = f"{'self-paced' if law.self_paced else 'until the response'}, {law.low:g} to {law.high:g} s"
        lasts += f" with a mean of {law.mean:g} s"
    else:
        lasts = f"{law:g} s" if law else "brief"
    modulated = f"; modulated by {listing(list(step.modulators))}" if step.modulators else ""
    cases = product(group.outcomes if step.name else (), (True, False))
    names = list(dict.fromkeys(step.regressor(*case) for case in cases)) or ["an unmodelled event"]
    return f"{listing(names, 'or')} ({lasts}{modulated})"


def _lasts(pool: PausePool) -> bool:
    return any(pool.listed) or not pool.listed


def _law(pool: PausePool) -> str:
    if not pool.varies:
        return f"{pool.listed[0]:g} s"
    if (values := sorted(set(pool.listed))) and len(values) <= MOST_LISTED:
        return f"{listing([f'{value:g}' for value in values], 'or')} s, from a list"
    if values:
        return f"{span([values[0], values[-1]], ' s')}, from a list"
    limits = span([pool.low, pool.high], " s")
    if pool.law == "uniform":
        return f"uniform from {limits}"
    return f"{'chosen by the search' if pool.is_free else 'exponential'} from {limits}, with a mean of {pool.mean:g} s"


def _rules(task: Task) -> list[str]:
    order = task.ordering
    singles = {most for family, most in order.repeats if len(family) == 1}
    repeats = [f"at most {counted(most, 'trial')} of {_kinds(order, each)} in a row" for each, most in order.repeats]
    if len(singles) == 1 and sorted(map(sorted, dict(order.repeats))) == [[kind] for kind in range(len(order.names))]:
        repeats = [f"at most {counted(singles.pop(), 'trial')} of one kind in a row"]
    phrases = [*repeats, *(_pin(order, pin) for pin in order.pins)]
    for first in sorted({first for first, _ in order.not_next}):
        barred = _kinds(order, (then for before, then in order.not_next if before == first))
        phrases.append(f"no {barred} straight after {order.names[first]}")
    if order.balance:
        phrases.append(
            f"balanced transitions between kinds over {'each' if order.balance == 'run' else 'the'} {order.balance}"
        )
    if order.switches is not None:
        phrases.append(f"{order.switches} {'switch' if order.switches == 1 else 'switches'} in each run")
    for rule in order.partners:
        lags = span(list(rule.lags))
        phrases.append(f"each {_kinds(order, rule.then)} {lags} trials after its own {_kinds(order, rule.first)}")
    if task.max_predictability is not None:
        phrases.append(f"a predictability of at most {task.max_predictability:g}")
    return phrases


def _kinds(order: Ordering, kinds: Iterable[int]) -> str:
    return listing([order.names[kind] for kind in sorted(kinds)], "or")


def _pin(order: Ordering, pin: Pin) -> str:
    index = pin.place
    trial = f"trial {index + 1}" if index >= 0 else f"trial {-index} from the end"
    trial = {0: "the first trial", -1: "the last trial"}.get(index, trial)
    barred = set(range(len(order.names))) - pin.allowed
    if 0 < len(barred) < len(pin.allowed):
        return f"no {_kinds(order, barred)} as {trial} of a run"
    return f"{_kinds(order, pin.allowed)} as {trial} of a run"
