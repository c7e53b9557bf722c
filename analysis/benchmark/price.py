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
from distsearch.job.study.study import Study, study_of
from distsearch.report.style import GREY, colour_of, new_figure, open_frame, save_figure

TASKS = ("go-nogo", "four-conditions")
LIMITS = (0, 1, 3, 10, 30, "none")
SHUFFLES = 61  # odd, so that one of them is the median
SHOWN_TRIALS, SHOWN_SECONDS = 48, 160
DARK, LIGHT, PALE = "#222222", "#A6A6A6", "#DDDDDD"  # the colours are for the kinds of trial


class Curve(NamedTuple):
    """One task's rows: the median of shuffles that have the first limit's pauses, then a design for each limit."""

    name: str
    kinds: tuple[str, ...]
    scores: list[Scores]
    runs: list[PlannedRun]  # each design's first


def curve_of(name: str, study: Study, designs: list[np.ndarray]) -> Curve:
    trials, rng = trials_of(study), np.random.default_rng(0)
    shuffles = [trials.random(rng, designs[0]) for _ in range(SHUFFLES)]
    shuffles.sort(key=lambda each: scores_of(study, each).least_gain)
    rows = [shuffles[SHUFFLES // 2], *designs]
    scores, runs = [scores_of(study, each) for each in rows], [trials.planned(each)[0] for each in rows]
    return Curve(name, trials.task.ordering.names, scores, runs)


def _draw_orders(axes: Axes, curve: Curve) -> None:
    for kind, name in enumerate(curve.kinds):
        for row, run in enumerate(curve.runs):
            events = [event for trial in run.trials if trial.name == name for event in trial.events]
            spans = [(event.onset, event.duration) for event in events]
            axes.broken_barh(spans, (row - 0.36, 0.72), color=colour_of(kind), lw=0, label=None if row else name)
    labels = axes.set_yticks(range(len(curve.runs)), ["shuffled", "0 (default)", *map(str, LIMITS[1:])])
    labels[1].label1.set_fontweight("bold")
    axes.set(xlim=(0, SHOWN_SECONDS), ylim=(len(curve.runs) - 0.4, -0.6), ylabel="max_predictability")
    axes.set_title(curve.name, loc="left", weight="bold")
    style = {"frameon": False, "handlelength": 0.8, "handletextpad": 0.4, "columnspacing": 1.2, "borderpad": 0}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=len(curve.kinds), **style)


def _draw_precision(axes: Axes, curve: Curve) -> None:
    values = [each.least_gain for each in curve.scores]
    bars = axes.barh(range(len(values)), values, 0.72, color=[PALE, DARK, *[LIGHT] * len(LIMITS[1:])])
    gains = [f"{value - 1:+z.0%}" for value in values]
    axes.bar_label(bars, gains, padding=4)[1].set_fontweight("bold")
    axes.axvline(1, color=GREY, linestyle=":", linewidth=1)
    axes.set_xlim(0, 1.3 * max(values))


def draw(curves: list[Curve]) -> Figure:
    figure = new_figure(10, 2.75 * len(curves))
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.1)
    panels = figure.subplots(len(curves), 2, squeeze=False, sharey="row", width_ratios=[5, 2])
    for (left, right), curve in zip(panels, curves, strict=True):
        _draw_orders(left, curve)
        _draw_precision(right, curve)
    for axes in panels.flat:
        open_frame(axes)
        axes.spines["left"].set_visible(False)
        axes.tick_params(left=False)
    panels[0, 1].set_title("gain over a random design", loc="left", size="medium")
    panels[-1, 0].set_xlabel("seconds from the start of the run")
    panels[-1, 1].set_xlabel("for the least favourable shape")
    return figure


def table(curve: Curve) -> str:
    letters, rows = dict(zip(curve.kinds, ascii_uppercase, strict=False)), []
    for limit, scores, run in zip(["shuffled", *LIMITS], curve.scores, curve.runs, strict=True):
        order = "".join(letters[trial.name] for trial in run.trials[:SHOWN_TRIALS])
        change = scores.least_gain / curve.scores[1].least_gain - 1
        rows.append([str(limit), *scores.cells(), f"{change:+.1%}", f"`{order}`"])
    key = ", ".join(f"{letter} is {name}" for name, letter in letters.items())
    header = ["limit", *SCORE_COLUMNS, "least gain against the default", "the first trials"]
    shuffles = f"The first row is the median of {SHUFFLES} shuffles of the second's trials and pauses."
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
