"""Kill runs at random moments, start them again, and check that they end as an undisturbed run does."""

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsearch import load_result
from distsearch.runner.folder import RESULT, SEARCH_RESULT, status
from distsearch.store.checkpoint import CURRENT
from distsearch.store.hdf5 import read_tree
from distsearch.store.lock import is_claimed

SLOT_JOB = """
[experiment]
conditions = 2
slots = 48
isi = 6.0
tr = 2.0
[hrf]
time_to_peak = [6.0, 7.0]
time_to_onset = [0.0, 0.6]
[objective]
criterion = "maximin-efficient"
[search]
islands = 3
generations = 8
checkpoint_every = 0
"""
TRIAL_JOB = """
[experiment]
tr = 2.0
iti = { min = 1.0, mean = 2.0, max = 4.0 }
runs = 2
time_step = 0.5
[hrf]
time_to_peak = [6.0, 6.4]
time_to_onset = 0.0
[[trials]]
names = ["left", "right"]
count = 8
events = [{ name = "cue_{trial}", duration = 1.0, pause = [1.0, 3.0] }, { name = "target", duration = 0.5 }]
[search]
generations = 8
checkpoint_every = 0
"""
SEARCHED_TRIAL_JOB = (
    TRIAL_JOB
    + """islands = 3
[constraints]
max_bits = "none"
"""
)
# An anneal of trials takes about a second however small the job, so a soak would last hours.
BRIEF_ANNEALS = """
from distsearch.cli.main import main
from distsearch.fmri.designs.trials import problem
problem.WORK /= 300
main()
"""
SEARCH_SCRIPT = """
import sys
import numpy as np
import distsearch
from distsearch.search import Migration, Plan, Stopping

class Labs:
    '''Binary sequences of low autocorrelation: rugged, so that any slip in a restart shows.'''
    alphabet = 2
    def seeds(self, rng, count):
        return [self.immigrant(rng) for _ in range(count)]
    def immigrant(self, rng):
        return rng.integers(0, 2, 200, dtype=np.int8)
    def repair(self, genome, rng):
        return genome
    def fitness(self, genome, floor):
        spins = 2.0 * genome - 1
        return -np.square(np.correlate(spins, spins, "full")[len(spins) :]).sum()

plan = Plan(seed=1, islands=3, migration=Migration(interval=5), stopping=Stopping(generations=400, patience=400))
distsearch.run_search(Labs(), plan, sys.argv[1], checkpoint_every=0.05)
"""
VICTIMS = ("root", "other rank", "launcher")
PATIENCE_SECONDS = 180.0
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
# Each rank notes its own process id, so that no other process is ever killed.
_NOTE_ID = 'echo $$ > "$0/${PMI_RANK:-${OMPI_COMM_WORLD_RANK:-0}}.pid"; exec "$@"'


class Launch:
    """A command on some ranks, any of which can be signalled. Leaving the block ends whatever is left."""

    def __init__(self, launcher: list[str], command: list[str], environment: dict[str, str] | None = None) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="distsearch-launch-"))
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, "sh", "-c", _NOTE_ID, str(self.folder), *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | (environment or {}),
            )

    def __enter__(self) -> "Launch":
        return self

    def __exit__(self, *exception: object) -> None:
        if self.process.poll() is None:
            self.process.kill()  # its ranks follow
            self.process.wait()
        shutil.rmtree(self.folder)

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text()

    def send(self, victim: str, number: int = signal.SIGKILL) -> None:
        if victim == "launcher":
            self.process.send_signal(number)
        else:
            os.kill(int((self.folder / f"{VICTIMS.index(victim)}.pid").read_text()), number)

    def wait_for(self, condition: Callable[[], object], poll: float = 0.01) -> bool:
        """False if the command ended first."""
        return wait_until(lambda: condition() or self.process.poll() is not None, poll) and self.process.poll() is None

    def finish(self) -> int:
        return self.process.wait(PATIENCE_SECONDS)


def wait_until(condition: Callable[[], object], poll: float) -> bool:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing happened for {PATIENCE_SECONDS:.0f} s")
        time.sleep(poll)
    return True


class Subject(NamedTuple):
    """What is killed: a command that the output folder is appended to, and what must be the same at its end."""

    command: list[str]
    outcome: Callable[[Path], list[np.ndarray]]

    def start(self, out: Path, ranks: int) -> Launch:
        return Launch([MPIEXEC, "-n", str(ranks)], [sys.executable, *self.command, str(out)])


def _design_outcome(out: Path) -> list[np.ndarray]:
    result = load_result(out)
    denominators = [result.denominators.values] if result.denominators else []
    return [result.designs, result.fitness, result.history, *denominators]


def _search_outcome(out: Path) -> list[np.ndarray]:
    result = read_tree(out / RESULT, SEARCH_RESULT)
    return [result["best"], result["history"], result["islands"]["genomes"]]


def job_subject(path: Path, text: str, program: tuple[str, str] = ("-m", "distsearch")) -> Subject:
    path.write_text(text)
    return Subject([*program, "run", str(path), "--out"], _design_outcome)


SUBJECTS: dict[str, Callable[[Path], Subject]] = {
    "slots": lambda folder: job_subject(folder / "job.toml", SLOT_JOB),
    "trials": lambda folder: job_subject(folder / "job.toml", SEARCHED_TRIAL_JOB, ("-c", BRIEF_ANNEALS)),
    "draws": lambda folder: job_subject(folder / "job.toml", TRIAL_JOB),
    "run_search": lambda folder: Subject(["-c", SEARCH_SCRIPT], _search_outcome),
}


def _is_writing(out: Path) -> bool:
    return any(out.glob(".tmp~*"))


def _strike(launch: Launch, out: Path, victim: str, delay: float, aim_at_write: bool) -> bool:
    """Kill the victim `delay` seconds into the work; false if the run was over by then."""
    launch.wait_for(lambda: out.is_dir() and is_claimed(out))
    moment = time.monotonic() + delay
    if launch.wait_for(lambda: time.monotonic() > moment and (not aim_at_write or _is_writing(out)), poll=3e-4):
        with suppress(ProcessLookupError):
            launch.send(victim)
    code = launch.finish()
    wait_until(lambda: not is_claimed(out), 0.01)
    return code != 0


def _progress(out: Path) -> tuple[float, int]:
    """The checkpoint's seconds of work and generation, which a run that started afresh would set back."""
    found = status(out) if (out / CURRENT).exists() else {}
    return found.get("seconds", 0.0), found.get("generation", 0)


def _soak_one(
    subject: Subject, out: Path, kills: int, longest_delay: float, rng: random.Random
) -> list[tuple[str, ...]]:
    """Take one run to its end through at most `kills` kills: the victim, phase and moment of each."""
    done: list[tuple[str, ...]] = []
    while True:
        victim, before = rng.choice(VICTIMS), _progress(out)
        with subject.start(out, rng.randint(2 if victim == "other rank" else 1, 3)) as launch:
            killed = len(done) < kills and _strike(
                launch, out, victim, rng.uniform(0, longest_delay), rng.random() < 0.5
            )
            code, log = launch.finish(), launch.log
        if "distsearch: " in log or "Traceback" in log or (code and not killed):
            raise SystemExit(f"A run failed with exit code {code}:\n{log}")
        if any(now < then for now, then in zip(_progress(out), before, strict=True)):
            raise SystemExit(f"A run did not go on from its checkpoint:\n{log}")
        if not killed:
            return done
        phase = status(out)["phase"] if (out / CURRENT).exists() else "start"
        done.append((victim, phase, "mid-write" if _is_writing(out) else "between writes"))


def soak(subject: Subject, folder: Path, kills: int, seed: int) -> tuple[int, Counter[str]]:
    """The number of runs that it took, and the kills counted by victim, by phase and by moment."""
    rng = random.Random(seed)
    with subject.start(folder / "undisturbed", 2) as launch:
        if launch.finish():
            raise SystemExit(f"The undisturbed run failed:\n{launch.log}")
        compiled = "Compiling" in launch.log
    expected, seconds = subject.outcome(folder / "undisturbed"), status(folder / "undisturbed")["seconds"]
    done: list[tuple[str, ...]] = []
    runs, longest_delay = 0, 2.0 if compiled else seconds / 2
    while len(done) < kills:
        runs += 1
        out = folder / f"run-{runs}"
        done += _soak_one(subject, out, kills - len(done), longest_delay, rng)
        if not all(map(np.array_equal, subject.outcome(out), expected)):
            raise SystemExit(f"Run {runs} ended with other designs, history or denominators than the undisturbed run.")
        print(f"Run {runs} is identical; {len(done)} of {kills} kills done.", file=sys.stderr)
    return runs, Counter(label for kill in done for label in kill)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m analysis.soak", description=__doc__)
    parser.add_argument("--kills", type=int, default=50, help="in all; they are dealt out to the subjects")
    parser.add_argument("--seed", type=int, default=1, help="for the victims, delays and numbers of ranks")
    parser.add_argument("--subjects", nargs="+", choices=SUBJECTS, default=list(SUBJECTS))
    options = parser.parse_args()
    for number, name in enumerate(options.subjects):
        kills = len(range(number, options.kills, len(options.subjects)))
        with tempfile.TemporaryDirectory(prefix="distsearch-soak-") as folder:
            runs, counts = soak(SUBJECTS[name](Path(folder)), Path(folder), kills, options.seed)
        print(f"{name}: {kills} kills over {runs} runs, each of which ended as the undisturbed run did.")
        print("".join(f"  {label}: {count}\n" for label, count in sorted(counts.items())), end="", flush=True)


if __name__ == "__main__":
    main()
