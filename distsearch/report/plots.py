"""The report's figures. Each function draws one from numbers that it is given."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distsearch.evaluation.diagnostics import predicted
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.hrf import HRF_SECONDS, Range, true_responses
from distsearch.fmri.model.model import Model
from distsearch.report.data import Pauses
from distsearch.report.labels import Label
from distsearch.report.style import GREY, PALETTE, new_figure, open_frame, plot_text
from distsearch.store.result import Surface

WIDTH = 7.5  # inches, so that labels can still be read on a narrow screen
EVENTS_IN_A_ROW = 100
MOST_BINS = 40
RESPONSE_SECONDS = 180.0
MOST_NAMED_ISLANDS = 8
_PEAK, _ONSET = "Time to peak parameter (s)", "Time to onset (s)"
_MARK = {"marker": "X", "markersize": 12, "color": PALETTE[4], "markeredgecolor": "white", "linestyle": "none"}


def _names(labels: list[Label]) -> list[str]:
    """Numbered only where two would look the same in a figure."""
    names = [plot_text(label.name) for label in labels]
    return names if len(set(names)) == len(names) else [f"{at}: {name}" for at, name in enumerate(names, 1)]


def sequence(model: Model, run: Events, labels: list[Label]) -> Figure:
    """A lane for each regressor, wrapped over a few rows. Weights are heights, and uncertain events are pale."""
    regressors = model.regressors
    rows = int(
        np.clip(-(-len(run.onsets) // EVENTS_IN_A_ROW), 1, 6 if regressors <= 6 else 3 if regressors <= 16 else 2)
    )
    figure = new_figure(WIDTH, 0.4 + rows * (0.55 + 0.2 * regressors))
    start = run.onsets.min(initial=0.0)
    edges = np.linspace(start, (run.onsets + run.durations).max(initial=run.scans * model.experiment.tr), rows + 1)
    closest = np.diff(np.unique(run.onsets)).min(initial=np.inf)
    ends = run.onsets + np.maximum(run.durations, np.clip(closest / 2, *((edges[1] - start) / np.array([900, 250]))))
    lanes = np.argsort([label.index for label in labels])[run.labels - 1]
    top, bottom = lanes - 0.38, lanes + 0.38
    for lane in np.unique(lanes[run.weights != 1]):
        own = lanes == lane
        top[own] = lane - 0.46 * run.weights[own] / (np.abs(run.weights[own]).max() or 1)
        bottom[own] = lane
    boxes = np.array([[run.onsets, top], [ends, top], [ends, bottom], [run.onsets, bottom]]).transpose(2, 0, 1)
    colours = to_rgba_array([label.colour for label in labels])[lanes]
    colours[:, 3] = 0.15 + 0.85 * run.probabilities
    for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
        here = (ends >= edges[row]) & (run.onsets <= edges[row + 1])
        marks = PolyCollection(list(boxes[here]), facecolors=colours[here], linewidths=0)
        marks.set_snap(False)  # snapping would erase marks that are narrower than a pixel
        axes.add_collection(marks)
        axes.set(xlim=edges[row : row + 2], ylim=(regressors - 0.4, -0.6), axisbelow=True)
        axes.set_yticks(range(regressors), _names(labels))
        axes.grid(axis="y", color="#e6e6e6")
        open_frame(axes)
    axes.set_xlabel("Seconds from the first scan")
    return figure


def pause_histograms(pools: list[Pauses]) -> Figure:
    """Each pool's bars, and in outline the usual pauses where those differ."""
    columns = min(len(pools), 2)
    rows = -(-len(pools) // columns)
    figure = new_figure(WIDTH, 2.4 * rows)
    for index, pool in enumerate(pools):
        axes = figure.add_subplot(rows, columns, index + 1)
        edges = _bins(pool.seconds if pool.usual is None else np.append(pool.seconds, pool.usual))
        axes.hist(pool.seconds, edges, color=PALETTE[0], rwidth=0.85, label="this design")
        if pool.usual is not None:
            axes.hist(pool.usual, edges, color=PALETTE[1], histtype="step", linewidth=1.6, label="exponential")
            axes.legend(frameon=False)
        axes.set(xlabel=f"{plot_text(pool.name[0].upper() + pool.name[1:], 50)} (s)", ylabel="Count")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        open_frame(axes)
    return figure


def _bins(seconds: np.ndarray) -> list[float]:
    """A whole number of the values' own steps wide, so that no bin holds more of them than its neighbour."""
    values = np.unique(seconds.round(6))
    step = np.diff(values).min() if len(values) > 1 else 0.1
    width = step * max(np.ceil(np.ptp(values) / step / MOST_BINS), 1)
    return (values[0] - step / 2 + width * np.arange((np.ptp(values) + step / 2) // width + 2)).tolist()


def predicted_responses(model: Model, run: Events, labels: list[Label], shapes: np.ndarray) -> Figure:
    """The HRFs `shapes`, the last being the worst; and below them each regressor's response to the run's start."""
    lane = max(1.6 / model.regressors, 0.55 if model.regressors <= 8 else 0.35)  # inches
    figure = new_figure(WIDTH, 2.9 + lane * model.regressors)
    above, axes = figure.subplots(2, height_ratios=[1.8, lane * model.regressors])
    _draw_hrfs(above, model, shapes)
    start = max(run.onsets.min() - 10, 0.0) if len(run.onsets) else 0.0
    times = np.linspace(start, min(start + RESPONSE_SECONDS, run.scans * model.experiment.tr), 541)
    series = predicted(model.family, run, model.regressors, shapes, times)
    series /= 1.1 * np.ptp(series) or 1  # the lanes share one scale, and lie 1 apart
    for index, label in enumerate(labels):
        curves = series[:, label.index] - index
        axes.fill_between(times, curves.min(axis=0), curves.max(axis=0), color=label.colour, alpha=0.3, linewidth=0)
        axes.plot(times, curves[-1], color=label.colour, linewidth=1.3)
    lanes = np.argsort([label.index for label in labels])[run.labels - 1]
    axes.vlines(run.onsets, -lanes, -lanes - 0.07 / lane, color="black", linewidth=0.8)
    axes.set_yticks(-np.arange(len(labels)), _names(labels))
    axes.set(xlabel="Seconds from the first scan", xlim=(times[0], times[-1]))
    axes.margins(y=0.02)
    open_frame(axes)
    return figure


def _draw_hrfs(axes: Axes, model: Model, shapes: np.ndarray) -> None:
    lags = np.linspace(0, HRF_SECONDS, 321)
    curves = true_responses(model.family, shapes, lags)
    if model.analysis.has_shapes:
        axes.plot(lags, curves[:-1].T, color="#bbbbbb", linewidth=0.7)[0].set_label("range of shapes")
        axes.plot(lags, curves[-1], color="black", linewidth=1.8, label="worst-case shape")
    else:
        axes.plot(lags, model.curves(shapes[-1], lags), color=PALETTE[4], linewidth=0.7)[0].set_label("fitted curves")
        axes.plot(lags, curves[-1], color="black", linewidth=1.8, label="SPM's response, for comparison")
    fitted = model.curves(shapes[-1], lags)[:, 0]
    if model.analysis.has_shapes and not np.allclose(fitted, curves[-1], atol=1e-3):  # else it fits the true response
        axes.plot(lags, fitted, color=PALETTE[4], linewidth=1.8, linestyle="--", label="the GLM's response")
    axes.legend(frameon=False)
    axes.set(xlabel="Seconds after a brief stimulus", ylabel="Response", xlim=(0, HRF_SECONDS))
    open_frame(axes)


def over_shape(panels: list[tuple[str, Surface, np.ndarray]]) -> Figure:
    """For each (label, surface, worst shape), the least value over all else at each peak and onset."""
    figure = new_figure(WIDTH, 3.9)
    row = figure.subplots(1, len(panels), squeeze=False, gridspec_kw={"wspace": 0.08})[0]
    for axes, (label, surface, worst) in zip(row, panels, strict=True):
        least = surface.values.min(axis=(0, *range(3, surface.values.ndim)))
        peaks, onsets = surface.time_to_peak, surface.time_to_onset
        if min(least.shape) > 1:
            mesh = axes.pcolormesh(peaks, onsets, least.T, cmap="viridis", shading="nearest", rasterized=True)
            figure.colorbar(mesh, label=label)
            axes.set(xlabel=_PEAK, ylabel=_ONSET)
            spot = worst
        else:  # one range is a single value
            along = int(len(onsets) > 1)
            axes.plot((peaks, onsets)[along], least.ravel(), color=PALETTE[0], marker=".")
            axes.set(xlabel=(_PEAK, _ONSET)[along], ylabel=label)
            open_frame(axes)
            spot = np.array([worst[along], least.min()])
        marks = axes.plot(*spot, clip_on=False, zorder=5, **_MARK)
        text = f"worst: peak {worst[0]:.3g} s, onset {worst[1]:.3g} s"
        axes.legend(marks, [text], loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderaxespad=0.2)
    return figure


def convergence(history: np.ndarray, bound: float | None) -> Figure:
    """The best fitness by generation. `history` is (islands, generations + 1), with NaN for no value."""
    figure = new_figure(WIDTH, 3.5)
    axes = figure.subplots()
    generations = np.arange(history.shape[1])
    marker = "o" if len(generations) <= 40 else ""
    if len(history) <= MOST_NAMED_ISLANDS:
        for index, row in enumerate(history):
            dashes = ("-", "--", "-.")[index % 3]
            axes.plot(row, marker=marker, label=f"island {index + 1}", color=PALETTE[index], ls=dashes, markersize=3)
    else:
        low, high = np.fmin.reduce(history), np.fmax.reduce(history)
        axes.fill_between(generations, low, high, color=PALETTE[0], alpha=0.25, label=f"{len(history)} islands")
        axes.plot(generations, high, color=PALETTE[0], marker=marker, markersize=3, label="best island")
    if bound is not None:
        axes.axhline(bound, color="black", linestyle=":", label="proven bound")
    axes.set(xlabel="Generation", ylabel="Best value in the search")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="y", useOffset=False)
    open_frame(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def sensitivity(label: str, levels: np.ndarray, curves: dict[str, np.ndarray], assumed: Range) -> Figure:
    """Worst-case precision at each level of a parameter of the noise."""
    figure = new_figure(WIDTH, 3.5)
    axes = figure.subplots()
    for (name, values), colour, marker in zip(curves.items(), PALETTE, "os^", strict=False):
        axes.plot(levels, values, color=colour, marker=marker, markersize=5, label=name, clip_on=False)
    if assumed[0] < assumed[1]:
        axes.axvspan(*assumed, color=GREY, alpha=0.15, linewidth=0, label="the job's range")
    else:
        axes.axvline(assumed[0], color=GREY, linestyle=":", label="the job's value")
    axes.set(xlabel=label, ylabel="Worst-case precision", ylim=(0, None))
    open_frame(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
