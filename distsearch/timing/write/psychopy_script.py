"""Present one run with PsychoPy, and log what happened as BIDS events.

    python present.py run-01_conditions.csv

The run starts at the scanner's trigger, and Escape ends it early. The log goes into logs/, beside the conditions,
event by event. Edit `content` to choose what each event shows. Written by distsearch, and yours to change.
"""

from __future__ import annotations

import argparse
import csv
import io
import math
import re
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TR = 2.0
TRIGGER = "5"  # the key that the scanner sends
BRIEF = 0.5  # seconds on the screen for an event that is modelled as an impulse
PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp")
SOUNDS_AND_FILMS = (".wav", ".mp3", ".ogg", ".flac", ".aiff", ".m4a", ".mp4", ".mov", ".avi", ".mkv")
TEXT_COLUMNS = ("text", "word", "sentence", "stimulus", "stim")
OWN_COLUMNS = ("trial_name", "trial_number", "block_name", "partner")  # these describe a trial, and are not shown
# PsychoPy's names for the keys that have a symbol. They differ between systems and keyboards.
KEY_NAMES = {
    "=": "equal num_equal", "+": "plus num_add", "-": "minus num_subtract", "*": "asterisk num_multiply",
    "/": "slash num_divide", ".": "period num_decimal", ",": "comma", ";": "semicolon", "'": "apostrophe",
    "`": "grave quoteleft", "^": "asciicircum", "%": "percent", "#": "hash numbersign", "\\": "backslash",
    "[": "bracketleft", "]": "bracketright", " ": "space", "enter": "return num_enter",
}  # fmt: skip
SHIFT_KEYS = ("lshift", "rshift")  # a trigger such as + or T comes with one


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
    values = {key: text for key, text in event.trial.items() if text and key not in OWN_COLUMNS}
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


def key_names(key: str) -> set[str]:
    """All that PsychoPy may call a key, on the keypad too."""
    key = key.lower()
    return {key, f"num_{key}", *KEY_NAMES.get(key, "").split()}


def wait_for_trigger(clock: Any, keyboard: Any, trigger: str, say: Callable[[str], None]) -> float:
    """The time of the first pulse. Any other key is named, so that a wrong trigger does not look like a silent one."""
    keyboard.getKeys()  # those that were pressed while the stimuli were loading
    say(f"Waiting for the scanner's key {trigger}")
    while True:
        keys = [(key, pressed) for key, pressed in keyboard.getKeys(timeStamped=clock) if key not in SHIFT_KEYS]
        for key, pressed in keys:
            if key == "escape":
                raise KeyboardInterrupt
            if key in key_names(trigger):
                return pressed
        for key, _ in keys[-1:]:
            say(f"Waiting for the scanner's key {trigger}\nThe key {key} came. If that is it, give --trigger {key}")
        time.sleep(0.0005)


class Scanner:
    """Seconds from the first stored volume. The pulse of each later volume pulls this clock towards the scanner's.

    A scanner may send a pulse for every slice. Their times do not say which begins a volume: 60 pulses in 2.02 s look
    like 59 in 1.986 s. So they are counted, and are not followed unless their number is given.
    """

    def __init__(
        self, clock: Any, keyboard: Any, trigger: str, first: float, dummies: int, tr: float, count: int = 0
    ) -> None:
        """`first` is the time of the first pulse, `tr` the expected TR, and `count` a volume's pulses, if known."""
        self.clock, self.keyboard, self.trigger = clock, keyboard, key_names(trigger)
        self.zero = first + dummies * TR
        self.tr, self.count = tr, count
        self.periods: list[float] = []  # between the volumes' pulses
        self.heard = 0  # pulses after the first
        self.followed: list[bool] = []  # whether each later volume's pulse was found
        self._volume = -dummies  # the latest
        self._began = first  # when that one did
        self._pulses: list[float] = []  # since then

    def now(self) -> float:
        return self.clock.getTime() - self.zero

    def wait_until(self, seconds: float, on_press: Callable[[str, float], None]) -> None:
        while True:
            for key, pressed in self.keyboard.getKeys(timeStamped=self.clock):
                if key == "escape":
                    raise KeyboardInterrupt
                if key in self.trigger:
                    self._pulses.append(pressed)
                    self.heard += 1
                elif key not in SHIFT_KEYS:
                    on_press(key, pressed - self.zero)
            self._follow()
            if self.now() >= seconds:
                return
            time.sleep(0.0005)

    def _due(self) -> float:
        return self._began + statistics.median(self.periods[-15:] or [self.tr])  # one lost pulse does not move it

    def _follow(self) -> None:
        due, reach = self._due(), min(0.1, TR / 4)
        if self.clock.getTime() < due + reach:
            return
        self._volume += 1
        pulses = [pressed for pressed in self._pulses if pressed < due + reach]
        gap = statistics.median([b - a for a, b in zip([self._began, *pulses], pulses, strict=False)] or [TR])
        if self.count:
            pulses = pulses[self.count - 1 : self.count]
        elif len(pulses) > TR / (2 * reach):  # more than one could be within reach
            pulses = []
        pulse = min(pulses, key=lambda pressed: abs(pressed - due), default=-math.inf)
        if abs(pulse - due) < reach:
            self.periods.append(pulse - self._began)
        due = self._due()
        # A lost or stray pulse puts the count out by a whole gap. It then starts again from when the volume was due.
        self.followed.append(found := abs(pulse - due) < min(reach, 0.75 * gap))
        self._began = pulse if found else due
        self._pulses = [pressed for pressed in self._pulses if pressed > (pulse if found else due + gap / 2)]
        self.zero += (self._began - self.zero - self._volume * TR) / 2

    def account(self) -> str:
        came = f"{self.heard + 1} pulse(s) came in about {len(self.followed) + 1} volumes"
        advice = "If the scanner sends several for each volume, give their exact number as --pulses."
        if not self.periods:
            return f"{came}. None was known to begin a volume, so the run was timed from the first alone. {advice}"
        if statistics.mean(self.followed) < 0.8:
            return f"{came}, and many were lost or out of step. The TR is unknown, and the log may be off. {advice}"
        counted = f"At {self.count} to a volume, as --pulses says, the" if self.count else "The"
        return (
            f"{came}. {counted} volumes were {statistics.median(self.periods):.3f} s apart. "
            f"The log is on the scanner's clock, on which they are {TR:g} s apart."
        )


class Log:
    """The run as BIDS events. Every change is written at once, so a script that is killed loses nothing."""

    def __init__(self, path: Path, events: list[RunEvent]) -> None:
        """An earlier log is kept under its date."""
        values = dict.fromkeys(key for event in events for key in event.trial)
        self.columns = ["onset", "duration", "trial_type", *values, "planned_onset", "key_pressed", "response_time"]
        self.path = path
        self.rows: list[dict[str, Any]] = []
        path.parent.mkdir(exist_ok=True)
        if path.exists():
            path.rename(f"{path}.{time.strftime('%Y%m%d-%H%M%S', time.localtime(path.stat().st_mtime))}")
        self._file = path.open("xb")
        self._starts = [self._file.write(self._line(self.columns))]  # of each row in the file, and of the next
        self._file.flush()

    def add(self, row: dict[str, Any]) -> int:
        self.rows.append({})
        self.change(len(self.rows) - 1, **row)
        return len(self.rows) - 1

    def change(self, index: int, /, **cells: Any) -> None:
        """Only the last rows ever change, so little is written again."""
        self.rows[index].update(cells)
        self._file.seek(self._starts[index])
        del self._starts[index + 1 :]
        for row in self.rows[index:]:
            self._file.write(self._line([row.get(column, "") for column in self.columns]))
            self._starts.append(self._file.tell())
        self._file.truncate()
        self._file.flush()

    def press(self, key: str, seconds: float) -> None:
        """Each event gets the first key that is pressed before the next one."""
        shown = [at for at, row in enumerate(self.rows) if "planned_onset" in row and row["onset"] <= seconds]
        if shown and "key_pressed" not in self.rows[shown[-1]]:
            self.change(shown[-1], key_pressed=key, response_time=seconds - self.rows[shown[-1]]["onset"])

    def close(self) -> None:
        self._file.close()
        if self.rows:
            print(f"Logged {len(self.rows)} events in {self.path}")
        else:
            self.path.unlink()

    @staticmethod
    def _line(cells: list[Any]) -> bytes:
        texts = [f"{cell:.4f}" if isinstance(cell, float) else cell.replace("\n", " ") or "n/a" for cell in cells]
        line = io.StringIO()
        csv.writer(line, delimiter="\t", lineterminator="\n").writerow(texts)
        return line.getvalue().encode("utf-8")


def play(events: list[RunEvent], stimuli: list[Any], cross: Any, scanner: Scanner, log: Log) -> None:
    """Each change of the screen has its own time on the run's clock, so no delay is carried over to the next."""
    screens: list[tuple[float, Any, RunEvent | None]] = []
    if events[0].onset > scanner.now() + 0.1:
        screens.append((scanner.now(), cross, None))
    for index, shown in enumerate(events):
        screens.append((shown.onset, stimuli[index], shown))
        end = shown.onset + (shown.duration or BRIEF)
        if shown is events[-1] or end < events[index + 1].onset - 1e-6:
            screens.append((end, cross, None))
    lasting = None  # the row of the event on the screen, unless it is modelled as an impulse
    for seconds, stimulus, event in screens:
        stimulus.draw()
        scanner.wait_until(seconds - stimulus.win.monitorFramePeriod / 2, log.press)  # a flip waits for the next frame
        stimulus.win.flip()
        now = scanner.now()
        if lasting is not None:
            log.change(lasting, duration=now - log.rows[lasting]["onset"])
        lasting = None
        if event and event.sustained:
            log.add({"onset": now, "duration": event.sustained[1], "trial_type": event.sustained[0]})
        if event and event.name:
            row = {"onset": now, "duration": event.duration, "trial_type": event.name, "planned_onset": event.onset}
            index = log.add({**event.trial, **row})
            lasting = index if event.duration else None


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("conditions", type=Path, nargs="?", help="one run's file; without it, a dialog asks")
    parser.add_argument("--trigger", default=TRIGGER, metavar="KEY", help=f"the scanner's key (default: {TRIGGER})")
    parser.add_argument("--dummies", type=int, default=0, metavar="N", help="volumes with pulses that are not stored")
    parser.add_argument("--pulses", type=int, default=0, metavar="N", help="in each volume, if every slice sends one")
    parser.add_argument("--tr", type=float, default=TR, help=f"the scanner's real TR, if it is not quite {TR:g} s")
    parser.add_argument("--show", metavar="COLUMN", help="the values to show")
    parser.add_argument("--pictures", type=Path, default=Path(__file__).parent, metavar="FOLDER", help="of their paths")
    parser.add_argument("--window", action="store_true", help="and not the full screen")
    given = parser.parse_args()
    if not abs(given.tr / TR - 1) <= 0.05:
        parser.error(f"this design is for a TR of {TR:g} s. For another, change the job and export it again")
    if given.pulses < 0:
        parser.error("--pulses is the number of pulses in each volume, and cannot be negative")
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
    sounds = [text for event in events for text in event.trial.values() if text.lower().endswith(SOUNDS_AND_FILMS)]
    if sounds and (not given.show or any(text.lower().endswith(SOUNDS_AND_FILMS) for text in contents)):
        sys.exit(
            f"This script plays no sounds or films, such as {sounds[0]}. Load the conditions in Builder; or, to run "
            "without them, name a column of text or pictures with --show."
        )
    name = given.conditions.stem.replace("_conditions", "")

    from psychopy import core, visual
    from psychopy import event as keyboard

    window = visual.Window(fullscr=not given.window, units="height", color="black", allowGUI=given.window)
    made = {text: visual.ImageStim(window, str(path)) for text, path in pictures.items()}
    for text in {"+", *contents} - set(pictures):
        made[text] = visual.TextStim(window, text, height=0.07, wrapWidth=1.2)
    for stimulus in made.values():  # the first drawing is the slow one
        stimulus.draw()
    window.clearBuffer()

    def say(text: str) -> None:
        visual.TextStim(window, text, height=0.04, wrapWidth=1.2).draw()
        window.flip()
        print(text, flush=True)

    clock = core.Clock()
    with closing(window), closing(Log(given.conditions.parent / "logs" / f"{name}_events.tsv", events)) as log:
        try:
            first = wait_for_trigger(clock, keyboard, given.trigger, say)
            scanner = Scanner(clock, keyboard, given.trigger, first, given.dummies, given.tr, given.pulses)
            play(events, [made[text] for text in contents], made["+"], scanner, log)
            scanner.wait_until(end, log.press)
        except KeyboardInterrupt:
            sys.exit("The run was ended early.")
        print(scanner.account())


if __name__ == "__main__":
    main()
