"""A picture of the events that were read from timing files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.report.style import DOTS_PER_INCH, colour_of, new_figure, open_frame, plot_text
from distsearch.store.atomic import atomic_path
from distsearch.timing.read.steps.cells import Event

_MOST_RUNS = 12


def draw_timeline(summary: dict[str, Any], runs: Sequence[Sequence[Event]], path: Path) -> None:
    """A panel for each run with a lane for each condition. The scanned time is shaded."""
    if (kind := path.suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise InputError(f"--timeline: {path} must end in .png, .pdf or .svg.")
    names = [each["name"] for each in summary["conditions"]]
    count = min(len(runs), _MOST_RUNS)
    figure = new_figure(11, 0.6 + count * (0.6 + 0.22 * len(names)))
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for number, (axes, events, run) in enumerate(zip(panels, runs, summary["runs"], strict=False), 1):
        axes.axvspan(0, run["scans"] * summary["tr"], color="#f0f0f0")
        for lane, name in enumerate(names):
            boxes = [(event.onset, event.duration or 0) for event in events if event.condition == name]
            # The edge makes an impulse visible.
            axes.broken_barh(boxes, (lane - 0.35, 0.7), color=colour_of(lane), linewidth=0.8)
        axes.set_yticks(range(len(names)), [plot_text(name) for name in names], usetex=False)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_title(f"Run {number} of {len(runs)}: {run['scans']} scans", loc="left", fontsize="medium")
        open_frame(axes)
    panels[-1].set_xlabel("seconds from the first scan")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=DOTS_PER_INCH)
    except OSError as error:
        raise InputError(f"--timeline: cannot write {path} ({error.strerror}). Choose another place.") from None
