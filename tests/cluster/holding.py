"""The real command line, made to wait or fail at a chosen moment so that no test depends on timing.

HOLD="PHASE:N" keeps the root at the first update of that phase with N done, until the file RELEASE exists.
FAIL=KIND raises that exception on rank 1 alone, as it founds an island.
"""

import os
import time
from pathlib import Path

from distsearch.cli import progress
from distsearch.cli.main import main
from distsearch.errors import InputError
from distsearch.parallel.environment import launcher_rank
from distsearch.runner import control, dealing
from distsearch.search import archipelago
from distsearch.workflow.phases import table_filling as table


def hold(self, update):
    phase, done = os.environ["HOLD"].split(":")
    release = Path(os.environ["RELEASE"])
    if update.phase.startswith(phase) and update.done >= int(done) and not release.exists():
        self.say("holding")
        while not release.exists():
            time.sleep(0.01)


def fail(*arguments):
    raise {"bug": ZeroDivisionError, "input": InputError}[os.environ["FAIL"]]("struck one rank")


dealing.BATCH_SECONDS = dealing.SAVE_SECONDS = table.SAVE_SECONDS = 0.0
control.SAVING_SHARE = float("inf")
if "HOLD" in os.environ:
    progress.LogLines.update = hold
if "FAIL" in os.environ and launcher_rank() == 1:
    archipelago.found, control.AGREEMENT_SECONDS = fail, 0.1
main()
