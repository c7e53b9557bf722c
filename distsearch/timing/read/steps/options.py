"""What a user can say about how timing files are to be read, and what a job expects of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.model.events import MOST_SCANS
from distsearch.timing.modulator import Modulator

UNITS = ("s", "ms", "scans")


@dataclass(frozen=True)
class Reading:
    """The reading options of `score`, `evaluate`, `compare` and `init --from`. The defaults leave all to the files."""

    scans: tuple[int, ...] = ()  # of each run, or one number for all
    start: tuple[float, ...] = ()  # seconds on the files' clock at each run's first scan
    unit: str | None = None
    ignore: tuple[str, ...] = ()  # names, with * for any text
    keep: tuple[str, ...] = ()  # names that would pass for rest
    merge: tuple[str, ...] = ()  # each as NEW=A,B
    onset_column: tuple[str, ...] = ()  # several where a row holds several events
    duration_column: str | None = None
    condition_column: tuple[str, ...] = ()  # several are crossed
    run_column: str | None = None
    weight_column: str | None = None
    modulator: tuple[str, ...] = ()
    duration: float | None = None  # for trials that the files give none
    sheet: str | None = None
    trial_start: tuple[str, ...] = ()  # names of the events that open a trial
    timeline: str | Path | None = field(default=None, compare=False)  # where to draw what was read

    def __post_init__(self) -> None:
        if not all(isinstance(scans, Integral) and 2 <= scans <= MOST_SCANS for scans in self.scans):
            raise InputError(f"--scans: give whole numbers from 2 to {MOST_SCANS:,}, one for each run or one for all")
        if not all(isinstance(start, Real) and math.isfinite(start) for start in self.start):
            raise InputError("--start: give seconds, one number for each run or one for all")
        if self.unit not in (None, *UNITS):
            raise InputError(f"--unit: {self.unit!r} is unknown; use one of {', '.join(UNITS)}")
        if self.duration is not None and not (isinstance(self.duration, int | float) and 0 <= self.duration <= 3600):
            raise InputError("--duration: give seconds from 0 to 3600")
        for rule in self.merge:
            if not all(part.strip() for part in rule.partition("=")):
                raise InputError(f"--merge: {rule!r} is not NEW=A,B; write it like faces=happy,sad or faces='face_*'")

    @classmethod
    def of(cls, options: "Reading | Mapping[str, Any] | None") -> "Reading":
        """From options by name, where a lone value stands for a list of one."""
        if isinstance(options, Reading):
            return options
        defaults = {each.name: each.default for each in fields(cls)}
        values: dict[str, Any] = {}
        for name, value in (options or {}).items():
            if name not in defaults:
                raise InputError(f"reading: {name!r} is unknown; use one of {', '.join(defaults)}")
            value = plain(value)
            if value is not None and defaults[name] == ():
                value = (value,) if isinstance(value, str | Real) else tuple(value)
            values[name] = defaults[name] if value is None else value
        return cls(**values)


def plain(value: Any) -> Any:
    """NumPy's arrays and numbers as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


def for_each_run(values: tuple[Any, ...], runs: int, option: str) -> tuple[Any, ...]:
    if len(values) not in (1, runs):
        raise InputError(f"{option}: {len(values)} values for {runs} run(s). Give one for each run, or one for all.")
    return values * (runs // len(values))


@dataclass(frozen=True)
class Expected:
    """What a job says of the design that is being read."""

    conditions: tuple[str, ...]  # every regressor, modulators included
    durations: tuple[float, ...]  # of each
    tr: float
    seconds: tuple[float, ...]  # each run's length
    scans: tuple[int, ...]
    impulse: float  # the box that an export writes for a duration of 0
    offsets: tuple[float, ...]  # of each run's onsets from the first's plan
    lead_out: float = 0.0
    slots: Experiment | None = None  # if a design can be a sequence of labels
    modulators: tuple[Modulator, ...] = ()
    varying: tuple[str, ...] = ()  # regressors whose events have no one duration

    @property
    def shown(self) -> tuple[str, ...]:
        """The regressors that are no modulators."""
        modulators = {modulator.name for modulator in self.modulators}
        return tuple(name for name in self.conditions if name not in modulators)
