"""Reasons to stop early: signals and time limits. Light, so that it can be in place before numpy loads."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import threading
import time
from typing import Any

from distsearch.system import STOP_SIGNALS

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"\d+(?:\.\d+)?"
_DURATIONS = (
    "".join(rf"(?:(?P<{unit}>{_NUMBER}){unit})?" for unit in _UNITS),
    r"(?P<h>\d+):(?P<m>[0-5]?\d):(?P<s>[0-5]?\d)",
    r"(?P<m>\d+):(?P<s>[0-5]?\d)",
    r"(?P<d>\d+)-(?P<h>\d+)(?::(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d))?)?",
)
SQUEUE_TIMEOUT_SECONDS = 10.0
ECHO_SECONDS = 1.0  # one Ctrl-C can arrive twice: from the terminal, and through a launcher
TIME_LIMIT = "the time limit"


class StopRequest:
    """While entered, turns USR1, TERM and INT into a `reason` that the run polls.

    `walltime` is in seconds from construction, and may be set later. Ranks see signals at different
    moments, so they must agree through a collective before any of them stops. A second Ctrl-C ends the
    process at once.
    """

    def __init__(self, walltime: float | None = None) -> None:
        self.walltime = walltime
        self._start = time.monotonic()
        self._reason: str | None = None
        self._interrupted_at: float | None = None
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> StopRequest:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in STOP_SIGNALS}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            # None stands for a handler that was installed from C, which Python cannot put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._previous = {}

    def ignore_signals(self) -> None:
        """For a process on its way out: Python would drop the handlers, and a late signal spoil the exit code."""
        for number in self._previous:
            signal.signal(number, signal.SIG_IGN)

    @property
    def reason(self) -> str | None:
        """The first signal that this rank saw, such as "SIGUSR1", or else TIME_LIMIT; None to go on."""
        return self._reason or (TIME_LIMIT if self.walltime is not None and self.elapsed >= self.walltime else None)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def _note(self, number: int, frame: object) -> None:
        self._reason = self._reason or signal.Signals(number).name
        if number != signal.SIGINT:
            return
        if self._interrupted_at is None:
            self._interrupted_at = self.elapsed
        elif self.elapsed - self._interrupted_at > ECHO_SECONDS:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)


def parse_walltime(text: str) -> float:
    """Seconds in "90s", "20m", "1h30m", or Slurm's "MM:SS", "HH:MM:SS" and "D-HH[:MM[:SS]]".

    A bare number is refused: it means minutes to Slurm and seconds to PBS.
    """
    seconds = _duration(text)
    if not seconds:
        raise ValueError(
            f"{text!r} is not a time limit: write one above zero, like 90s, 20m, 2h, 12:00:00 or 1-00:00:00"
        )
    return seconds


def slurm_seconds_left() -> float | None:
    """Seconds until Slurm ends this job; None outside Slurm, with no limit, or if Slurm will not say.

    It may run squeue, so call it on one rank.
    """
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    left = int(end) - time.time() if end.isdecimal() else 0.0
    if left > 360 * _UNITS["d"]:  # Slurm puts the end of an unlimited job a year away.
        return None
    announced = left if left > 0 else None
    # A requeued job may carry the end time of its earlier life.
    if announced and os.environ.get("SLURM_RESTART_COUNT", "0") == "0":
        return announced
    answers = _ask_squeue()
    if not answers:
        return announced
    return min((seconds for seconds in map(_duration, answers) if seconds is not None), default=None)


def _ask_squeue() -> list[str]:
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        return []
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    if array and task:
        job = f"{array}_{task}"  # One task shares its plain id with the whole array.
    try:
        return subprocess.run(
            ["squeue", "-h", "-j", job, "-o", "%L"],
            # A user's default filters, such as SQUEUE_PARTITION, would hide the job.
            env={name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=True,
            timeout=SQUEUE_TIMEOUT_SECONDS,
        ).stdout.split()
    except (OSError, subprocess.SubprocessError):
        return []


def _duration(text: str) -> float | None:
    for pattern in _DURATIONS:
        if match := re.fullmatch(pattern, text.strip().lower()):
            return sum(float(amount) * _UNITS[unit] for unit, amount in match.groupdict("0").items())
    return None
