import json

import numpy as np
import pytest
from typer.testing import CliRunner

from distsearch import InputError, score
from distsearch.cli.app import app
from distsearch.evaluation.shifts import with_limits
from distsearch.fmri.designs.own_shuffles import largest_and_typical
from distsearch.timing import Reading
from distsearch.timing.read.cohorts import read_cohort
from distsearch.timing.read.people import files_by_person
from distsearch.workflow.given_people import design_and_group


def write(path, kinds, pauses):
    onsets = np.cumsum([0, *(1 + np.asarray(pauses[:-1]))])
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = "".join(f"{onset}\t1\t{kind}\n" for onset, kind in zip(onsets, kinds, strict=True))
    path.write_text(f"onset\tduration\ttrial_type\n{rows}")


def write_people(folder, people, name="sub-{person:02}_task-t_run-{run}_events.tsv"):
    for person, runs in enumerate(people, 1):
        for run, (kinds, pauses) in enumerate(runs, 1):
            write(folder / name.format(person=person, run=run), kinds, pauses)


def shuffled(rng, trials=30):
    return rng.permutation(np.resize(list("abc"), trials)).tolist(), rng.permutation(np.resize([2, 3, 4], trials))


def shifts_in(*paths):
    cohort = read_cohort(files_by_person(paths, None), 2.0, None, Reading())
    return with_limits(*largest_and_typical(cohort), len(cohort.people), sum(map(len, cohort.people)))


def counted_cells(runs):
    """By plain counting. A run's last pause is in no file."""
    cells = {}
    for a in "abc":
        for b in "abc":
            for lag in (1, 2):
                pairs = [pair for kinds, _ in runs for pair in zip(kinds, kinds[lag:], strict=False)]
                cells["transition", a, b, lag] = pairs.count((a, b))
        for part in range(4):
            own = [kind for kinds, _ in runs for at, kind in enumerate(kinds) if 4 * at // len(kinds) == part]
            cells["time on task", a, part] = own.count(a)
        for lag in (0, 1):
            pairs = [pair for kinds, pauses in runs for pair in zip(kinds[lag:], pauses[:-1], strict=False)]
            own = [pause for kind, pause in pairs if kind == a]
            cells["wait", a, lag] = sum(own) / len(own)
    return cells


def test_people_of_unequal_runs_have_the_shifts_that_counting_gives(tmp_path):
    rng = np.random.default_rng(0)
    people = [[shuffled(rng, trials) for trials in sizes] for sizes in ([30], [24, 31], [40], [18, 18, 20])]
    write_people(tmp_path, people)
    departures, variances = [], []
    for runs in people:
        shuffles = [
            [(rng.permutation(kinds).tolist(), [*rng.permutation(pauses[:-1]).tolist(), 0]) for kinds, pauses in runs]
            for _ in range(600)
        ]
        own, *chance = (list(counted_cells(each).values()) for each in (runs, *shuffles))
        departures.append(own - np.mean(chance, axis=0))
        variances.append(np.var(chance, axis=0))
    counted = abs(np.mean(departures, axis=0)) / np.sqrt(np.mean(variances, axis=0))
    families = np.array([cell[0] for cell in counted_cells(people[0])])
    found = shifts_in(tmp_path)
    for family in ("transition", "time on task", "wait"):
        assert found[family].shift == pytest.approx(counted[families == family].max(), abs=0.07)
    assert all(each.shift < each.limit for each in found.values())


def test_a_shared_wait_and_place_are_named(tmp_path):
    rng = np.random.default_rng(1)
    people = []
    for _ in range(16):
        kinds = shuffled(rng)[0]
        kinds.insert(6, kinds.pop(kinds.index("c")))
        people.append([(kinds, [4 if kind == "a" else rng.choice([2, 3]) for kind in kinds])])
    write_people(tmp_path, people)
    found = shifts_in(tmp_path)
    assert (found["wait"].cell, found["wait"].observed) == (
        "the mean of the pause between trials in 'a' trials",
        pytest.approx(4),
    )
    assert found["place"].cell == "how often trial 7 of a run is 'c'"
    assert found["place"].shift == pytest.approx((1 - 1 / 3) / np.sqrt((2 / 9 + 1 / 16) / 16), rel=0.05)


@pytest.mark.parametrize("is_counterbalanced", [False, True])
def test_blocks_keep_their_trials_and_a_shared_order_of_them_shows(tmp_path, is_counterbalanced):
    rng, people = np.random.default_rng(2), []
    for person in range(24):
        blocks = ["aaab" * 3, "cccb" * 3][:: -1 if is_counterbalanced and person % 2 else 1]
        kinds = [kind for block in blocks for kind in rng.permutation(list(block))]
        people.append([(kinds, rng.choice([2, 3], 24) + 20 * (np.arange(24) == 11))])
    write_people(tmp_path, people)
    over = {family for family, each in shifts_in(tmp_path).items() if each.shift > each.limit}
    assert not over if is_counterbalanced else "time on task" in over


def test_a_cohorts_own_files_give_their_kinds_null_trials_and_last_pauses(tmp_path):
    (tmp_path / "participants").mkdir()
    for person in (1, 2):
        lines, clock = ["run\ttrial\ttrial_name\trow\tevent\tonset\tduration\tpause"], 0
        for trial, (kind, pause) in enumerate(zip(["go", "null"] * 2, [2, 3, 2, 5], strict=True), 1):
            lines.append(f"1\t{trial}\t{kind}\tn/a\t{'n/a' if kind == 'null' else 'cue'}\t{clock}\t1\t{pause}")
            clock += 1 + pause + 10 * (trial == 2)
        (tmp_path / f"participants/sub-0{person}.tsv").write_text("\n".join(lines))
    cohort = read_cohort(files_by_person([tmp_path], None), None, None, Reading())
    [run] = cohort.people[1]
    assert (cohort.names, run.kinds.tolist()) == (["go", "null"], [0, 1, 0, 1])
    assert (run.pauses.tolist(), run.cuts) == ([[2, 3, 2, 5]], [2])


@pytest.mark.parametrize(
    "name",
    ["sub-{person}/func/sub-{person}_run-{run}_events.tsv", "Subject_{person}/run{run}.tsv", "subj{person}_{run}.tsv"],
)
def test_people_are_told_by_their_files_or_their_folders(tmp_path, name):
    rng = np.random.default_rng(3)
    people = [[shuffled(rng), shuffled(rng)] for _ in range(3)]
    write_people(tmp_path / "named", people, name)
    for given in ([tmp_path / "named"], sorted((tmp_path / "named").rglob("*.tsv"))):
        cohort = read_cohort(files_by_person(given, None), 2.0, None, Reading())
        read = [[[cohort.names[kind] for kind in run.kinds] for run in runs] for runs in cohort.people]
        assert read == [[kinds for kinds, _ in runs] for runs in people]
    assert not files_by_person(given[:2], None)


def test_the_command_shows_the_shifts_and_the_other_figures_say_whose_they_are(tmp_path):
    rng = np.random.default_rng(4)
    people = [[(list("aabbcc" * 5), shuffled(rng)[1])] for _ in range(3)]
    write_people(tmp_path, people, "sub-{person}/sub-{person}_events.tsv")
    options = ["score", str(tmp_path), "--tr", "2", "--model", "spm", "--trial-start", "*"]
    assert "Order effects of 3 people. A group mean keeps them" in CliRunner().invoke(app, options).stdout
    alone = json.loads(CliRunner().invoke(app, [*options, "--json"]).stdout)
    assert alone["subjects"] == ["sub-1", "sub-2", "sub-3"]
    assert alone["cohort"]["shifts"]["transition"]["shift"] > 2.5
    assert "two trials after" in alone["cohort"]["shifts"]["transition"]["cell"]
    assert alone["counts"] == [10] * 3 and "for sub-1 alone" in alone["notes"][-1]
    pooled = score(sorted(tmp_path.rglob("*.tsv")), 2, model="spm", reading={"trial_start": "*"})
    assert pooled["cohort"] == alone["cohort"]
    assert pooled["counts"] == [30] * 3 and "as if one person had done them" in pooled["notes"][-1]


def test_a_file_of_nobody_is_named_and_so_is_a_damaged_one(tmp_path):
    rng = np.random.default_rng(5)
    write_people(tmp_path, [[shuffled(rng)]] * 2)
    write(tmp_path / "pilot_events.tsv", *shuffled(rng))
    design, group = design_and_group([tmp_path], 2.0, None, Reading())
    assert len(design.scans) == 3 and group.people is None
    assert "pilot_events.tsv: neither its name" in group.notes[0]
    (tmp_path / "pilot_events.tsv").unlink()
    (tmp_path / "sub-03_task-t_events.tsv").write_text("onset\tduration\ttrial_type\nsoon\t1\ta\n")
    with pytest.raises(InputError, match="sub-03"):
        design_and_group([tmp_path], 2.0, None, Reading())
