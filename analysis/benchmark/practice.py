"""Trial jobs beside what a lab would use otherwise: neurodesign-plus, and the best of many random designs."""

from collections.abc import Sequence
from pathlib import Path

from analysis.benchmark import templates
from analysis.benchmark.common import changed, two_workers, with_keys
from analysis.benchmark.entrants import SCORE_COLUMNS, best_of_random, compile_search, scores_of, searched, trials_of
from analysis.benchmark.peer_process import installed
from analysis.output import markdown_table
from distsearch import Job
from distsearch.formats.job.study.study import study_of

RANDOM_DESIGNS = 100_000
PEER_SECONDS = 120  # for each of its two stages
# The peer's resolution must divide the TR, and its time and memory grow fast as that gets finer.
GRAINS = {"go-nogo": 0.149, "stroop": 0.5, "reappraisal": 0.25}
TASKS = tuple(GRAINS)
NO_LIMIT = {"constraints": {"max_predictability": "none"}}
CANONICAL_GLM = {"hrf": {"time_to_peak": 6.0, "time_to_onset": 0.0, "estimate": False}}
OURS: dict[str, dict] = {
    "distsearch": {},
    "distsearch, no limit": NO_LIMIT,
    "distsearch, no limit, canonical response": NO_LIMIT | CANONICAL_GLM,
}
CAVEATS = """\
All sides have the same trials, order rules, laws of pauses, scans, TR, contrasts, rho and drift, and one seed. \
One scorer judges them all. What is not alike:

- For the peer's sake, and on all sides, `reappraisal` has one run of its six, and `stroop` has exponential pauses in \
steps of 0.5 s where the shipped job lets the search choose them.
- By default distsearch maximises min Phi, at a predictability of 0. The others maximise the canonical efficiency with \
no such limit, as its third row does.
- The peer searches for detection alone, and goes on from there with the weights that its guide gives for a standard \
GLM, which also balance the transitions. The clock stops each stage, long before its own rule would: 1,000 \
generations without a gain. Its exponential law is built once, not for every pause, which changes no draw and gives \
it more generations.
- The peer's templates cannot hold counts or rules, and its drift is a quadratic. So it is handed the job's drift and \
shuffles that keep the rules. Its offspring's counts are mended, and those that still break a rule are dropped.
- The peer draws every pause afresh for each design, where the other two deal out the law's quantiles. It may thus \
pick a lucky sample, or run on into the lead-out.
- The peer rounds times to its resolution ({grains}), so a pause may pass its limits by half of that. Its design is \
scored with its own onsets and the job's durations.
- The random designs are scored by distsearch's compiled kernels; a lab's script would take far longer.
- distsearch's time is that of a whole run, with its final check; the others' is the search alone. Nobody's includes \
compiling or installing."""


def jobs() -> dict[str, Job]:
    stroop = changed("tasks/stroop")
    law = stroop.model_dump()["experiment"]["iti"] | {"law": "exponential"}
    return {
        "go-nogo": changed("tasks/go-nogo"),
        "stroop": with_keys(stroop, experiment={"iti": law, "time_step": GRAINS["stroop"]}),
        "reappraisal": changed("tasks/reappraisal", experiment={"runs": 1}),
    }


def measure(folder: Path, environment: Path | None, names: Sequence[str]) -> str:
    python, cases, rows = installed(environment or folder / "venv"), {name: jobs()[name] for name in names}, []
    compile_search(folder)
    with two_workers() as pool:
        peers = [
            pool.submit(templates.search, python, job, GRAINS[name], PEER_SECONDS, folder / f"{name}-peer.json")
            for name, job in cases.items()
        ]
        others = [
            {
                side: pool.submit(searched, with_keys(job, **keys), folder / f"{name}-{number}")
                for number, (side, keys) in enumerate(OURS.items(), 1)
            }
            | {f"best of {RANDOM_DESIGNS:,} random": pool.submit(best_of_random, job, RANDOM_DESIGNS)}
            for name, job in cases.items()
        ]
    for (name, job), theirs, rest in zip(cases.items(), peers, others, strict=True):
        study, entrants = study_of(job), {side: each.result() for side, each in rest.items()} | theirs.result()
        for number, (side, each) in enumerate(entrants.items()):
            (folder / f"{name}-{number + 1}.tsv").write_text(trials_of(study).text(each.design))
            cells = scores_of(study, each.design).cells()
            rows.append(["" if number else f"`{name}`", side, f"{each.seconds:.0f} s", *cells])
    grains = ", ".join(f"{GRAINS[name]} s for `{name}`" for name in names)
    table = markdown_table(["task", "design", "time on one core", *SCORE_COLUMNS], rows)
    return f"{table}\n\n{CAVEATS.format(grains=grains)}"
