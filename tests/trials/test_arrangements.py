"""A cohort's orders of blocks and runs: the squares, their crossing, the refusals, and the files that people get."""

import csv
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pytest
from trials.tasks import job, space

import distsearch
from distsearch import InputError
from distsearch.fmri.designs.trials.arrangements import task_for
from distsearch.fmri.designs.trials.cohort import Counterbalance
from distsearch.fmri.designs.trials.squares import crossed, williams_square
from distsearch.fmri.kernels.trials.event_table import KIND, ROW
from distsearch.job.read import load_study
from distsearch.job.study.participants import participant_study
from distsearch.report.page import write_page
from distsearch.report.sections.cohort import methods
from distsearch.summary.whole import Summary
from distsearch.workflow.cohort import verify_participants
from distsearch.workflow.phases.proof import verify

pytestmark = pytest.mark.usefixtures("few_random_designs")
QUICK = {"analysis": {"model": "spm"}, "search": {"generations": 1}}


def blocked(order, cohort, experiment=None, values=None, **sections):
    """Each block holds two trials of its own kind, and two of `probe`."""
    names = sorted({name for each in order for name in each})
    blocks = {name: {"trials": {name: 2, "probe": 2}, "cue": {"duration": 1.0}} for name in names}
    groups = [{"names": names, "duration": 2.0, "values": values or {}}, {"names": "probe", "duration": 1.0}]
    experiment = {"blocks": order, "rest": 6.0} | (experiment or {})
    return job(groups, experiment, blocks=blocks, cohort={"participants": 4} | cohort, **sections)


def in_runs(counts, cohort, experiment=None, **sections):
    groups = [{"names": ["a", "b", "c"][: len(counts[0])], "run_counts": counts, "duration": 1.0}]
    return job(groups, {"runs": len(counts)} | (experiment or {}), cohort={"participants": 4} | cohort, **sections)


def spelt(task):
    return "/".join("".join(block.name for block in run) for run in task.blocks)


@pytest.mark.parametrize("size", range(2, 8))
def test_in_a_williams_square_each_takes_each_place_and_follows_each_other_equally_often(size):
    square = williams_square(size)
    times = 1 + size % 2
    assert Counter(each for row in square for each in enumerate(row)) == dict.fromkeys(np.ndindex(size, size), times)
    pairs = Counter(pair for row in square for pair in pairwise(row))
    assert (len(pairs), set(pairs.values())) == (size * (size - 1), {times})


def test_three_factors_are_crossed_and_each_is_even_wherever_a_cohort_stops():
    for blocks, runs, lists in product((1, 2, 3, 4, 6, 10), (1, 2, 4, 6, 8), (1, 2, 3, 4, 8, 9, 12)):
        levels = np.array([crossed(person, (blocks, runs), lists) for person in range(blocks * runs * lists)])
        assert len({(*own, person % lists) for person, own in enumerate(levels.tolist())}) == len(levels)
        assert len(np.unique(levels[: blocks * runs], axis=0)) == blocks * runs
        for column, size in zip(levels.T, (blocks, runs), strict=True):
            assert np.ptp(np.eye(size)[column].cumsum(axis=0), axis=1).max() <= 1


@pytest.mark.parametrize("cycle", [2, 4])
def test_no_short_cycle_within_a_long_rotation_keeps_step_with_the_blocks(cycle):
    assert len({(crossed(person, (2, 1), 60), person % cycle) for person in range(2 * cycle)}) == 2 * cycle


def test_blocks_change_names_and_keep_the_pattern_the_rests_and_the_regressors():
    fields = blocked(list("abcba"), {"block_order": "balanced"})
    fields["blocks"]["a"]["rest"] = 11.0
    task = space(fields).task
    people = [task_for(task, number) for number in (1, 2, 3)]
    assert [spelt(own) for own in people] == ["abcba", "bacab", "abcba"]
    assert [block.rest for block in people[1].all_blocks] == [0, 11, 6, 6, 6]
    assert (people[1].all_blocks[0].cue, people[1].conditions) == ("cue_b", task.conditions)


def test_runs_stay_in_their_visit_and_a_test_stays_after_its_study():
    counts = [[4, 0, 0], [2, 0, 2], [0, 3, 1], [0, 3, 2], [0, 0, 5], [0, 0, 6]]
    rules = {"partners": {"first": "a", "then": "b", "after": "later run"}}
    task = space(in_runs(counts, {"run_order": "balanced"}, {"sessions": [5, 1]}, constraints=rules)).task
    orders = [[counts.index(run) for run in task_for(task, n).ordering.counts.tolist()] for n in range(1, 7)]
    assert Counter(tuple(order[:2]) for order in orders) == {(0, 1): 3, (1, 0): 3}
    assert len({tuple(order[2:5]) for order in orders}) == 6
    assert {order[5] for order in orders} == {5}


def test_each_item_meets_each_kind_under_each_order_of_blocks_and_of_runs():
    cohort = {"block_order": "balanced", "run_order": "balanced", "participants": 8}
    study = load_study(blocked([["a", "b"], ["b", "a"]], cohort, {"runs": 2}, {"word": list("stuvwxyz")}))
    balance, met = Counterbalance(study.designs.genomes, 0, 8), Counter()
    for number in range(1, 9):
        own = participant_study(study, number).designs
        genomes = balance.genomes(number, own.genomes)[0]
        genes = genomes.dealt(genomes.random(np.random.default_rng(number)))
        assert own.broken_by(genes.ravel()) == []
        met.update((own, kind, row) for kind, row in genes[:, [KIND, ROW]].tolist() if row)
    assert (len(met), set(met.values())) == (4 * 2 * 8, {1})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (blocked(list("abb"), {"block_order": "balanced"}), "'a' has 4 trials and comes 1 time and 'b' .* 2 times"),
        (blocked(list("ab"), {"block_order": [["a", "a"]]}), "each block as often"),
        (blocked(list("ab"), {"block_order": "latin"}), 'write "balanced", or a list'),
        (blocked(list("ab"), {"block_order": "balanced"}, constraints={"pinned": {"2": "a"}}), "pinned would lose"),
        (blocked(list("aab"), {"block_order": [list("aba")]}, constraints={"max_between": {"a": 3}}), "cannot be kept"),
        (blocked(list("ab"), {"block_order": "balanced"}, objective={"criterion": "maximin-efficient"}), "one order"),
        (in_runs([[4, 4]], {"block_order": "balanced"}), "no names to put in order"),
        (in_runs([[4, 4], [4, 4]], {"run_order": "balanced"}), "no two runs can change places"),
        (in_runs([[4, 4], [2, 6]], {"run_order": [[1, 1]]}), "each of the runs 1 to 2 once"),
        (in_runs([[4, 4], [2, 6]], {"run_order": [[2, 1]]}, {"sessions": [1, 1]}), "to another visit"),
        (
            in_runs(
                [[6, 0], [0, 6]],
                {"run_order": [[2, 1]]},
                constraints={"partners": {"first": "a", "then": "b", "after": "later run"}},
            ),
            "puts run 2 before run 1",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_orders_that_would_change_the_experiment_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        distsearch.load_job(fields)


def shown(folder, column):
    """For each participant's exported runs in turn, a column of the events."""
    people = []
    for person in sorted(folder.glob("sub-*")):
        files = sorted(person.rglob("*_events.tsv"))
        people.append([row[column] for file in files for row in csv.DictReader(file.open(), delimiter="\t")])
    return people


@pytest.mark.parametrize("bits", ["default", "none"])
def test_a_grown_cohort_is_exported_verified_and_described_in_each_persons_own_order(bits, tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e6)
    cohort = {"block_order": "balanced", "run_order": "balanced", "participants": 1}
    fields = blocked([list("ab"), list("abba")], cohort, {"runs": 2}, constraints={"max_bits": bits}, **QUICK)
    distsearch.run(fields, folder := tmp_path / "run")
    first = (folder / "participants/sub-01.tsv").read_bytes()
    fields["cohort"]["participants"] = 4
    summary = distsearch.run(fields, folder).summary
    assert (folder / "participants/sub-01.tsv").read_bytes() == first
    distsearch.export(folder, "bids", tmp_path / "bids")
    orders = []
    for events in shown(tmp_path / "bids", "trial_type"):
        cues = "".join(name[-1] for name in events if name.startswith("cue"))
        assert [name for name in events if len(name) == 1] == [name for name in cues for _ in range(2)]
        orders.append(cues)
    assert sorted(orders) == ["ababba", "abbaab", "baabba", "babaab"]
    assert summary["cohort"]["balance"]["orders"]["participants"] == [[1, 1], [1, 1]]
    assert [each.get("is_drawn", False) for each in summary["participants"]] == [bits == "default"] * 4
    assert all(then == pytest.approx(now) for then, now in (verify(folder) | verify_participants(folder)).values())
    again = distsearch.evaluate(fields, folder / "participants/sub-02.tsv")
    assert again["glm"]["least_gain"] == pytest.approx(summary["participants"][1]["least_gain"])
    fields["cohort"]["run_order"] = None
    with pytest.raises(InputError, match="run_order was 'balanced'"):
        distsearch.run(fields, folder)


def test_trials_that_stand_for_blocks_get_a_latin_square_or_a_note(tmp_path):
    groups = [{"names": list("abcd"), "count": 2, "duration": 12.0}]
    fields = job(groups, {"iti": 0.0, "blocks": 2, "rest": 12.0}, cohort={"participants": 1}, **QUICK)
    assert any(
        'add block_order = "balanced"' in note for note in distsearch.run(fields, tmp_path / "free").summary["notes"]
    )
    fields["cohort"] = {"participants": 5, "block_order": "balanced"}
    summary = distsearch.run(fields, tmp_path / "run").summary
    distsearch.export(tmp_path / "run", "bids", tmp_path / "bids")
    people = shown(tmp_path / "bids", "trial_type")
    assert all(sorted(place) == list("abcd") for place in zip(*people[:4], strict=True))
    assert summary["cohort"]["balance"]["different_designs"] == 4
    words = methods(Summary.from_json(summary))
    assert "The 5 participants shared 4 sequences, whose order followed a Williams square" in words
    assert "with 1 to 2 in each of 4 orders" in words
    page = write_page(tmp_path / "run", {})[0].read_text()
    assert "The order of the trials was fixed" in page
    assert not any(claim in page for claim in ("drawn to cancel", "draws were weighted", "sequence was drawn"))
