"""The order and colours of a task's regressors and kinds of trial, from its own events and factors."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

from distsearch.fmri.designs.trials.task import Task
from distsearch.report.style import GREY, colour_of, darker
from distsearch.report.task_words import Factors

_DARKEST = 0.55  # of the shades of one hue


@dataclass(frozen=True)
class Label:
    """How a regressor or a kind of trial is shown."""

    index: int  # among the job's, from 0
    name: str
    colour: str


def cells_of(task: Task, factors: list[Factors]) -> list[dict[str, str]]:
    """For each kind of trial, its level of each of its group's factors."""
    cells: list[dict[str, str]] = []
    for group, own in zip(task.groups, factors, strict=True):
        if own:
            cells += [dict(zip(own, levels, strict=True)) for levels in product(*own.values())]
        else:
            cells += [{} for _ in group.kinds]
    return cells


class TaskLabels:
    """A hue for each level of the first factor, or for each kind without factors; a shade for the other factors."""

    def __init__(self, task: Task, factors: list[Factors]) -> None:
        self._task = task
        cells = cells_of(task, factors)
        levels = [tuple(cell.values()) or (kind.name,) for cell, kind in zip(cells, task.kinds, strict=True)]
        self._hues = list(dict.fromkeys(each[0] for each in levels))
        self._levels = levels
        self.kinds = [Label(index, kind.name, self._colour({index})) for index, kind in enumerate(task.kinds)]

    def regressors(self) -> list[Label]:
        """Event by event, so that all cues come together; a modulator follows its event, and blocks come last."""
        task = self._task
        kinds_of: dict[str, set[int]] = defaultdict(set)
        for step_index, (index, kind) in product(range(task.step_pool.shape[1]), enumerate(task.kinds)):
            if step_index < len(kind.steps) and (step := kind.steps[step_index]).name:
                for case in product(task.groups[kind.group].outcomes, (True, False)):
                    for suffix in ("", *(f"_by_{modulator}" for modulator in step.modulators)):
                        kinds_of[step.regressor(*case) + suffix].add(index)
        labels = []
        spare = len(self._hues)
        for name in dict.fromkeys([*kinds_of, *task.conditions]):
            hues = {self._levels[kind][0] for kind in kinds_of[name]}
            if len(hues) == 1:
                colour = self._colour(kinds_of[name])
            elif len(kinds_of[name]) == len(task.kinds) < len(kinds_of):  # an event that all trials share
                colour = GREY
            else:
                colour = colour_of(spare)
                spare += 1
            labels.append(Label(task.conditions.index(name), name, colour))
        return labels

    def _colour(self, kinds: set[int]) -> str:
        """Of kinds that share their first level."""
        first = self._levels[min(kinds)]
        shades = [levels for levels in self._levels if levels[0] == first[0]]
        depth = _DARKEST * shades.index(first) / max(len(shades) - 1, 2)
        return darker(colour_of(self._hues.index(first[0])), depth)
