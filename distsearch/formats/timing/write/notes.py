"""What someone must know before using an export."""

from itertools import pairwise

from distsearch.fmri.model.events import TIME_SLACK
from distsearch.formats.timing.names import Spelling, quoted
from distsearch.formats.timing.times import BOX_FORMATS, boundary_notes, seconds_text
from distsearch.formats.timing.write.schedule import Schedule

_IF_EMPTY = {
    "spm": " It is left out, because SPM refuses an empty condition: adjust your contrasts.",
    "fsl": " Its files hold 0 0 0: choose the EV shape Empty in FEAT.",
}
_MODULATORS = {
    "bids": "Modulators are columns of raw values. They were scored centred, and divided by their standard deviation",
    "fsl": "Each modulator is an EV of its own, with standardised weights. Do not orthogonalise it",
    "afni": "Modulators are married to the onsets as raw values: use -stim_times_AM2, which centres them",
    "spm": "Modulators are in pmod as raw values, with orthogonalisation turned off, as they were scored",
    "optseq": "Each modulator is a condition of its own, in rows with the same onsets and standardised weights",
}


def export_notes(schedule: Schedule, format: str, spelt: Spelling) -> list[str]:
    timings = [run.timing() for run in schedule.runs]
    notes = boundary_notes(timings, schedule.tr, [run.seconds for run in schedule.runs])
    if format == "afni" and any((run.onsets < -TIME_SLACK).any() for run in timings):
        notes.append("3dDeconvolve drops onsets below 0, so its model will lack trials that were scored.")
    for name in schedule.names:
        if spelt(name) != name:
            notes.append(f"Condition {quoted(name)} is written as {spelt(name)}, to be safe in files.")
        lacking = [str(number) for number, run in enumerate(schedule.runs, 1) if not run.events(name)]
        if len(lacking) == len(schedule.runs):
            notes.append(f"The design never shows {spelt(name)}.{_IF_EMPTY.get(format, '')}")
        elif lacking and format in _IF_EMPTY:
            notes.append(f"Run(s) {', '.join(lacking)} have no {spelt(name)}.{_IF_EMPTY[format]}")
    notes += _duration_notes(schedule, format, spelt)
    if format == "fsl" and (overlapping := [spelt(name) for name in schedule.names if _overlaps(schedule, name)]):
        notes.append(
            f"Trials of {', '.join(overlapping)} overlap. They were scored as adding up, but FEAT lets the later one "
            "overwrite the earlier, so its regressor will differ."
        )
    if schedule.modulators and format in _MODULATORS:
        notes.append(f"{_MODULATORS[format]}: {', '.join(spelt(each.name) for each in schedule.modulators)}.")
    if format in ("bids", "psychopy"):
        notes += _value_notes(schedule, spelt)
    return notes + list(schedule.notes)


def _overlaps(schedule: Schedule, name: str) -> bool:
    pairs = (pair for run in schedule.runs for pair in pairwise(run.events(name)))
    return any(one.onset + (one.duration or schedule.impulse) > other.onset + TIME_SLACK for one, other in pairs)


def _duration_notes(schedule: Schedule, format: str, spelt: Spelling) -> list[str]:
    durations = {spelt(name): own for name in schedule.names if (own := schedule.durations_of(name))}
    impulses = ", ".join(name for name, own in durations.items() if 0 in own)
    if format in BOX_FORMATS and impulses:
        length = seconds_text(schedule.impulse)
        return [f"A duration of 0 is written as {length} s, as this format has no impulses: {impulses}."]
    if format == "psychopy" and impulses:
        return [f"The job gives a duration of 0, so set the display time in PsychoPy: {impulses}."]
    if format == "spm":
        return ["Times are in seconds, which the file cannot say: set 'Units for design' to Seconds in SPM."]
    notes, varied = [], [spelt(name) for name in schedule.names if schedule.needs_durations(name)]
    fixed = {name: min(own) for name, own in durations.items() if name not in varied}
    if format == "afni" and any(fixed.values()):
        listing = ", ".join(f"{name} {seconds_text(duration)} s" for name, duration in fixed.items())
        notes.append(f"The files hold onsets only. Give the durations in AFNI's response models: {listing}.")
    if format == "afni" and varied:
        notes.append(f"These have a duration after each onset, for AFNI's dmUBLOCK: {', '.join(varied)}.")
    return notes


def _value_notes(schedule: Schedule, spelt: Spelling) -> list[str]:
    renamed = [column for column in schedule.value_columns if spelt.column(column) != column]
    notes = [f"Column {quoted(column)} is written as {spelt.column(column)}." for column in renamed]
    texts = (value for trial in schedule.trials for value in trial.values.values())
    if changed := next((text for text in texts if isinstance(text, str) and spelt.cell(text) != text), None):
        notes.append(f"Values such as {quoted(changed)} are written as {quoted(spelt.cell(changed))}, to stay text.")
    return notes
