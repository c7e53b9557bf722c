"""How times are written, and what is worth saying about them."""

from collections.abc import Sequence

from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.model.events import TIME_SLACK, Events

# Finer than TIME_SLACK, so no onset crosses a scan; coarser than the float noise of a day's seconds.
DECIMALS = 10

# Formats that describe a stimulus as a box, which a length of 0 would erase.
BOX_FORMATS = ("fsl", "optseq")
IMPULSE_SECONDS = 0.1  # what they hold instead


def seconds_text(value: float) -> str:
    return f"{round(float(value), DECIMALS) + 0.0:.{DECIMALS}f}".rstrip("0").rstrip(".")


def impulse_length(experiment: Experiment) -> float:
    """Seconds that stand for a duration of 0 in BOX_FORMATS."""
    return min(IMPULSE_SECONDS, experiment.isi)


def boundary_notes(runs: Sequence[Events], tr: float, seconds: Sequence[float], in_job: bool = True) -> list[str]:
    """Point out the stimuli that the scans do not cover. `seconds` are the runs' lengths."""
    earlier = " Show them before the first stored volume, or add lead_in to the job." if in_job else ""
    longer = " lead_out in the job makes the run longer." if in_job else ""
    notes = []
    for number, (run, length) in enumerate(zip(runs, seconds, strict=True), 1):
        ends = run.onsets + run.durations
        last_scan = (run.scans - 1) * tr
        if early := int((run.onsets < -TIME_SLACK).sum()):
            notes.append(
                f"Run {number}: {early} onset(s) before the first scan, the earliest at "
                f"{seconds_text(run.onsets.min())} s.{earlier}"
            )
        if late := int((run.onsets > last_scan + TIME_SLACK).sum()):
            notes.append(
                f"Run {number}: {late} onset(s) after the last scan at {seconds_text(last_scan)} s, so no "
                f"response to them is recorded.{longer}"
            )
        if cut := int(((ends > length + TIME_SLACK) & (run.durations > 0)).sum()):
            notes.append(
                f"Run {number}: {cut} trial(s) last past the run's end at "
                f"{seconds_text(length)} s, until {seconds_text(ends.max())} s.{longer}"
            )
    return notes
