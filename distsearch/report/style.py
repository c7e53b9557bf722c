"""The look of every figure, and how one is saved."""

from functools import cache
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from distsearch.store.atomic import atomic_path

# Okabe and Ito's colour-blind-safe set, then some of Paul Tol's muted one.
PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9",
    "#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733",
)  # fmt: skip
GREY = "#666666"
DOTS_PER_INCH = 150


def colour_of(index: int) -> str:
    """The palette's colours in turn, from 0."""
    return PALETTE[index % len(PALETTE)]


def darker(colour: str, depth: float) -> str:
    """A colour mixed with this share of black."""
    red, green, blue = ((1 - depth) * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def new_figure(width: float = 9.0, height: float = 4.0) -> Figure:
    """Sizes are in inches. pyplot knows nothing of it, so it needs no display and no closing."""
    return Figure(figsize=(width, height), layout="constrained", facecolor="white")


def open_frame(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)


def save_figure(figure: Figure, stem: Path) -> Path:
    """Write `stem`.png and `stem`.pdf, each in one step, in a folder that exists. Returns the PNG's path."""
    for text in figure.findobj(Text):
        text.set_usetex(False)  # whatever a matplotlibrc says, users' names never reach TeX
    png, pdf = (stem.with_name(f"{stem.name}.{kind}") for kind in ("png", "pdf"))
    # Lay it out once, and drop the engine: with one, each save would begin with a whole dry run.
    FigureCanvasAgg(figure)
    figure.set_dpi(DOTS_PER_INCH)
    if figure.axes and (engine := figure.get_layout_engine()):
        engine.execute(figure)
        figure.set_layout_engine(None)
    with atomic_path(png) as temporary:
        figure.savefig(temporary, format="png", dpi=DOTS_PER_INCH)
    with atomic_path(pdf) as temporary:
        figure.savefig(temporary, format="pdf", dpi=DOTS_PER_INCH, metadata={"CreationDate": None})
    return png


def plot_text(text: str, longest: int = 24) -> str:
    """A user's text as a label: on one line, cut to length, never mathtext, with ? for what the font lacks.

    Legends hide a label that starts with an underscore, so use it on an axis or after a prefix.
    """
    shown = "".join(c if c.isprintable() and ord(c) in _glyphs() else "?" for c in " ".join(text.split()))
    if len(shown) > longest:  # names often differ only at the end
        shown = f"{shown[: longest - 8]}…{shown[-7:]}"
    return shown.replace("$", r"\$")


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(get_font(findfont(FontProperties())).get_charmap())
