"""What a cohort's page adds to that of one design: the participants, their balance, and the biases that they share."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from distsearch.evaluation.cohort import common_leaks, shared_leaks
from distsearch.evaluation.glm_gain import baseline_of
from distsearch.job.study.study import Study
from distsearch.report import cohort_words, sentences
from distsearch.report.cohort_words import leak, times
from distsearch.report.headline import gain_percent
from distsearch.report.style import GREY, colour_of, new_figure, open_frame, plot_text
from distsearch.wording import counted, listing

RANDOM_DESIGNS = 100
DRAWN_CONTRASTS = 12


def cohort_page(study: Study, summary: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Figure | None]]:
    """The further context of `cohort.html.j2`, and its further figures."""
    random = [common_leaks(study, study.designs.events(each)) for each in baseline_of(study).designs[:RANDOM_DESIGNS]]
    people, cohort = summary["participants"], summary["cohort"]
    context = {
        "words": cohort_words,
        "weakest": next(each for each in people if each["participant"] == cohort["weakest"]),
        "random_count": len(random),
        "people_rows": _people_rows(people),
        "balance_rows": _balance_rows(cohort["balance"]["rows"]),
        "opening_rows": _opening_rows(cohort["balance"]["openings"]),
        "leak_rows": _leak_rows(cohort["common_leaks"], shared_leaks(study, random), len(people)),
    }
    names = [each["name"] for each in cohort["common_leaks"]]
    own = np.array([each["common_leaks"] for each in people])
    return context, {"participants": _spread(people), "leaks": _leaks(names, own, np.array(random))}


def _people_rows(people: list[dict[str, Any]]) -> list[list[str]]:
    rows = [
        [each["file"], gain_percent(each["least_gain"]), sentences.score(each["predictability"])] for each in people
    ]
    return [["Design", "Least gain", "Predictability"], *rows]


def _balance_rows(pools: list[dict[str, Any]]) -> list[list[str]]:
    rows = [["Rows of values", "Times that a row is in each kind", "In each run"]]
    for pool in pools:
        by_kind = {name: times(extremes) for name, extremes in pool["kinds"].items()}
        by_run = {f"run {number}": times(extremes) for number, extremes in enumerate(pool["runs"], 1)}
        rows.append([f"{counted(pool['rows'], 'row')} for {listing(list(by_kind))}", _each(by_kind), _each(by_run)])
    return rows


def _each(counts: dict[str, str]) -> str:
    if len(set(counts.values())) == 1:
        return next(iter(counts.values()))
    return "; ".join(f"{name}: {count}" for name, count in counts.items())


def _opening_rows(runs: list[dict[str, int]]) -> list[list[str]]:
    header = ["Opening trial", *(f"Run {number}" for number in range(1, len(runs) + 1))]
    return [header, *([name, *(f"{run[name]:,}" for run in runs)] for name in runs[0])]


def _leak_rows(own: list[dict[str, Any]], random: list[dict[str, Any]], people: int) -> list[list[str]]:
    def mean(entry: dict[str, Any]) -> str:
        error = entry["standard_error"]
        return leak(entry["mean"]) + ("" if error is None else f" \u00b1 {100 * error:.1f}")

    rows = [
        [each["name"], mean(each), f"{each['same_sign']:,} of {people:,}", mean(other)]
        for each, other in zip(own, random, strict=True)
    ]
    return [["Contrast", "This cohort", "With that sign", "Random designs"], *rows]


def _spread(people: list[dict[str, Any]]) -> Figure:
    figure = new_figure(7.0, 4.0)
    gains, scores = figure.subplots(2, sharex=True)
    numbers = [each["participant"] for each in people]
    size = 5 if len(people) <= 200 else 2
    values = np.array([each["least_gain"] for each in people], dtype=float)
    gains.plot(numbers, values - 1, "o", markersize=size, color=colour_of(0))
    gains.yaxis.set_major_formatter(PercentFormatter(1))
    gains.set_ylabel("Least gain")
    scores.plot(numbers, [each["predictability"] for each in people], "o", markersize=size, color=colour_of(1))
    scores.set(ylabel="Predictability", xlabel="Participant")
    scores.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (gains, scores):
        axes.axhline(0, color=GREY, linewidth=0.8)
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
