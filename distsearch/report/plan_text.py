"""A plan in words and tables, for the terminal and for its page."""

from pathlib import Path
from typing import Any

from distsearch.evaluation.planning import (
    AS_GIVEN,
    NEITHER,
    NO_SATURATION,
    NO_TRIAL_SPREAD,
    Answer,
    Row,
    StudyPlan,
    cost,
    groups_of,
)
from distsearch.fmri.model.glm_metrics import POOR_CAPTURE
from distsearch.fmri.model.power import MOST_PEOPLE, POWER
from distsearch.report.sections.blocks import Rows
from distsearch.report.terminal import aligned, printable
from distsearch.wording import counted, listing, number, span

TABLE, PAGE, BEST_JOB = "plan.tsv", "plan.html", "best.toml"
PICTURES = ("precision", "scanner-hours")
WITHOUT = {NO_SATURATION: "Without saturation", NO_TRIAL_SPREAD: "Without trial spread", NEITHER: "Without either"}
MOST_NAMED = 6
NOTABLY_SHORT = 0.9  # of the minutes asked for


def setting(key: str, value: float) -> str:
    return {"iti": f"ITI {value:g} s", "minutes": f"{value:g} min"}.get(key, f"{key} = {value:g}")


def label(row: Row) -> str:
    """Such as "ITI 2 s, 9.8 min". The time is the real one, if there is a design."""
    values = row["asked"] | ({"minutes": round(row["minutes"], 1)} if row["folder"] else {})
    return ", ".join(setting(key, value) for key, value in values.items())


def _labels(rows: list[Row]) -> str:
    more = len(rows) - MOST_NAMED
    return "; ".join(map(label, rows[:MOST_NAMED])) + (f"; and {more} more" if more > 0 else "")


def headline(answer: Answer) -> str:
    best = answer.best
    named = f"{label(best)}, with {counted(best['trials'], 'trial')}"
    if answer.by_power:
        people = "people in each of two groups" if groups_of(best) == 2 else "people"
        cost_words = f"{best['people']:,} {people} and {best['scanner_hours']:.1f} scanner hours"
        text = f"The cheapest for {POWER:.0%} power: {named}. It needs {cost_words}."
    elif best["outcomes"][AS_GIVEN]["precision"]:
        text = f"The most precise for its time: {named}."
    else:
        text = "No candidate can be advised: each has a precision of 0 for some response in the job's range."
    if answer.scenario:
        return f"With {listing([setting(*pair) for pair in answer.scenario.items()])}. {text}"
    return text


def _why_not_by_power(answer: Answer) -> list[str]:
    if answer.by_power:
        return []
    if not (power := answer.best.get("power")):
        return ["Give tsnr, effect and spread under [power] for the people and the scanner hours."]
    return [f"No candidate reaches {POWER:.0%} power with {power['people'] or MOST_PEOPLE:,} people."]


def _ties(answer: Answer, plan: StudyPlan) -> list[str]:
    if len(answer.rows) < 2:
        return []
    key = "effect_size" if answer.by_power else "precision"
    if key in plan.noise.deviations:
        within = f"within the noise between seeds ({plan.noise.margin(key) - 1:.1%} in {key.replace('_', ' ')})"
    else:
        within = "(the noise between seeds could not be measured)"
    if not answer.as_good:
        return [f"No other is as good {within}."]
    return [f"As good {within}: {_labels(answer.as_good)}."]


def _worst_response(answer: Answer) -> list[str]:
    contrasts = answer.best["contrasts"]
    if not answer.by_power or "people_at_least_capture" not in contrasts[0]:
        return []
    needs = [each["people_at_least_capture"] for each in contrasts]
    people = f"{max(needs):,}" if all(needs) else f"more than {MOST_PEOPLE:,}"
    return [f"That is for the mean over the job's range of responses. The worst of them would need {people} people."]


def _sensitivity(answer: Answer) -> list[str]:
    if len(answer.rows) < 2:
        return []
    lines = []
    for outcome, best in answer.otherwise.items():
        own, least = (cost(row, outcome, answer.by_power) for row in (answer.best, best))
        text = "the answer is the same" if best is answer.best else f"the best is {label(best)}"
        if answer.by_power and least < float("inf"):
            text += f", with {best['outcomes'][outcome]['people']:,} people and {least:.1f} hours"
        if best is not answer.best and own < float("inf"):
            text += f"; the answer above takes {own / least - 1:.1%} more time"
        lines.append(f"{WITHOUT[outcome]} {text}.")
    return lines


def _edges(answer: Answer) -> list[str]:
    ends = []
    for key, name in (("iti", "ITI"), ("minutes", "scan time")):
        tried = {row["asked"][key] for row in answer.rows if key in row["asked"]}
        if len(tried) > 1 and (own := answer.best["asked"][key]) in (min(tried), max(tried)):
            ends.append(f"the {'shortest' if own == min(tried) else 'longest'} {name}")
    return [f"The answer has {listing(ends)} that was tried, so a better one may lie beyond."] if ends else []


def explanation(answer: Answer, plan: StudyPlan) -> list[str]:
    """The sentences that follow an answer's headline."""
    parts = (
        _worst_response(answer),
        _ties(answer, plan),
        _sensitivity(answer),
        _edges(answer),
        _why_not_by_power(answer),
    )
    return [sentence for part in parts for sentence in part]


def notes(plan: StudyPlan) -> list[str]:
    """What was assumed, and what to beware of."""
    first = plan.searched[0]
    lines = []
    if plan.has_power:
        per_group = ", and for each of two groups" if groups_of(first) == 2 else ""
        lines.append(
            f"People are for the hardest contrast{per_group}. Each takes {plan.setup_minutes:g} minutes of scanner "
            "time beside the task (--setup-minutes)."
        )
        if first["model"] and not any(NO_TRIAL_SPREAD in row["outcomes"] for row in plan.searched):
            lines.append("The job has no power.trial_spread, so the people needed are a best case.")
    if not first["model"]:
        lines.append("Slot jobs have no saturation and no trial spread, which favours dense designs.")
    elif first["is_nonlinear"]:
        lines.append(
            f'The designs and min Phi are for the nonlinear fit. All else is for a plain "{first["model"]}" GLM, which '
            "alone has saturation. Set analysis.model to design for the GLM that you will fit."
        )
    if len({row["asked"].get("experiment.tr") for row in plan.searched}) > 1:
        lines.append("Every TR is given the same noise in a scan. A real scanner's is larger at a shorter TR.")
    asked = [(row["asked"].get("minutes", 0), row["minutes"]) for row in plan.searched]
    if short := [f"{real:.1f} of {most:g}" for most, real in dict.fromkeys(asked) if real < NOTABLY_SHORT * most]:
        lines.append(
            f"Larger counts in the job's proportions and rules would not fit, so some candidates use only "
            f"{listing(short[:MOST_NAMED])} minutes. Other numbers of runs may come closer (--vary experiment.runs)."
        )
    if hidden := [row for row in plan.searched if row.get("least_capture", 1.0) < POOR_CAPTURE]:
        lines.append(
            f"For some shapes of response a contrast shows under {POOR_CAPTURE:.0%} of its effect, and would need far "
            f"more people, in: {_labels(hidden)}."
        )
    if patterned := [row for row in plan.searched if row["too_predictable"]]:
        lines.append(f"No order within max_predictability was found for: {_labels(patterned)}.")
    return lines


def refusals(plan: StudyPlan) -> list[str]:
    """A sentence for each different reason."""
    by_reason: dict[str, list[Row]] = {}
    for row in plan.rows:
        if row["reason"]:
            by_reason.setdefault(row["reason"], []).append(row)
    return [f"Not built ({_labels(rows)}): {reason}." for reason, rows in by_reason.items()]


def _cell(value: Any, form: str) -> str:
    return "-" if value is None else format(value, form)


def _marked(row: Row) -> str:
    mark = "*" if row["best"] else "=" if row["as_good"] else ""
    return label(row) + mark


def overview(plan: StudyPlan) -> Rows:
    header = ["Candidate", "Trials", "min Phi", "Precision a minute"]
    if plan.has_power:
        header += ["People", "Scanner hours"]
    rows = [header]
    for row in plan.searched:
        rate = row["outcomes"][AS_GIVEN]["precision"] / row["minutes"]
        rows.append([_marked(row), f"{row['trials']:,}", number(row["min_phi"]), number(rate)])
        if plan.has_power:
            rows[-1] += [_cell(row["people"], ","), _cell(row["scanner_hours"], ",.1f")]
    return rows


def contrast_table(plan: StudyPlan, index: int) -> Rows:
    """One contrast's metrics in every candidate."""
    headings = {
        "saturated_precision": "Precision",
        "precision": "Without saturation" if plan.searched[0]["model"] else "Precision",
        "people": "People",
        "people_at_least_capture": "People, worst response",
    }
    keys = [key for key in headings if key in plan.searched[0]["contrasts"][index]]
    rows = [["Candidate", *(headings[key] for key in keys)]]
    for row in plan.searched:
        own = row["contrasts"][index]
        rows.append([_marked(row), *(_cell(own[key], ",") if "people" in key else number(own[key]) for key in keys)])
    return rows


def assumption_table(plan: StudyPlan) -> Rows:
    """People and scanner hours with and without each assumption; nothing if there is none to leave out."""
    outcomes = [key for key in WITHOUT if any(key in row["outcomes"] for row in plan.searched)]
    if not (plan.has_power and outcomes):
        return []
    rows = [["Candidate", "As given", *(WITHOUT[key] for key in outcomes)]]
    for row in plan.searched:
        metrics = (row["outcomes"].get(key) for key in (AS_GIVEN, *outcomes))
        cells = (f"{m['scanner_hours']:,.1f} ({m['people']:,})" if m and m["people"] else "-" for m in metrics)
        rows.append([_marked(row), *cells])
    return rows


def single_trial_table(plan: StudyPlan) -> Rows:
    rows = [
        [_marked(row), *(_cell(row["single_trials"][key], ".2f") for key in ("lsa", "lss", "ridge"))]
        for row in plan.searched
        if row.get("single_trials")
    ]
    return rows and [["Candidate", "LSA", "LSS", "Ridge"], *rows]


def folder_table(plan: StudyPlan) -> Rows:
    return [["Candidate", "Pauses between trials", "Folder"]] + [
        [_marked(row), span(row["iti_range"], " s") if row["iti_range"] else "-", row["folder"]]
        for row in plan.searched
    ]


def plan_lines(plan: StudyPlan, out: Path) -> list[str]:
    if plan.stopped_by:
        done = f"{len(plan.searched)} of {counted(len(plan.rows), 'candidate')}"
        return [f"Stopped early by {plan.stopped_by}, with {done} searched and no answer. The same command goes on."]
    lines = []
    for answer in plan.answers:
        lines += [headline(answer), *explanation(answer, plan), f"Its design is in {out / answer.best['folder']}.", ""]
    lines += [*aligned(overview(plan)), "* marks the answer, and = those that are as good."]
    lines += ["min Phi is the worst-case precision. Only the precision a minute allows for saturation.", ""]
    lines += refusals(plan)
    lines += [f"Note: {note}" for note in notes(plan)]
    lines.append(f"{out / PAGE} has pictures and each contrast; {out / TABLE} has the table.")
    if len(plan.answers) == 1:
        lines.append(f"{out / BEST_JOB} is the answer's job.")
    return [printable(line) for line in lines]
