"""How near the proof comes to the design that a default run finds, and what it costs."""

import shutil
import time
from pathlib import Path
from typing import Any

from analysis.output import markdown_table
from distsearch import Observer, Update, run
from distsearch.workflow.phases.proof import PHASE, verify

# Conditions, slots, ISI and TR; and any further sections of the job, with words for them.
CASES: list[tuple[tuple[int, int, float, float], str, dict[str, Any]]] = [
    ((5, 255, 4.0, 2.0), "", {}),
    ((8, 255, 4.0, 2.0), "", {}),
    ((12, 255, 4.0, 2.0), "", {}),
    ((4, 240, 3.0, 1.5), "", {}),
    ((2, 300, 2.0, 2.0), "", {}),
    ((3, 300, 2.0, 2.0), "", {}),
    ((6, 300, 2.0, 2.0), "", {}),
    ((1, 400, 1.0, 1.0), "", {}),
    ((3, 255, 4.0, 2.0), "; D-optimal", {"objective": {"optimality": "D"}}),
    ((3, 255, 4.0, 2.0), "; counts of 40", {"constraints": {"counts": 40}}),
    ((2, 400, 1.0, 1.0), "", {}),
]


class _BoundClock(Observer):
    """Keeps the CPU time at the bound's last round."""

    last = 0.0

    def update(self, update: Update) -> None:
        if update.phase == PHASE:
            self.last = time.process_time()


def _row(sizes: tuple[int, int, float, float], words: str, sections: dict[str, Any], out: Path) -> list[str]:
    job = {"experiment": dict(zip(("conditions", "slots", "isi", "tr"), sizes, strict=True))} | sections
    shutil.rmtree(out, ignore_errors=True)
    clock, began = _BoundClock(), time.process_time()
    result = run(job, out, observer=clock)
    times = [f"{end - began:.1f} s" for end in (clock.last, time.process_time())]
    assert result.certificate and verify(out)["upper_bound"].agrees()
    band = f"{result.certificate['band'] * sizes[2]:g} s" if "band" in result.certificate else "whole"
    figures = [f"{result.summary[key]:#.4g}" for key in ("value", "upper_bound")]
    return [", ".join(f"{size:g}" for size in sizes) + words, *figures, f"{result.summary['gap']:.2%}", band, *times]


def measure(folder: Path) -> str:
    rows = [_row(*case, folder / str(number)) for number, case in enumerate(CASES)]
    header = ["conditions, slots, ISI, TR", "design", "bound", "gap", "band", "the bound's CPU time", "the whole run's"]
    return markdown_table(header, rows)
