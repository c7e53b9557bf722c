"""Trial jobs beside what a lab would use otherwise: neurodesign-plus, and the best of many random designs."""

from collections.abc import Sequence
from pathlib import Path

from analysis.benchmark import templates
from analysis.benchmark.common import changed, two_workers, with_keys
from analysis.benchmark.entrants import (
    DRAWS,
    RANDOM_DESIGNS,
    Entrant,
    at_a_picks_bits,
    best_of_random,
    compile_search,
    random_efficiencies,
    score_cells,
    score_columns,
    searched,
    trials_of,
)
from analysis.output import markdown_table
from distsearch import Job
from distsearch.job.study.study import study_of

PEER_SECONDS = 120  # of CPU time, for each of its two stages
# The peer's resolution must divide the TR, and its time and memory grow fast as that gets finer.
GRAINS = {"go-nogo": 0.149, "stroop": 0.5, "reappraisal": 0.25}
TASKS = tuple(GRAINS)
CAVEATS = """\
All sides have the same trials, order rules, laws of pauses, scans, TR, contrasts, noise and drift, and one seed. \
One scorer scores them all, under SPM's response. Where distsearch draws, its row has the means of {draws} \
draws, and the time for all. The peer searches, so nothing bounds its bits, and its like is distsearch with no limit. \
What is not alike:

- For the peer's sake, and on all sides, `reappraisal` has one run of its six, and `stroop` has exponential pauses in \
steps of 0.5 s where the shipped job lets the search choose them.
- distsearch maximises the least gain, and the others the canonical efficiency.
- The peer searches for detection alone, and goes on from there with the weights that its guide gives for a standard \
GLM, which also balance the transitions. The clock stops each stage, long before its own rule would: 1,000 \
generations without a gain. Its exponential law is built once, not for every pause, which changes no draw and gives \
it more generations.
- The peer's templates cannot hold counts or rules, its noise is AR(1) and its drift a quadratic. So it is handed the \
job's noise and drift, and shuffles that keep the rules. Its offspring's counts are mended, and those that still break \
a rule are dropped.
- The peer draws every pause afresh for each design, where the other two deal out the law's quantiles. It may thus \
pick a lucky sample, or run on into the lead-out.
- The peer rounds times to its resolution ({grains}), so a pause may pass its limits by half of that. Its design is \
scored with its own onsets and the job's durations.
- distsearch's time is that of a whole run, with its final check; the others' is the search alone. Nobody's includes \
compiling or installing."""


def jobs() -> dict[str, Job]:
    law = changed("tasks/stroop").model_dump()["experiment"]["iti"] | {"law": "exponential"}
    return {
        "go-nogo": changed("tasks/go-nogo"),
        "stroop": changed("tasks/stroop", experiment={"iti": law, "time_step": GRAINS["stroop"]}),
        "reappraisal": changed("tasks/reappraisal", experiment={"runs": 1}),
    }


def others(name: str, environment: Path, kept: Path) -> dict[str, Entrant]:
    """The designs that distsearch is held against. What took long to find is kept in the folder `kept`."""
    job = jobs()[name]
    study = study_of(job)
    kept.mkdir(parents=True, exist_ok=True)
    efficiencies, seconds = random_efficiencies(job, RANDOM_DESIGNS, kept / f"{name}-random.json")
    entrants = {f"best of {RANDOM_DESIGNS:,} random": Entrant(best_of_random(study, efficiencies), seconds)}
    return entrants | templates.search(environment, job, GRAINS[name], PEER_SECONDS, kept / f"{name}-peer.json")


def ours(name: str, folder: Path) -> dict[str, Entrant]:
    job = jobs()[name]
    ways = {
        "default": with_keys(job, search={"designs": DRAWS}),
        "at the random pick's bits": at_a_picks_bits(job),
        "no limit": with_keys(job, constraints={"max_bits": "none", "max_predictability": "none"}),
    }
    return {
        f"distsearch, {words}": searched(own, folder / f"{name}-way-{number}")
        for number, (words, own) in enumerate(ways.items(), 1)
    }


def measure(folder: Path, environment: Path | None, names: Sequence[str], kept: Path, responses: Path | None) -> str:
    compile_search(folder)
    with two_workers() as pool:
        found = {
            name: [pool.submit(ours, name, folder), pool.submit(others, name, environment or folder / "venv", kept)]
            for name in names
        }
    rows = []
    for name, sides in found.items():
        study = study_of(jobs()[name])
        for number, (side, each) in enumerate((sides[0].result() | sides[1].result()).items()):
            (folder / f"{name}-{number + 1}.tsv").write_text(trials_of(study).text(each.design))
            cells = score_cells(study, [each.design, *each.more], responses)
            rows.append(["" if number else f"`{name}`", side, f"{each.seconds:.0f} s", *cells])
    grains = ", ".join(f"{GRAINS[name]} s for `{name}`" for name in names)
    table = markdown_table(["task", "design", "CPU time", *score_columns(responses)], rows)
    return f"{table}\n\n{CAVEATS.format(grains=grains, draws=DRAWS)}"
