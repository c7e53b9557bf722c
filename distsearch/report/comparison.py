"""A comparison as a text table and as box plots."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distsearch.fmri.criteria import CRITERIA
from distsearch.report.sentences import score
from distsearch.report.style import PALETTE, new_figure, plot_text, save_figure
from distsearch.report.tables import aligned, printable
from distsearch.store.atomic import cannot_write
from distsearch.store.comparison import Comparison, Entry, Measure

_LONGEST_LABEL = 44
_COLOURS = {"result": PALETTE[0], "own": PALETTE[1]}
_TRADITIONAL = "lightgrey"


def _cells(entry: Entry, comparison: Comparison) -> list[str]:
    result = comparison.entries[0]
    count = str(entry.counts.sum())
    if entry.design is None and "trials" in comparison.job:
        count += " events"
    share = f"{entry.min_phi / result.min_phi:.1%}" if result.min_phi else "-"
    cells = [entry.name, count, f"{entry.min_phi:.4f}", share, f"{entry.phi[50]:.4f}"]
    if entry.efficiency is not None:
        cells += [f"{entry.efficiency[at]:.4f}" for at in (0, 50)]
    return [*cells, "-" if entry.predictability is None else score(entry.predictability)]


def _measure(comparison: Comparison) -> Measure:
    """The worst case that the result was searched for."""
    efficient = CRITERIA[comparison.job["objective"]["criterion"]].needs_table
    return "efficiency" if efficient and comparison.denominators else "phi"


def comparison_lines(comparison: Comparison) -> list[str]:
    """A row for each design, the best worst case first, and then the notes."""
    phi = f"Phi_{comparison.job['objective']['optimality']}"
    measure = _measure(comparison)
    header = ["design", "trials", f"min {phi}", "of result", "median"]
    if comparison.denominators:
        header += ["min-RE", "median"]
    rows = [[*header, "predictability"], *(_cells(entry, comparison) for entry in comparison.ranked(measure))]
    notes = [f"{entry.name}: {note}" for entry in comparison.entries for note in entry.notes] + comparison.notes
    order = "efficiency (min-RE)" if measure == "efficiency" else f"precision (min {phi})"
    return [f"Designs by worst-case {order}; higher is better.", *aligned(rows), *map(printable, notes)]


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
    optimality = comparison.job["objective"]["optimality"]
    axes.set_xlabel(rf"Precision $\Phi_{optimality}$" if measure == "phi" else "Relative efficiency (RE)")


def panel_height(comparison: Comparison) -> float:
    """In inches."""
    return 0.9 + 0.28 * len(comparison.entries)


def comparison_figure(comparison: Comparison) -> Figure:
    """A panel for Phi and, if there is RE, one for that."""
    measures: list[Measure] = ["phi", "efficiency"] if comparison.denominators else ["phi"]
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
