"""What only a cohort's page has: its pictures, and the table that holds its shared bias against random designs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from distsearch.evaluation.cohort import common_leaks, shared_leaks
from distsearch.evaluation.glm_gain import baseline_of
from distsearch.fmri.designs.pattern_words import NOTICEABLE
from distsearch.job.study.study import Study
from distsearch.report.sections.blocks import Rows
from distsearch.report.sections.cohort import leak
from distsearch.report.style import GREY, colour_of, new_figure, open_frame, plot_text
from distsearch.summary.cohort import Cohort, ParticipantResult, SharedLeak

RANDOM_DESIGNS = 100
DRAWN_CONTRASTS = 12


def cohort_page(
    study: Study, cohort: Cohort, people: list[ParticipantResult]
) -> tuple[dict[str, Any], dict[str, Figure | None]]:
    """The page's further context, and its further pictures."""
    random = [common_leaks(study, study.designs.events(each)) for each in baseline_of(study).designs[:RANDOM_DESIGNS]]
    rows = _leak_rows(cohort.common_leaks, shared_leaks(study, random), len(people))
    names = [each.name for each in cohort.common_leaks]
    leaks = _leaks(names, np.array([each.common_leaks for each in people]), np.array(random))
    return {"random_count": len(random), "leak_rows": rows}, {"participants": _spread(people), "leaks": leaks}


def _leak_rows(own: list[SharedLeak], random: list[SharedLeak], people: int) -> Rows:
    def mean(entry: SharedLeak) -> str:
        error = entry.standard_error
        return leak(entry.mean) + ("" if error is None else f" \u00b1 {100 * error:.1f}")

    rows = [
        [each.name, mean(each), f"{each.same_sign:,} of {people:,}", mean(other)]
        for each, other in zip(own, random, strict=True)
    ]
    return [["Contrast", "This cohort", "With that sign", "Random designs"], *rows]


def _spread(people: list[ParticipantResult]) -> Figure:
    figure = new_figure(7.0, 4.0)
    gains, scores = figure.subplots(2, sharex=True)
    numbers = [each.participant for each in people]
    size = 5 if len(people) <= 200 else 2
    values = np.array([each.least_gain for each in people], dtype=float)
    gains.plot(numbers, values - 1, "o", markersize=size, color=colour_of(0))
    gains.yaxis.set_major_formatter(PercentFormatter(1))
    gains.set_ylabel("Least gain")
    scores.plot(numbers, [each.predictability for each in people], "o", markersize=size, color=colour_of(1))
    scores.set(ylabel="Predictability", xlabel="Participant")
    scores.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes, level in ((gains, 0), (scores, NOTICEABLE)):
        axes.axhline(level, color=GREY, linewidth=0.8)
        axes.margins(y=0.12)
        open_frame(axes)
    return figure


def _leaks(names: list[str], own: np.ndarray, random: np.ndarray) -> Figure:
    """A strip of dots for each contrast, the cohort's above the random designs'."""
    shown = np.sort(np.argsort(-abs(own.mean(axis=0)), kind="stable")[:DRAWN_CONTRASTS])
    figure = new_figure(7.0, 1.3 + 0.6 * len(shown))
    axes = figure.subplots()
    rng = np.random.default_rng(0)
    for label, leaks, offset, colour in (("this cohort", own, -0.18, colour_of(0)), ("random", random, 0.18, GREY)):
        heights = np.arange(len(shown)) + offset + rng.uniform(-0.1, 0.1, (len(leaks), len(shown)))
        axes.scatter(leaks[:, shown], heights, s=9, color=colour, alpha=0.6, linewidths=0, label=label)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(range(len(shown)), [plot_text(names[index]) for index in shown])
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel="Share of the common response that the contrast shows")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    open_frame(axes)
    return figure
