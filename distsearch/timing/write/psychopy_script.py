"""Present one run with PsychoPy, and log what happened as BIDS events.

    python present.py run-01_conditions.csv

The run starts at the scanner's trigger, and Escape ends it early. The log goes into logs/, beside the conditions.
Edit `content` to choose what each event shows. Written by distsearch, and yours to change.
"""

from __future__ import annotations

import argparse
import csv
import re
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TR = 2.0
TRIGGER = "5"  # the key that the scanner sends
BRIEF = 0.5  # seconds on the screen for an event that is modelled as an impulse
PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp")
TEXT_COLUMNS = ("text", "word", "sentence", "stimulus", "stim")


@dataclass
class RunEvent:
    name: str  # empty for time that no regressor models
    onset: float
    duration: float
    trial: dict[str, str]  # its name, number and values; empty for a block's cue
    is_first: bool = False  # of its trial's named events
    sustained: tuple[str, float] | None = None  # the name and duration of a block's regressor that starts with it


def content(event: RunEvent, column: str | None) -> str:
    """A picture's path, or text. An event shows the value that has its name; a trial's first, its stimulus."""
    values = {key: text for key, text in event.trial.items() if text and not re.match("trial_n|block_n|partner", key)}
    if event.name in values or not event.is_first:
        return values.get(event.name, event.name)
    if column:
        return values.get(column, event.name)
    pictures = [text for text in values.values() if text.lower().endswith(PICTURES)]
    texts = [text for key, text in values.items() if key.lower() in TEXT_COLUMNS]
    kind = event.trial.get("trial_name", "").lower()
    others = [text for text in values.values() if f"_{text.lower()}_" not in f"_{kind}_"]
    return [*pictures, *texts, *others, event.name][0]


def read_run(path: Path) -> tuple[list[RunEvent], float]:
    """The events in order, and the run's end. PsychoPy's own reader would turn 007 into 7, and NA into None."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    events = []
    for row in rows:
        if "trial_number" not in row:
            events.append(RunEvent(row["trial_type"], float(row["onset"]), float(row["duration"]), {}))
            continue
        columns = list(row)
        trial = {"trial_name": row["trial_type"], **{key: row[key] for key in columns[columns.index("trial_number") :]}}
        timed = [key for key in columns if re.fullmatch(r"(block|event)\d+", key) and row[f"{key}_onset"]]
        times = {key: (row[key], float(row[f"{key}_onset"]), float(row[f"{key}_duration"])) for key in timed}
        own = [RunEvent(*times[key], trial) for key in timed if key.startswith("event")]
        next((event for event in own if event.name), own[0]).is_first = True
        for name, onset, duration in (times[key] for key in timed if key.startswith("block")):
            if onset == own[0].onset and duration:
                own[0].sustained = name, duration
            else:
                events.append(RunEvent(name, onset, duration, {}))
        events += own
    return events, float(rows[-1]["onset"]) + float(rows[-1]["until_next"])


def unmarked(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a cell."""
    return re.sub(r"^'(?=['\s]*([=+@-].|\[.*\]\s*$))", "", text)


class Scanner:
    """Seconds from the first stored volume. Every later pulse pulls this clock towards the scanner's."""

    def __init__(self, clock: Any, keyboard: Any, trigger: str, dummies: int) -> None:
        self.clock, self.keyboard, self.trigger = clock, keyboard, trigger
        self.presses: list[tuple[str, float]] = []
        key, pressed = keyboard.waitKeys(keyList=[trigger, "escape"], timeStamped=clock)[0]
        if key == "escape":
            raise KeyboardInterrupt
        self.zero = pressed + dummies * TR

    def now(self) -> float:
        return self.clock.getTime() - self.zero

    def wait_until(self, seconds: float) -> None:
        while True:
            for key, pressed in self.keyboard.getKeys(timeStamped=self.clock):
                if key == "escape":
                    raise KeyboardInterrupt
                late = (pressed - self.zero + TR / 2) % TR - TR / 2
                if key != self.trigger:
                    self.presses.append((key, pressed - self.zero))
                elif abs(late) < min(0.1, TR / 4):  # any other is a stray key
                    self.zero += late / 2
            if self.now() >= seconds:
                return
            time.sleep(0.0005)


def play(events: list[RunEvent], stimuli: list[Any], cross: Any, scanner: Scanner, log: list[dict]) -> None:
    """Each change of the screen has its own time on the run's clock, so no delay is carried over to the next."""
    screens: list[tuple[float, Any, RunEvent | None]] = []
    if events[0].onset > scanner.now() + 0.1:
        screens.append((scanner.now(), cross, None))
    for index, shown in enumerate(events):
        screens.append((shown.onset, stimuli[index], shown))
        end = shown.onset + (shown.duration or BRIEF)
        if shown is events[-1] or end < events[index + 1].onset - 1e-6:
            screens.append((end, cross, None))
    row: dict[str, Any] = {}
    for seconds, stimulus, event in screens:
        stimulus.draw()
        scanner.wait_until(seconds - stimulus.win.monitorFramePeriod / 2)  # the flip waits for the nearest frame
        stimulus.win.flip()
        now = scanner.now()
        if row.get("duration"):
            row["duration"] = now - row["onset"]
        row = {}
        if event and event.sustained:
            log.append({"onset": now, "duration": event.sustained[1], "trial_type": event.sustained[0]})
        if event and event.name:
            row = {"onset": now, "duration": event.duration, "trial_type": event.name, **event.trial}
            row["planned_onset"] = event.onset
            log.append(row)


def write_log(path: Path, log: list[dict], presses: list[tuple[str, float]]) -> None:
    """Each event gets the first key that was pressed before the next one. An earlier log is kept under its date."""
    shown = [row for row in log if "planned_onset" in row]
    for key, pressed in reversed(presses):
        if earlier := [row for row in shown if row["onset"] <= pressed]:
            earlier[-1].update(key_pressed=key, response_time=pressed - earlier[-1]["onset"])
    if path.exists():
        path.rename(f"{path}.{time.strftime('%Y%m%d-%H%M%S', time.localtime(path.stat().st_mtime))}")
    columns = list(dict.fromkeys([*(key for row in log for key in row), "key_pressed", "response_time"]))
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, delimiter="\t", lineterminator="\n")
        table.writerow(columns)
        for cells in ([row.get(key, "") for key in columns] for row in log):
            table.writerow([f"{cell:.4f}" if isinstance(cell, float) else cell or "n/a" for cell in cells])
    print(f"Logged {len(log)} events in {path}")


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("conditions", type=Path, nargs="?", help="one run's file; without it, a dialog asks")
    parser.add_argument("--trigger", default=TRIGGER, metavar="KEY", help=f"the scanner's key (default: {TRIGGER})")
    parser.add_argument("--dummies", type=int, default=0, metavar="N", help="pulses before the first stored volume's")
    parser.add_argument("--show", metavar="COLUMN", help="the values to show")
    parser.add_argument("--pictures", type=Path, default=Path(__file__).parent, metavar="FOLDER", help="of their paths")
    parser.add_argument("--window", action="store_true", help="and not the full screen")
    given = parser.parse_args()
    if not given.conditions:
        from psychopy import gui

        chosen = gui.fileOpenDlg(str(Path(__file__).parent), allowed="Conditions (*.csv)")
        given.conditions = Path(chosen[0]) if chosen else sys.exit("No run was chosen.")
    return given


def main() -> None:
    given = options()
    try:
        events, end = read_run(given.conditions)
    except (OSError, LookupError, TypeError, ValueError) as error:
        sys.exit(f"{given.conditions}: cannot be read as an exported run ({error!r}).")
    if given.show and not any(given.show in event.trial for event in events):
        sys.exit(f"{given.conditions} has no column of values named {given.show}.")
    if events[0].onset < -given.dummies * TR:
        sys.exit(f"The first event is {-events[0].onset:g} s before the first stored volume. Give enough --dummies.")
    contents = [unmarked(content(event, given.show)) or "+" for event in events]
    pictures = {text: given.pictures / text for text in contents if text.lower().endswith(PICTURES)}
    if missing := [path for path in pictures.values() if not path.is_file()]:
        sys.exit(f"{len(missing)} picture(s) are missing, such as {missing[0]}. --pictures names their folder.")
    name = given.conditions.stem.replace("_conditions", "")
    log_path = given.conditions.parent / "logs" / f"{name}_events.tsv"
    log_path.parent.mkdir(exist_ok=True)

    from psychopy import core, visual
    from psychopy import event as keyboard

    window = visual.Window(fullscr=not given.window, units="height", color="black", allowGUI=given.window)
    made = {text: visual.ImageStim(window, str(path)) for text, path in pictures.items()}
    for text in {"+", *contents} - set(pictures):
        made[text] = visual.TextStim(window, text, height=0.07, wrapWidth=1.2)
    for stimulus in made.values():  # the first drawing is the slow one
        stimulus.draw()
    window.clearBuffer()
    visual.TextStim(window, "Waiting for the scanner", height=0.04).draw()
    window.flip()
    print(f"Waiting for the key {given.trigger}", flush=True)
    log: list[dict] = []
    try:
        scanner = Scanner(core.Clock(), keyboard, given.trigger, given.dummies)
        play(events, [made[text] for text in contents], made["+"], scanner, log)
        scanner.wait_until(end)
    except KeyboardInterrupt:
        sys.exit("The run was ended early.")
    finally:
        if log:
            write_log(log_path, log, scanner.presses)
        window.close()


if __name__ == "__main__":
    main()
