"""A design's size, and the further designs of its run."""

import math

from distsearch.report.sections.blocks import Block, Section, Shown, Text, table_of
from distsearch.report.sentences import precise
from distsearch.summary.whole import Summary
from distsearch.wording import counted, span


def what_to_scan(summary: Summary) -> Section:
    blocks: list[Block] = [Text(_size(summary))]
    if summary.cohort and summary.search:
        file = summary.search.designs[0].file
        blocks.insert(0, Text(f"The rest is about the design that gains least, {file}, so it is cautious."))
    return Section("scan", "What to scan", blocks)


def _size(summary: Summary) -> str:
    order = summary.order
    if scanning := summary.scanning:
        scans, tr = scanning.scans, scanning.tr
        runs = f"{counted(len(scans), 'run')} of {span([min(scans), max(scans)])} scans"
        return f"{runs} at TR {tr:g} s: {sum(scans) * tr / 60:.1f} minutes."
    assert isinstance(order.counts, dict)
    counts = ", ".join(f"{count} {name}" for name, count in order.counts.items())
    if not order.runs:
        return f"{'Events' if order.regressors else 'Trials'} in a run: {counts}."
    seconds = [round(run.seconds, 2) for run in order.runs]
    runs = f"{counted(len(seconds), 'run')} of {span([min(seconds), max(seconds)], ' s')}"
    return f"{runs}. {'Trials in the first' if len(seconds) > 1 else 'Trials'}: {counts}."


def other_designs(summary: Summary) -> Section | None:
    search = summary.search
    if not search or search.least_difference is None:
        return None
    columns = {
        "File": [each.file for each in search.designs],
        "The job's criterion": ["-" if each.value is None else precise(each.value) for each in search.designs],
        "Worst-case precision": [precise(each.min_phi) for each in search.designs],
    }
    units = "trials" if summary.order.runs else "trial slots"
    difference = (
        f"Any two of the {len(search.designs)} designs differ in at least "
        f"{math.floor(100 * search.least_difference)}% of their {units}. The other figures are of the first."
    )
    return Section("others", "The other designs", [table_of("designs", columns), Text(difference, Shown.ALWAYS)])
