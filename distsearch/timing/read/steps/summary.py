"""What was read from timing files, for the JSON and as a few lines."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from distsearch.timing.read.steps.cells import Event, Run, durations_by_condition
from distsearch.timing.read.steps.rules import Context
from distsearch.wording import counted, quoted, span

Summary = dict[str, Any]
_MOST_LINES = 8  # on runs


def summarise(format: str, runs: list[Run], conditions: Sequence[str], context: Context) -> Summary:
    durations = durations_by_condition(runs)
    return {
        "format": format,
        "columns": {role: list(titles) for role, titles in context.columns.items()},
        "tr": context.tr,
        "runs": [
            {
                "start": run.start or 0.0,
                "start_from": run.start_from or None,
                "scans": run.scans,
                "scans_from": run.scans_from,
                "events": len(run.events),
            }
            for run in runs
        ],
        "conditions": [
            {"name": name, "count": len(own), "durations": [min(own), max(own)]}
            for name in conditions
            if (own := durations.get(name))
        ],
        "left_out": [
            {"reason": reason, "count": len(places), "first": places[0]} for reason, places in context.left_out.items()
        ],
    }


def with_trials(summary: Summary, trials: list[list[list[Event]]]) -> Summary:
    """With how each run's events were grouped: the kinds of trial, the commonest first."""
    kinds = Counter(tuple(event.condition for event in trial) for run in trials for trial in run)
    return summary | {"trials": [{"events": list(kind), "count": count} for kind, count in kinds.most_common()]}


def summary_lines(summary: Summary) -> list[str]:
    columns = [f"{role} from {_few([quoted(title) for title in own], 4)}" for role, own in summary["columns"].items()]
    runs: dict[str, list[str]] = {}
    for number, run in enumerate(summary["runs"], 1):
        start = f"starts at {run['start']:g} s" + (f" ({run['start_from']})" if run["start_from"] else "")
        length = f"lasts {run['scans']} scans of {summary['tr']:g} s ({run['scans_from']})"
        runs.setdefault(f"{start} and {length}", []).append(str(number))
    conditions = [
        f"{each['count']} {quoted(each['name'])} of {span([round(x, 3) for x in each['durations']], ' s')}"
        for each in summary["conditions"]
    ]
    left_out = [f"{each['count']} ({each['reason']})" for each in summary["left_out"]]
    lines = [
        f"Read as {summary['format']}" + (f": {'; '.join(columns)}." if columns else "."),
        *[
            f"  Runs {_few(numbers, 8)}: each {run}." if numbers[1:] else f"  Run {numbers[0]}: {run}."
            for run, numbers in runs.items()
        ][:_MOST_LINES],
        *(["  --json has the other runs."] if len(runs) > _MOST_LINES else []),
        f"  Conditions: {_few(conditions, 32)}.",
        f"  Rows left out: {_few(left_out, 12) or 'none'}.",
    ]
    if kinds := summary.get("trials"):
        grouped = [f"{kind['count']} of {' + '.join(map(quoted, kind['events']))}" for kind in kinds]
        how = _few(grouped, 4) if any(kind["events"][1:] for kind in kinds) else "of one event each"
        in_trials = {name for kind in kinds for name in kind["events"]}
        apart = [quoted(each["name"]) for each in summary["conditions"] if each["name"] not in in_trials]
        lines.append(f"  {counted(sum(kind['count'] for kind in kinds), 'trial')}: {how}.")
        lines[-1] += f" Scored, but no part of their order: {_few(apart, 6)}." if apart else ""
    return lines


def _few(items: list[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")
