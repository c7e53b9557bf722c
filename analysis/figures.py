"""Draw the four figures of Kao et al. (2013), the last three from comparison files."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from analysis.output import one_message
from distsearch.errors import InputError
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, HRF_SECONDS
from distsearch.report.comparison import draw_boxes, panel_height, save_into
from distsearch.report.style import PALETTE, new_figure
from distsearch.store.comparison import Comparison, Measure, load_comparison


def response_shapes() -> Figure:
    """Figure 1."""
    figure, times = new_figure(7.5, 3.0), np.linspace(0, HRF_SECONDS, 321)
    panels = {
        "(a) Time to onset $p_6$ = 0 s": {f"$p_1$ = {peak}": (peak, 0) for peak in (4, 6, 8, 10)},
        "(b) Time to peak $p_1$ = 6 s": {f"$p_6$ = {onset}": (6, onset) for onset in range(5)},
    }
    for axes, (title, shapes) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        axes.set_prop_cycle(color=PALETTE)
        for label, (peak, onset) in shapes.items():
            axes.plot(times, DOUBLE_GAMMA.curve(times, peak, onset)[:, 0], label=label)
        axes.set(title=title, xlabel="Seconds after the stimulus")
        axes.legend(frameon=False)
    figure.axes[0].set_ylabel("Response")
    return figure


def _title(comparison: Comparison) -> str:
    experiment = comparison.job["experiment"]
    runs = len(experiment["run_offsets"])
    title = f"Q = {len(experiment['conditions'])}, L = {experiment['slots']}"
    return f"{title}, {runs} runs" if runs > 1 else title


def box_plots(panels: Sequence[tuple[Path, Measure]]) -> Figure:
    """A panel for each comparison file, or folder with one."""
    comparisons = [load_comparison(path) for path, _ in panels]
    heights = [panel_height(comparison) for comparison in comparisons]
    figure = new_figure(7.5, sum(heights))
    column = figure.subplots(len(panels), squeeze=False, height_ratios=heights).flat
    for index, (axes, comparison, (path, measure)) in enumerate(zip(column, comparisons, panels, strict=True)):
        if not comparison.ranked(measure):
            raise InputError(f"{path}: this comparison has no RE; make it again with `distsearch compare --efficiency`")
        draw_boxes(axes, comparison, measure)
        axes.set_title(f"({chr(ord('a') + index)}) {_title(comparison)}")
    return figure


def draw_figures(
    folder: Path, maximin: Sequence[Path] = (), efficient: Sequence[Path] = (), example: Sequence[Path] = ()
) -> list[int]:
    """Write figure1 and those that have inputs, as PNG and PDF, and return their numbers."""
    measures: tuple[Measure, Measure] = "phi", "efficiency"
    panels = {
        2: [(path, measures[0]) for path in maximin],
        3: [(path, measures[1]) for path in efficient],
        4: list(zip(example, measures, strict=True)) if example else [],
    }
    drawn = {1: response_shapes()} | {number: box_plots(each) for number, each in panels.items() if each}
    for number, figure in drawn.items():
        save_into(folder, f"figure{number}", figure)
    return list(drawn)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m analysis.figures", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    for name, number in (("--maximin", 2), ("--efficient", 3)):
        parser.add_argument(name, type=Path, nargs="+", default=[], metavar="PATH", help=f"Figure {number}'s panels")
    parser.add_argument(
        "--example", type=Path, nargs=2, default=[], metavar=("MAXIMIN", "EFFICIENT"), help="Figure 4's panels"
    )
    given = parser.parse_args(arguments)
    with one_message():
        numbers = draw_figures(given.out, given.maximin, given.efficient, given.example)
    print(f"Wrote figure(s) {', '.join(map(str, numbers))} to {given.out}.")


if __name__ == "__main__":
    main()
