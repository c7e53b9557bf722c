"""A comparison as a text table and as box plots."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distsearch.fmri.criteria import CRITERIA
from distsearch.job.schema.common import AnalysisSection
from distsearch.job.study.analysis import analyses_of
from distsearch.report.sentences import fit_name, gain_percent, score
from distsearch.report.style import PALETTE, new_figure, plot_text, save_figure
from distsearch.report.terminal import aligned, printable
from distsearch.store.atomic import cannot_write
from distsearch.store.comparison import Comparison, Entry, Measure
from distsearch.wording import listing

_LONGEST_LABEL = 44
_COLOURS = {"result": PALETTE[0], "own": PALETTE[1], "source": PALETTE[1], "other": PALETTE[2]}
_TRADITIONAL = "lightgrey"


def _measure(comparison: Comparison) -> Measure:
    """The worst case that the result was searched for."""
    efficient = CRITERIA[comparison.job["objective"]["criterion"]].needs_table
    return "efficiency" if efficient and comparison.denominators else "phi"


def _lengths_differ(comparison: Comparison) -> bool:
    return len({round(entry.minutes or 0, 1) for entry in comparison.entries}) > 1


def _time_ratio(entry: Entry, comparison: Comparison) -> float:
    """What makes a precision that of the result's scan time, if it grows in proportion."""
    return (comparison.entries[0].minutes or 1) / (entry.minutes or 1)


def _table(comparison: Comparison, measure: Measure, columns: dict[str, Callable[[Entry], str]]) -> list[str]:
    """The best worst case first. `columns` go between the design's size and its predictability."""

    def trials(entry: Entry) -> str:
        are_events = entry.kind == "own" and entry.design is None and "trials" in comparison.job
        return f"{entry.counts.sum()} events" if are_events else str(entry.counts.sum())

    size: dict[str, Callable[[Entry], str]] = {"design": lambda entry: entry.name, "trials a run": trials}
    if _lengths_differ(comparison):
        size["minutes"] = lambda entry: f"{entry.minutes:.1f}"
    columns = size | columns | {"predictability": lambda entry: score(entry.predictability)}
    entries = comparison.ranked(measure) + [entry for entry in comparison.entries if getattr(entry, measure) is None]
    return aligned([list(columns), *([cell(entry) for cell in columns.values()] for entry in entries)])


def _gain_lines(comparison: Comparison) -> list[str]:
    def at(percentile: int, entry: Entry, scale: float = 1.0) -> str:
        return gain_percent(None if entry.gain is None else scale * entry.gain[percentile])

    columns: dict[str, Callable[[Entry], str]] = {"least gain": partial(at, 0), "median": partial(at, 50)}
    if _lengths_differ(comparison):
        columns["least gain a minute"] = lambda entry: at(0, entry, _time_ratio(entry, comparison))
    section = AnalysisSection(**comparison.job.get("analysis", {"model": "spm"}))
    analyses = analyses_of(section, comparison.job["experiment"]["tr"])
    shape = ", whichever the shape," if analyses[0].has_shapes else ""
    words = listing([each.words for each in analyses])
    heading = f"Designs by their least gain over this job's random designs{shape} in {words}."
    return [heading, *_table(comparison, "gain", columns)]


def _precision_lines(comparison: Comparison) -> list[str]:
    def share(entry: Entry, scale: float = 1.0) -> str:
        own = comparison.entries[0].min_phi
        return f"{scale * entry.min_phi / own:.1%}" if own else "-"

    def efficiency(percentile: int, entry: Entry) -> str:
        return "-" if entry.efficiency is None else f"{entry.efficiency[percentile]:.4f}"

    phi = f"Phi_{comparison.job['objective']['optimality']}"
    columns: dict[str, Callable[[Entry], str]] = {f"min {phi}": lambda entry: f"{entry.min_phi:.4f}"}
    columns["of result"] = share
    if _lengths_differ(comparison):
        columns["a minute"] = lambda entry: share(entry, _time_ratio(entry, comparison))
    columns["median"] = lambda entry: f"{entry.phi[50]:.4f}"
    if comparison.denominators:
        columns |= {"min-RE": partial(efficiency, 0), "median RE": partial(efficiency, 50)}
    measure = _measure(comparison)
    order = "efficiency (min-RE)" if measure == "efficiency" else f"precision (min {phi})"
    analysis = "the same GLM" if "analysis" in comparison.job else fit_name(comparison.job["hrf"]["estimate"])
    return [f"Designs by worst-case {order} in {analysis}; higher is better.", *_table(comparison, measure, columns)]


def comparison_lines(comparison: Comparison) -> list[str]:
    """A table of the GLM's gains, where there are such; one of the job's own worst cases; and the notes."""
    notes = [f"{entry.name}: {note}" for entry in comparison.entries for note in entry.notes] + comparison.notes
    if _lengths_differ(comparison):
        notes.append(
            "Figures a minute are scaled to this result's scan time. All assume that responses add, which flatters "
            "closely spaced trials; `distsearch plan` allows for that."
        )
    gains = [*_gain_lines(comparison), ""] if comparison.ranked("gain") else []
    return [*gains, *_precision_lines(comparison), *map(printable, notes)]


def _label(name: str) -> str:
    """Cut at the start, since the end of a path says most."""
    return plot_text(name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}", _LONGEST_LABEL)


def draw_boxes(axes: Axes, comparison: Comparison, measure: Measure) -> None:
    """A box for each design, with whiskers to its extremes; the best worst case is on top."""
    entries = comparison.ranked(measure)
    parts = "whislo", "q1", "med", "q3", "whishi"
    boxes = [dict(zip(parts, getattr(entry, measure)[::25], strict=True)) for entry in entries]
    drawn = axes.bxp(
        boxes, orientation="horizontal", widths=0.6, showfliers=False, patch_artist=True, medianprops={"color": "black"}
    )
    for box, entry in zip(drawn["boxes"], entries, strict=True):
        box.set_facecolor(_COLOURS.get(entry.kind, _TRADITIONAL))
    axes.axvline(boxes[0]["whislo"], color="black", linestyle=":", linewidth=0.8)
    labels = [_label(entry.name) for entry in entries]
    axes.set_yticks(range(1, len(entries) + 1), labels)
    axes.invert_yaxis()
    axes.set_xlim(left=0)
    names = {
        "phi": rf"Precision $\Phi_{comparison.job['objective']['optimality']}$",
        "efficiency": "Relative efficiency (RE)",
        "gain": "The GLM's precision over that of a random design",
    }
    axes.set_xlabel(names[measure])


def panel_height(comparison: Comparison) -> float:
    """In inches."""
    return 0.9 + 0.28 * len(comparison.entries)


def comparison_figure(comparison: Comparison) -> Figure:
    """A panel for each of the gain, Phi and RE that the comparison has."""
    every: tuple[Measure, ...] = ("gain", "phi", "efficiency")
    measures = [measure for measure in every if comparison.ranked(measure)]
    figure = new_figure(7.5, len(measures) * panel_height(comparison))
    for axes, measure in zip(figure.subplots(len(measures), squeeze=False).flat, measures, strict=True):
        draw_boxes(axes, comparison, measure)
    return figure


def save_into(folder: Path, name: str, figure: Figure) -> None:
    """As PNG and PDF, making the folder if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    save_figure(figure, folder / name)
