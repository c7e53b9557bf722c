"""The pictures of a drawn design: its gain against its bits, and its transitions."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from distsearch.fmri.designs.order_effects import TRANSITION
from distsearch.report.style import GREY, colour_of, new_figure, open_frame, plot_text
from distsearch.summary.information import Information
from distsearch.summary.shifts import Transitions
from distsearch.summary.whole import Summary

MOST_NUMBERED = 12  # kinds whose shifts fit into the squares


def drawing_pictures(summary: Summary) -> dict[str, Figure | None]:
    information, transitions = summary.information, summary.transitions
    shifts = (summary.cohort.shifts if summary.cohort else summary.shifts) or {}
    return {
        "information": _gain_against_bits(information) if information else None,
        "transitions": _transitions(transitions, shifts[TRANSITION].limit)
        if transitions and TRANSITION in shifts
        else None,
    }


def _gain_against_bits(information: Information) -> Figure:
    figure = new_figure(7.0, 3.6)
    axes = figure.subplots()
    bits, gains = np.array([(point.bits, point.gain) for point in information.curve]).T
    axes.plot(bits, gains - 1, "o-", markersize=3, color=colour_of(0), label="the mean of draws")
    if own := information.own_gains:
        label = "this design" if len(own) == 1 else "these designs"
        size, alpha = (11, 1.0) if len(own) == 1 else (5, 0.5)
        spent = np.full(len(own), information.bits)
        axes.plot(spent, np.subtract(own, 1), "X", markersize=size, alpha=alpha, color=colour_of(4), label=label)
    axes.axvline(information.budget, color=GREY, linestyle="--", linewidth=1, label="the budget")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Bits a trial that could be foreseen (max_bits)", ylabel="Gain over a random design")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    open_frame(axes)
    return figure


def _transitions(transitions: Transitions, limit: float) -> Figure:
    names, shifts = [plot_text(name) for name in transitions.kinds], np.array(transitions.shifts)
    side = min(2.4 + 0.4 * len(names), 7.0)
    figure = new_figure(side + 1.2, side)
    axes = figure.subplots()
    image = axes.imshow(shifts, cmap="RdBu_r", vmin=-2 * limit, vmax=2 * limit)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="The next trial", ylabel="This trial")
    for (row, column), shift in np.ndenumerate(shifts if len(names) <= MOST_NUMBERED else np.empty((0, 0))):
        colour = "white" if abs(shift) > 1.2 * limit else "black"
        axes.text(column, row, f"{round(shift, 1) + 0.0:.1f}", ha="center", va="center", color=colour, fontsize=8)
    figure.colorbar(image, label="Shift, in SDs of one shuffle")
    return figure
