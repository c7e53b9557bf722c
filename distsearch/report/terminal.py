"""A summary's sections as lines of text."""

import textwrap
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

from distsearch.report.sections.blocks import Block, Rows, Shown, Table, Text
from distsearch.report.sections.contents import sections_of
from distsearch.report.sections.power import people_needed
from distsearch.report.sections.verdict import headline, verdict, warnings
from distsearch.summary.whole import DRAW, Summary
from distsearch.wording import counted, runs_of_names

WIDTH = 120
MOST_LINES = 17  # of a run's short summary
FOR_FIGURES, FOR_POWER = 4, 8  # of those lines, which warnings may not take; up to the second if the job has [power]


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def aligned(rows: Rows) -> list[str]:
    """As lines of text: the first column to the left, the others to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]


def block_lines(blocks: Iterable[Block], shown: Shown) -> list[str]:
    lines = []
    for block in (each for each in blocks if each.shown <= shown):
        if isinstance(block, Table):
            lines += aligned(block.rows)
        elif isinstance(block, Text):
            text = printable(f"Note: {block.text}" if block.style == "warning" else block.text)
            lines += textwrap.wrap(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return lines


def summary_lines(summary: Summary, verbose: bool) -> list[str]:
    """The verdict and then each section, with an empty line between them."""
    shown = Shown.VERBOSE if verbose else Shown.USUALLY
    parts = [verdict(summary) + warnings(summary), *(section.blocks for section in sections_of(summary))]
    return [line for blocks in parts if (lines := block_lines(blocks, shown)) for line in ("", *lines)][1:]


def run_lines(summary: Summary, folder: object, verbose: bool = False) -> list[str]:
    assert summary.search
    where = f"The design is in {folder}/{summary.search.designs[0].file}"
    if summary.cohort:
        where = f"The designs are in {folder}/participants"
    ending = f"{where}. Next: `distsearch report` or `distsearch export`"
    if verbose:
        return [_opening(summary), *summary_lines(summary, verbose=True), "", f"{ending}."]
    remarks = _remarks(summary)[0]
    figures = _figures(summary, MOST_LINES - 2 - len(remarks))
    return [_opening(summary), *remarks, *figures, f"{ending}; --verbose says more."]


def spilled_lines(summary: Summary) -> list[str]:
    """The warnings that a run's short summary has no room for. They are printed before it, so that none is hidden."""
    return _remarks(summary)[1]


def _remarks(summary: Summary) -> tuple[list[str], list[str]]:
    """The verdict and the warnings. If they do not fit, the longest warnings are set apart, and a line counts them."""
    gains = headline(summary)  # as one paragraph, which takes fewer lines
    opening = block_lines([Text(" ".join(gains), Shown.ALWAYS), *verdict(summary)[len(gains) :]], Shown.ALWAYS)
    asked_for = len(block_lines(people_needed(summary).blocks, Shown.ALWAYS))
    room = MOST_LINES - 2 - len(opening) - min(max(asked_for, FOR_FIGURES), FOR_POWER)
    kept, spilled = [block_lines([block], Shown.ALWAYS) for block in warnings(summary)], list[list[str]]()
    while kept and sum(map(len, kept)) + bool(spilled) > room:
        spilled.append(max(kept, key=len))
        kept.remove(spilled[-1])
    more = [f"Note: See {counted(len(spilled), 'more warning')} above this summary."] if spilled else []
    return [*opening, *chain(*kept), *more], [*chain(*spilled)]


def _figures(summary: Summary, room: int) -> list[str]:
    """As many blocks as fit, from the first, with tables that are as long as they then can be."""
    sections = sections_of(summary, by_importance=True)
    blocks = [block for section in sections for block in section.blocks if block.shown == Shown.ALWAYS]
    while blocks:
        for rows in range(room, 0, -1):
            lines = block_lines([short for block in blocks for short in _shortened(block, rows)], Shown.ALWAYS)
            if len(lines) <= room:
                return lines
        blocks.pop()
        if blocks and isinstance(blocks[-1], Text) and blocks[-1].style == "lead-in":
            blocks.pop()
    return []


def _shortened(block: Block, rows: int) -> list[Block]:
    if not isinstance(block, Table) or (hidden := len(block.rows) - 1 - rows) < 2:
        return [block]
    return [replace(block, rows=block.rows[: 1 + rows]), Text(f"... and {hidden:,} more", block.shown)]


def _opening(summary: Summary) -> str:
    search = summary.search
    assert search and summary.merit
    effort = f"{search.seconds:.0f} s"
    if summary.cohort and summary.participants:
        everyone = counted(summary.cohort.size, "participant")
        names = runs_of_names([f"sub-{each.label}" for each in summary.participants])
        found, so_far = f"designs for {everyone}", f"Of {everyone}, these are done: {names}."
    else:
        islands = f"{counted(search.generations, 'generation')} on {counted(search.islands, 'island')}"
        effort += f", drawn with seed {search.seed}" if search.method == DRAW else f", {islands}"
        found, so_far = f"a {summary.merit.criterion} design", "So far:"
    if search.finished:
        return f"Finished: {found} ({effort})."
    return f"Stopped early by {search.stopped_by} ({effort}). The same command goes on. {so_far}"
