"""A farm of spin chains as a cluster job: `farm_script.py FOLDER COUNT`. A `hold` file makes a search wait."""

import json
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from spin_chain import SpinChain

from distsearch.errors import InputError
from distsearch.runner.control import controlled
from distsearch.runner.farm import Search, scatter_searches
from distsearch.runner.folder import claim_folder
from distsearch.runner.phases import Runner
from distsearch.runner.state import State
from distsearch.search import Migration, Plan, Stopping


def plan_of(seed):
    return Plan(seed, migration=Migration(interval=2), stopping=Stopping(generations=6))


def run_farm(folder, count, walltime=None):
    def work(assignment):
        name, _, seed = assignment.search
        if (folder / f"{name}.bad").exists():
            raise InputError(f"{name} is bad")
        state = State.from_tree(assignment.checkpoint) if assignment.checkpoint else State(island_count=1)
        runner = Runner(assignment.control, assignment.save, state, checkpoint_every=60)
        while (folder / f"{name}.hold").exists():
            time.sleep(0.01)
            assignment.control.sync()
        return runner.search("search", SpinChain(30), plan_of(seed)).best.tolist()

    def keep(search, answer):
        (folder / search.file).write_text(json.dumps(answer))

    with controlled(walltime) as control, ExitStack() as stack:
        control.on_root(lambda: stack.enter_context(claim_folder(folder)))
        searches = [Search(f"chain-{seed}", f"chain-{seed}.json", seed) for seed in range(count)]
        return scatter_searches(control, folder, searches, work, keep, "chains")


if __name__ == "__main__":
    try:
        print("stopped by", run_farm(Path(sys.argv[1]), int(sys.argv[2])))
    except InputError as error:
        print("refused:", error)
