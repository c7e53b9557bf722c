"""What an order that cannot be guessed costs: the gain against the bits that a draw may spend."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from analysis.benchmark.common import changed, finished_run
from analysis.output import markdown_table
from distsearch.report.style import GREY, colour_of, new_figure, open_frame, save_figure
from distsearch.summary.information import Information

TASKS = ("go-nogo", "stroop", "incentive-delay")


class Price(NamedTuple):
    name: str
    drawn: Information  # of a run with the default budget
    unlimited: float  # the least gain of a search with no budget and no limit on predictability


def price_of(name: str, folder: Path) -> Price:
    drawn = finished_run(changed(f"tasks/{name}"), folder / name).metrics.information
    free = changed(f"tasks/{name}", constraints={"max_bits": "none", "max_predictability": "none"})
    assert drawn
    return Price(name, drawn, finished_run(free, folder / f"{name}-unlimited").summary["glm"]["least_gain"])


def _percent(gain: float, _place: object = None) -> str:
    return f"{gain - 1:+z.0%}"


def _draw_price(axes: Axes, price: Price) -> None:
    drawn, colour = price.drawn, colour_of(0)
    axes.plot([point.bits for point in drawn.curve], [point.gain for point in drawn.curve], color=colour)
    axes.plot(drawn.bits, drawn.mean_gain, "o", color=colour)
    axes.annotate(
        f"default: {_percent(drawn.mean_gain)}", (drawn.bits, drawn.mean_gain), (6, -14), textcoords="offset points"
    )
    for gain, words in ((1, "a random design"), (price.unlimited, f"no limit: {_percent(price.unlimited)}")):
        axes.axhline(gain, color=GREY, linestyle=":", linewidth=1)
        axes.text(1, gain, words, transform=axes.get_yaxis_transform(), ha="right", va="bottom", color=GREY)
    axes.set_xlim(left=0)
    axes.margins(y=0.1)
    axes.yaxis.set_major_formatter(FuncFormatter(_percent))
    axes.set_title(price.name, loc="left", weight="bold")
    open_frame(axes)


def draw(prices: Sequence[Price]) -> Figure:
    figure = new_figure(10, 3.3)
    panels = figure.subplots(1, len(prices), squeeze=False)[0]
    for axes, price in zip(panels, prices, strict=True):
        _draw_price(axes, price)
    panels[0].set_ylabel("gain for the least favourable shape")
    figure.supxlabel("bits a trial that someone who knew the method could foresee", size="medium")
    return figure


def measure(folder: Path, names: Sequence[str]) -> str:
    prices = [price_of(name, folder) for name in names]
    save_figure(draw(prices), folder / "price")
    rows = []
    for name, drawn, unlimited in prices:
        figures = drawn.bits, drawn.mean_gain, drawn.curve[-1].bits, drawn.curve[-1].gain, unlimited
        rows.append([f"`{name}`", *(f"{each:.3f}" for each in figures)])
    return markdown_table(["task", "bits by default", "mean gain", "bits at the curve's end", "gain", "no limit"], rows)
