"""What an order that cannot be guessed costs: precision against `max_predictability`."""

from collections.abc import Sequence
from pathlib import Path
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.benchmark.common import changed, two_workers
from analysis.benchmark.entrants import SCORE_COLUMNS, Scores, compile_search, scores_of, searched, trials_of
from analysis.output import markdown_table
from distsearch.fmri.designs.trials.plan import PlannedRun
from distsearch.formats.job_study import Study, study_of
from distsearch.report.style import GREY, PALETTE, colour_of, new_figure, open_frame, save_figure

TASKS = ("go-nogo", "four-conditions")
LIMITS = (0, 1, 3, 10, 30, "none")
SHUFFLES = 60
SHOWN_TRIALS, SHOWN_SECONDS = 48, 160


class Curve(NamedTuple):
    """One task at each of the limits."""

    name: str
    kinds: tuple[str, ...]
    scores: list[Scores]
    runs: list[PlannedRun]  # each design's first
    shuffled: float  # the median min Phi of shuffles with the pauses of the design at the first limit


def curve_of(name: str, study: Study, designs: list[np.ndarray]) -> Curve:
    trials, rng = trials_of(study), np.random.default_rng(0)
    ranking = trials.ranking(study.space)
    shuffled = np.median([ranking.value(trials.random(rng, designs[0])) for _ in range(SHUFFLES)])
    scores, runs = [scores_of(study, each) for each in designs], [trials.planned(each)[0] for each in designs]
    return Curve(name, trials.task.ordering.names, scores, runs, float(shuffled))


def _draw_precision(axes: Axes, curve: Curve) -> None:
    values = np.array([each.min_phi for each in curve.scores])
    axes.plot(values, "o-", color=PALETTE[0], label="default search")
    axes.axhline(curve.shuffled, color=GREY, linestyle=":", label="median shuffle")
    for at, value in enumerate(values[1:], 1):
        gain = f"{value / values[0] - 1:+z.0%}"
        axes.annotate(gain, (at, value), (-3, 7), textcoords="offset points", ha="center", size="small", color=GREY)
    axes.set_xticks(range(len(LIMITS)), map(str, LIMITS))
    axes.set(title=curve.name, xlabel="max_predictability", ylim=(0, 1.15 * values.max()))
    axes.legend(loc="lower right", frameon=False)


def _draw_orders(axes: Axes, curve: Curve) -> None:
    for kind, name in enumerate(curve.kinds):
        for row, run in enumerate(curve.runs):
            events = [event for trial in run.trials if trial.name == name for event in trial.events]
            spans = [(event.onset, event.duration) for event in events]
            axes.broken_barh(spans, (row - 0.35, 0.7), color=colour_of(kind), lw=0, label=None if row else name)
    axes.set_yticks(range(len(LIMITS)), map(str, LIMITS))
    axes.set(xlim=(0, SHOWN_SECONDS), xlabel="seconds from the start of the run")
    axes.invert_yaxis()
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=len(curve.kinds), frameon=False, handlelength=1)


def draw(curves: list[Curve]) -> Figure:
    figure = new_figure(10, 5.8)
    panels = figure.subplots(2, len(curves), squeeze=False, height_ratios=[5, 4])
    for (upper, lower), curve in zip(panels.T, curves, strict=True):
        _draw_precision(upper, curve)
        _draw_orders(lower, curve)
    for axes in panels.flat:
        open_frame(axes)
    panels[0, 0].set_ylabel("worst-case precision (min Phi)")
    panels[1, 0].set_ylabel("max_predictability")
    return figure


def table(curve: Curve) -> str:
    letters, rows = dict(zip(curve.kinds, ascii_uppercase, strict=False)), []
    for limit, scores, run in zip(LIMITS, curve.scores, curve.runs, strict=True):
        order = "".join(letters[trial.name] for trial in run.trials[:SHOWN_TRIALS])
        rows.append([str(limit), *scores.cells(), f"{scores.min_phi / curve.scores[0].min_phi - 1:+.1%}", f"`{order}`"])
    key = ", ".join(f"{letter} is {name}" for name, letter in letters.items())
    header = ["limit", *SCORE_COLUMNS, "gain in min Phi", "the first trials"]
    shuffles = f"The median of {SHUFFLES} shuffles with the first design's pauses has {curve.shuffled:#.4g}."
    return f"`{curve.name}`: {key}. {shuffles}\n\n{markdown_table(header, rows)}"


def measure(folder: Path, names: Sequence[str]) -> str:
    compile_search(folder)
    with two_workers() as pool:
        found = {
            name: [
                pool.submit(
                    searched,
                    changed(f"tasks/{name}", constraints={"max_predictability": limit}),
                    folder / f"{name}-{limit}",
                )
                for limit in LIMITS
            ]
            for name in names
        }
    curves = [
        curve_of(name, study_of(changed(f"tasks/{name}")), [each.result().design for each in searches])
        for name, searches in found.items()
    ]
    save_figure(draw(curves), folder / "price")
    return "\n\n".join(map(table, curves))
