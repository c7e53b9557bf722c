"""A plan's page, and its pictures of precision and scanner hours."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from distsearch.evaluation.planning import AS_GIVEN, NO_SATURATION, Row, StudyPlan
from distsearch.fmri.model.power import POWER
from distsearch.report import plan_text
from distsearch.report.html import embed, render
from distsearch.report.style import GREY, PALETTE, colour_of, new_figure, open_frame, plot_text

MOST_LABELLED = 24  # points, beyond which only the answers show their people
_AXIS_NAMES = {"minutes": "Scan time for each person (min)", "iti": "Mean pause between trials (s)"}
_MARKERS = "osD^v"
_CORNERS = np.array([(11, 8), (-11, -8), (11, -8), (-11, 8)])  # in typographic points


def write_plan_page(folder: Path, plan: StudyPlan) -> Path:
    pictures = dict(zip(plan_text.PICTURES, (_precision(plan), _scanner_hours(plan)), strict=True))
    images = embed(pictures, folder / "figures")
    return render("plan.html.j2", folder / plan_text.PAGE, title="Study plan", plan=plan, text=plan_text, images=images)


class _Chart:
    """Candidates as lines: the last varied value runs along the axis, and each combination of the rest has a line."""

    def __init__(self, plan: StudyPlan, quantity: str) -> None:
        keys = [key for key in plan.varied if len({row["asked"][key] for row in plan.searched}) > 1]
        *others, self._along = keys or ["minutes"]
        self.series: dict[str, list[Row]] = {}
        for row in sorted(plan.searched, key=lambda row: [row["asked"][key] for key in keys]):
            name = ", ".join(plan_text.setting(key, row["asked"][key]) for key in others)
            self.series.setdefault(name, []).append(row)
        self.figure = new_figure(7.0, 4.2)
        self.axes: Axes = self.figure.subplots()
        self.axes.set(xlabel=_AXIS_NAMES.get(self._along) or plot_text(self._along, 60), ylabel=quantity)
        self.axes.grid(axis="y", color="#e6e6e6")
        self.axes.set_axisbelow(True)
        self.axes.margins(0.07, 0.1)
        open_frame(self.axes)
        self._handles: list[Line2D] = []

    def x(self, row: Row) -> float:
        return row[self._along]

    def lines(self, height: Callable[[Row], float | None], **style: object) -> None:
        for index, (name, rows) in enumerate(self.series.items()):
            shown = [row for row in rows if height(row) is not None]
            own = {"color": colour_of(index), "marker": _MARKERS[index % len(_MARKERS)], "markersize": 5} | style
            (line,) = self.axes.plot(list(map(self.x, shown)), list(map(height, shown)), **own)  # type: ignore[arg-type]
            if name and not style and len(self.series) <= len(PALETTE):
                line.set_label(plot_text(name, 44))
                self._handles.append(line)

    def show_people(self, rows: list[Row]) -> None:
        """Put each number, in its line's colour, at the corner of its point that is furthest from all else."""
        self.axes.autoscale_view()
        colours = {id(row): colour_of(index) for index, own in enumerate(self.series.values()) for row in own}
        positions = [(self.x(row), row["scanner_hours"]) for row in rows]
        points = self.axes.transData.transform(positions) * 72 / self.figure.dpi
        taken = list(points)
        for row, at, point in zip(rows, positions, points, strict=True):
            room = np.linalg.norm((point + _CORNERS)[:, None] - taken, axis=2).min(axis=1)
            corner = _CORNERS[room.round(3).argmax()]
            taken.append(point + corner)
            text = self.axes.annotate(f"{row['people']:,}", at, tuple(corner), textcoords="offset points")
            text.set(ha="center", va="center", size=8, weight="bold", color=colours[id(row)])

    def explain(self, name: str, **style: object) -> None:
        self._handles.append(Line2D([], [], label=name, **style))  # type: ignore[arg-type]

    def finish(self, height: Callable[[Row], float | None]) -> Figure:
        """Ring the answers and those that are as good, and add the legend."""
        rows = [row for rows in self.series.values() for row in rows if height(row) is not None]
        for key, name, colour, width in (("best", "The answer", "black", 2.0), ("as_good", "As good", GREY, 0.9)):
            style = {"linestyle": "", "marker": "o", "markersize": 13, "mfc": "none", "mec": colour, "mew": width}
            if ringed := [row for row in rows if row[key]]:
                self.axes.plot(list(map(self.x, ringed)), list(map(height, ringed)), **style)  # type: ignore[arg-type]
                self.explain(name, **style)
        longest = max((len(str(handle.get_label())) for handle in self._handles), default=1)
        columns = max(1, min(4, 84 // (longest + 8)))
        self.figure.legend(handles=self._handles, loc="outside lower center", ncols=columns, frameon=False)
        return self.figure


def _precision(plan: StudyPlan) -> Figure:
    def under(outcome: str) -> Callable[[Row], float | None]:
        return lambda row: row["outcomes"].get(outcome, {}).get("precision")

    chart = _Chart(plan, "Precision for the worst response")
    chart.lines(under(AS_GIVEN))
    if any(NO_SATURATION in row["outcomes"] for row in plan.searched):
        chart.lines(under(NO_SATURATION), linestyle="--", linewidth=1.0, markersize=2.5, alpha=0.6)
        chart.explain("Without saturation", color=GREY, linestyle="--", linewidth=1.0)
    chart.axes.set_ylim(bottom=0)
    return chart.finish(under(AS_GIVEN))


def _scanner_hours(plan: StudyPlan) -> Figure | None:
    rows = [row for row in plan.searched if row.get("scanner_hours")]
    if not rows:
        return None
    chart = _Chart(plan, f"Scanner hours for {POWER:.0%} power")
    chart.lines(lambda row: row["scanner_hours"])
    chart.show_people(rows if len(rows) <= MOST_LABELLED else [row for row in rows if row["best"]] or rows[:1])
    chart.axes.set_title("Beside each point: the people needed", loc="right", fontsize=9, color=GREY)
    return chart.finish(lambda row: row["scanner_hours"])
