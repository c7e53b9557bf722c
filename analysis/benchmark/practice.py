"""Trial jobs beside what a lab would use otherwise: neurodesign-plus, and the best of many random designs."""

from pathlib import Path

from analysis.benchmark import peer
from analysis.benchmark.common import changed, two_workers, with_keys
from analysis.benchmark.entrants import SCORE_COLUMNS, best_of_random, compile_search, scores_of, searched, trials_of
from analysis.output import markdown_table
from distsearch import Job
from distsearch.formats.job_study import study_of

RANDOM_DESIGNS = 100_000
PEER_SECONDS = 90
# The peer's resolution must divide the TR, and its time and memory grow fast as that gets finer.
GRAINS = {"go-nogo": 0.149, "stroop": 0.5, "reappraisal": 0.25}
CAVEATS = """\
All sides have the same trials, order rules, laws of pauses, scans, TR, contrasts, rho and drift, and one seed. \
One scorer judges them all. What is not alike:

- For the peer's sake, and on all sides, `reappraisal` has one run of its six, and `stroop` has exponential pauses in \
steps of 0.5 s where the shipped job lets the search choose them.
- distsearch maximises min Phi, and the other two the canonical efficiency. Only distsearch has a limit on \
predictability, so its row with no limit is the like one.
- The peer's weights are all on detection. It is stopped by the clock, long before its usual thousands of generations.
- The peer's templates cannot hold counts or rules, and its drift is a quadratic. So it is handed the job's drift and \
shuffles that keep the rules, and offspring that break them are dropped.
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


def measure(folder: Path) -> str:
    python, cases, rows = peer.installed(folder / "venv"), jobs(), []
    compile_search(folder)
    with two_workers() as pool:
        peers = [
            pool.submit(peer.search, python, job, GRAINS[name], PEER_SECONDS, folder / f"{name}-peer.json")
            for name, job in cases.items()
        ]
        others = [
            {
                "distsearch": pool.submit(searched, job, folder / name),
                "distsearch, no limit": pool.submit(
                    searched, with_keys(job, constraints={"max_predictability": "none"}), folder / f"{name}-no-limit"
                ),
                f"best of {RANDOM_DESIGNS:,} random": pool.submit(best_of_random, job, RANDOM_DESIGNS),
            }
            for name, job in cases.items()
        ]
    for (name, job), theirs, rest in zip(cases.items(), peers, others, strict=True):
        study, (entrant, generations) = study_of(job), theirs.result()
        entrants = {side: each.result() for side, each in rest.items()}
        entrants[f"neurodesign-plus, {generations} generations"] = entrant
        for number, (side, each) in enumerate(entrants.items()):
            (folder / f"{name}-{number + 1}.tsv").write_text(trials_of(study).text(each.design))
            cells = scores_of(study, each.design).cells()
            rows.append(["" if number else f"`{name}`", side, f"{each.seconds:.0f} s", *cells])
    grains = ", ".join(f"{grain} s for `{name}`" for name, grain in GRAINS.items())
    table = markdown_table(["task", "design", "time on one core", *SCORE_COLUMNS], rows)
    return f"{table}\n\n{CAVEATS.format(grains=grains)}"
