"""Items are spread, kept apart and shown again as the job says. The lists are counted here, by their words alone."""

import csv
import re
import tomllib
from collections import Counter
from itertools import chain, combinations, groupby, pairwise, permutations

import numpy as np
import pytest
from scipy.stats import chisquare
from trials.tasks import job, space

import distsearch
from distsearch import InputError
from distsearch.fmri.designs.trials.cohort import Counterbalance
from distsearch.fmri.designs.trials.item_check import item_breaches
from distsearch.fmri.designs.trials.rotation import RowRotation
from distsearch.fmri.kernels.trials.event_table import KIND, ROW
from distsearch.job.read import stored_study
from distsearch.workflow.init import task_text

pytestmark = pytest.mark.usefixtures("few_random_designs")


def words(count, **columns):
    return {"word": [f"w{number}" for number in range(count)]} | columns


def group(names, values, **keys):
    return {"names": names, "duration": 1.0, "values": values} | keys


def lists(trials, design):
    """For each run, each trial's kind, word and block."""
    return [[(t.name, t.values.get("word"), t.block) for t in run.trials] for run in trials.planned(design)]


def dealt(trials, seed=0):
    return trials.expand(trials.random(np.random.default_rng(seed)))


def spread(shown, among):
    counts = Counter(shown)
    assert set(counts) <= set(among)
    return np.ptp([counts[word] for word in among])


def random_job(rng):
    """Two kinds that share a table or split it, fillers, and perhaps repeats, blocks, a least lag and a modulator."""
    items, runs, turns = 2 * int(rng.integers(2, 9)), int(rng.integers(1, 4)), int(rng.integers(1, 4))
    values = words(items, size=rng.normal(size=items).tolist())
    if is_tied := rng.random() < 0.5:
        values["kind"] = ["a", "b"] * (items // 2)
    repeats, least = int(rng.choice([0, 0, 2])), int(rng.choice([0, 0, 2, 4, 6]))
    events = [{"name": "{trial}", "duration": 1.0, "modulators": ["size"] * (rng.random() < 0.3)}]
    total = [items * turns // 2] * 2 + [repeats * runs] * (repeats > 0)
    shown = {"names": ["a", "b", "again"][: len(total)], "total": total, "events": events, "values": values}
    rules = {"min_between_items": least} if least else {}
    if repeats:
        rules["partners"] = [{"first": ["a", "b"], "then": "again", "after": [1, int(rng.integers(1, 5))]}]
    filler = {"names": "filler", "count": 5, "duration": 1.0}
    fields = job([shown, filler], {"runs": runs, "blocks": int(rng.integers(1, 4))}, constraints=rules)
    pools = {"a": values["word"][::2], "b": values["word"][1::2]} if is_tied else {"ab": values["word"]}
    return fields, pools, max(least, int(items >= 8))


def count_by_hand(runs, pools, least, lags):
    for kinds, among in pools.items():
        own = [[(word, block) for kind, word, block in run if kind in list(kinds)] for run in runs]
        assert spread([word for run in own for word, _ in run], among) == 0
        for run in own:
            assert spread([word for word, _ in run], among) <= 1
            assert all(spread([word for word, _ in some], among) <= 1 for _, some in groupby(run, lambda t: t[1]))
    for run in runs:
        first_of = {}
        for at in (at for at, (kind, _, _) in enumerate(run) if kind == "again"):
            near = [e for e in range(max(at - lags[1], 0), at) if run[e][1] == run[at][1] and run[e][0] != "again"]
            first_of[at] = next(each for each in near if each not in first_of.values())
        for one, other in combinations(range(len(run)), 2):
            if run[one][1] and run[one][1] == run[other][1] and first_of.get(other) != one:
                assert other - one > least


def test_random_tables_under_random_rules_are_dealt_or_refused():
    rng, kept = np.random.default_rng(5), 0
    for seed in range(40):
        fields, pools, least = random_job(rng)
        try:
            trials = space(fields)
        except InputError as error:
            assert re.search("min_between_items|partners", str(error))
            continue
        lags = fields["constraints"].get("partners", [{}])[0].get("after")
        genomes = Counterbalance(trials.genomes, seed, 2).genomes(2)[1]
        for design in (dealt(trials, seed), genomes.dealt(genomes.random(rng)).ravel()):
            count_by_hand(lists(trials, design), pools, least, lags)
            assert trials.broken_by(design) == []
        kept += 1
    assert kept >= 30


def test_the_check_and_the_kernel_agree_with_a_count_by_hand_on_every_dealing():
    fields = job([group("a", words(3), count=6), {"names": "b", "count": 2}], {"blocks": 2})
    trials = space(fields | {"constraints": {"min_between_items": 2}})
    genes = trials.genes(dealt(trials)).copy()
    own, valid = np.flatnonzero(genes[:, KIND] == 0), []
    for rows in set(permutations([1, 1, 2, 2, 3, 3])):
        genes[own, ROW] = rows
        try:
            count_by_hand(lists(trials, genes), {"a": words(3)["word"]}, 2, None)
            valid.append(rows)
        except AssertionError:
            assert trials.broken_by(genes.ravel())
        else:
            assert not trials.broken_by(genes.ravel())
    seen, rng = Counter(), np.random.default_rng(0)
    for _ in range(25 * len(valid)):
        assert trials.genomes.dealer.deal(genes, rng, {})
        seen[tuple(genes[own, ROW])] += 1
    assert set(seen) == set(valid)
    assert chisquare(list(seen.values())).pvalue > 0.001


@pytest.mark.parametrize(
    ("cells", "rows"), [([[4] * 4] * 2, 16), ([[3, 3]] * 4, 8), ([[5, 2], [1, 4], [3, 3]], 6), ([[100]] * 12, 150)]
)
def test_a_rotation_spreads_every_run_and_stays_within_one(cells, rows):
    rotation = RowRotation(np.array(cells), np.zeros((rows, 0)), (0,), spread=True)
    shown = np.array([rotation.shown(person) for person in range(1, 2 * rows + 1)])
    assert (shown.sum(axis=1) == cells).all()
    assert np.ptp(shown.sum(axis=3), axis=1).max() <= 1
    assert max(np.ptp(shown.sum(axis=axis).cumsum(axis=0), axis=1).max() for axis in (2, 3)) <= 1


PRIMED = {"partners": [{"first": "cue", "then": "probe", "after": [1, 3]}]}


@pytest.mark.parametrize(
    ("items", "rule", "same"), [(6, {}, True), (12, {}, False), (6, {"same_row": False}, False), (3, {}, True)]
)
def test_a_partner_shows_its_partners_row_where_the_items_divide_and_the_notes_say_which(items, rule, same):
    rules = {"partners": [PRIMED["partners"][0] | rule]}
    trials = space(job([group(["cue", "probe"], words(items), count=6)], constraints=rules))
    (run,) = trials.planned(dealt(trials))
    assert all(run.trials[t.partner - 1].row == t.row for t in run.trials if t.name == "probe") == same
    assert f"add same_row = {str(not same).lower()}" in trials.task.value_notes[-1]


def test_tied_partners_follow_a_trial_of_their_own_level():
    names = {"phase": ["cue", "probe"], "mood": ["sad", "glad"]}
    trials = space(job([group(names, words(8, mood=["sad", "glad"] * 4), count=4)], constraints=PRIMED))
    for seed in range(5):
        (run,) = trials.planned(dealt(trials, seed))
        assert all(trial.name.endswith(trial.values["mood"]) for trial in run.trials)
        assert all(run.trials[t.partner - 1].row == t.row for t in run.trials if t.name.startswith("probe"))


def memory(study_values, test_values, old=(0, 4, 4), **test):
    groups = [
        group("study", study_values, run_counts=[8, 0, 0]),
        group(["old", "new"], test_values, run_counts=[[own, 4 * (run > 0)] for run, own in enumerate(old)], **test),
    ]
    rules = {"partners": [{"first": "study", "then": "old", "after": "later run"}]}
    return job(groups, {"runs": 3}, constraints=rules)


@pytest.mark.parametrize(
    "fields", [memory(words(16), words(16)), memory(words(8), words(16, kind=["old"] * 8 + ["new"] * 8))]
)
def test_groups_that_share_words_test_just_those_that_were_studied(fields):
    trials = space(fields)
    shown = {kind: [] for kind in ("study", "old", "new")}
    for kind, word, _ in chain(*lists(trials, dealt(trials))):
        shown[kind].append(word)
    assert sorted(shown["old"]) == sorted(shown["study"])
    assert sorted(shown["old"] + shown["new"]) == sorted(words(16)["word"])


def test_where_only_some_are_tested_the_items_take_turns_at_that():
    trials = space(memory(words(16), words(16), old=(0, 2, 2)))
    balance, tested = Counterbalance(trials.genomes, 0, 8), Counter()
    for person in range(1, 9):
        genomes = balance.genomes(person)[1]
        design = genomes.dealt(genomes.random(np.random.default_rng(person)))
        tested.update(word for run in lists(trials, design) for kind, word, _ in run if kind == "old")
    assert spread(list(tested.elements()), words(16)["word"]) <= 2
    alone = Counterbalance(trials.genomes, 0, 8).genomes(8)[1]
    assert np.array_equal(alone.dealt(alone.random(np.random.default_rng(8))), design)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (memory(words(8), words(8)), r"the 16 trials of 'study' and 'new' each need an item.*Add 8 rows"),
        (memory(words(8), {"word": words(8)["word"][::-1]}), "8 items, such as 'w0', can be shown both in 'study'"),
        (memory(words(16), words(16), old=(1, 4, 3)), "by the end of run 1 there are 1 trial of 'old', and only 0"),
        (
            job([group("a", words(4), count=12)], constraints={"min_between_items": 5}),
            r"4 of these come 3 times.*2 x 6 \+ 4 = 16 places, and there are 12. Lower it to 3",
        ),
        (job([group("a", {"x": [1, 2]}, count=12)], constraints={"min_between_items": 1}), "no group has items"),
        (job([group("a", words(4, r=[1, 1, 2, 3]), count=4, run_column="r")], {"runs": 2}), "row 4 has r = 3"),
        (job([group("a", words(4, r=[1, 1, 1, 2]), count=4, run_column="r")], {"runs": 2}), r"run 1 \(4 = 1 x 3 \+ 1"),
        (job([group("a", words(2, ms=[500, 700]), count=8, duration="ms")]), "row 1 has ms = 500.*seconds"),
        (job([group(["a", "b"], words(2, c=[0, 2]), count=8, ties={"c": {"0": "a", "1": "b"}})]), "row 2 has 2"),
        (job([group("a", words(5), count=12)]), "5 rows do not divide.*below the header 'word'"),
    ],
)
def test_rules_that_cannot_be_met_are_refused_with_the_arithmetic(fields, message):
    with pytest.raises(InputError, match=message):
        space(fields)


@pytest.mark.parametrize(
    ("names", "column", "cell_of"),
    [
        (
            ["see_dull", "see_vivid", "recall_vivid"],
            {"tone": ["dull", "vivid", "vivid"] * 4},
            lambda kind: kind.split("_")[1],
        ),
        ({"age": ["young", "aged"]}, {"isAged": ["0", "1"] * 6}, lambda kind: str(int(kind == "aged"))),
        (["negative", "positive"], {"v": ["NEG", "POS"] * 6}, lambda kind: kind[:3].upper()),
    ],
)
def test_the_line_that_a_note_gives_ties_the_column(names, column, cell_of):
    fields = job([group(names, words(12, **column), count=12)])
    line = re.search(r"add (ties\..*\}) to", space(fields).task.value_notes[0])[1]
    assert "ties." not in " ".join(space(job([fields["trials"][0] | {"untied": list(column)}])).task.value_notes)
    trials = space(job([fields["trials"][0] | tomllib.loads(line)]))
    assert all(t.values[min(column)] == cell_of(t.name) for t in trials.planned(dealt(trials))[0].trials)


@pytest.mark.parametrize("header", ["isNotSad", "non_sad"])
def test_a_note_guesses_no_tie_from_a_header_with_further_words(header):
    fields = job([group(["sad", "glad"], words(12, **{header: ["0", "1"] * 6}), count=12)])
    assert '{ 0 = "KIND", 1 = "KIND" }' in space(fields).task.value_notes[0]


def test_rows_keep_their_runs_once_the_noted_line_is_added():
    given = group("a", words(6, Run=["1", "2", "2", "1", "2", "2"]), count=4)
    assert 'run_column = "Run"' in space(job([given | {"count": 6}], {"runs": 2})).task.value_notes[0]
    trials = space(job([given | {"run_column": "Run"}], {"runs": 2}))
    assert [{t.values["Run"] for t in run.trials} for run in trials.planned(dealt(trials))] == [{"1"}, {"2"}]


@pytest.mark.parametrize("bits", ["default", "none"])
def test_a_run_keeps_the_rules_of_rows_that_have_their_own_durations(bits, tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 2e7)
    values = words(12, secs=np.linspace(0.5, 6, 12).round(2).tolist())
    given = group(["a", "b", "again"], values, count=[9, 9, 2])
    rules = {"min_between_items": 3, "partners": [{"first": ["a", "b"], "then": "again", "after": [1, 2]}]}
    rules["max_bits"] = bits
    fields = job(
        [given], {"runs": 2, "blocks": 2}, constraints=rules, analysis={"model": "spm"}, search={"generations": 1}
    )
    assert 'duration = "secs"' in space(fields).task.value_notes[0]
    given["duration"] = "secs"
    trials, result = space(fields), distsearch.run(fields, tmp_path)
    for design in (result.design, dealt(trials, 1), dealt(trials, 2)):
        count_by_hand(lists(trials, design), {"ab": values["word"]}, 3, (1, 2))
        for run, events, seconds in zip(
            trials.planned(design), trials.events(design), trials.task.seconds, strict=True
        ):
            assert events.durations.tolist() == pytest.approx([trial.values["secs"] for trial in run.trials])
            pauses = [trial.events[0].pause for trial in run.trials]
            assert np.diff(events.onsets) == pytest.approx((events.durations + pauses)[:-1])
            assert events.onsets[-1] + events.durations[-1] + pauses[-1] + 8 <= seconds + 1e-6
            assert events.scans == run.scans == np.ceil(seconds / 1.5)
    assert distsearch.evaluate(fields, tmp_path / "design.tsv")["min_phi"] == pytest.approx(result.min_phi)


def test_a_job_of_an_earlier_release_has_no_rules_on_items():
    fields = job([group(["cue", "probe"], words(6), count=6)], {"runs": 2}, constraints=PRIMED)
    task = stored_study(fields, "an old result").designs.task
    assert not (task.followers or task.value_notes or any(pool.spread or pool.gap for pool in task.row_pools))


def test_the_check_names_the_trial_at_fault():
    trials = space(memory(words(16), words(16)))
    genes = trials.genes(dealt(trials)).copy()
    old, new = (np.flatnonzero(genes[:, KIND] == kind)[0] for kind in (1, 2))
    genes[[old, new], ROW] = genes[[new, old], ROW]
    texts = [text for _, text in item_breaches(trials.task, trials.planned(genes))]
    assert any(text.startswith(f"trial {old - 7} of run 2 shows 'w") and "no partner" in text for text in texts)
    assert any("2 times" in text and "0 times" in text for text in texts)


def test_a_memory_study_goes_from_one_job_to_a_cohorts_files(tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    fields = tomllib.loads(task_text("old-new")) | {"cohort": {"participants": 2}, "search": {"generations": 1}}
    fields["constraints"]["max_predictability"] = "none"
    distsearch.run(fields, tmp_path / "run")
    distsearch.export(tmp_path / "run", "bids", tmp_path / "bids")
    old = Counter()
    for person in (tmp_path / "bids").glob("sub-*"):
        shown = {}
        for path in person.glob("ses-*/func/*_run-0[12]_events.tsv"):
            for row in csv.DictReader(path.read_text().splitlines(), delimiter="\t"):
                shown.setdefault((path.parts[-3], row["trial_type"]), []).append(row["word"])
        assert sorted(shown["ses-01", "study"]) == sorted(shown["ses-02", "old"])
        assert len({*shown["ses-02", "old"], *shown["ses-02", "new"]}) == 96
        old.update(shown["ses-02", "old"])
    assert old == Counter(fields["trials"][0]["values"]["word"])


def test_the_order_gives_way_where_blocks_would_spoil_the_rotation():
    """Half of the words come twice in a run, and so once in each block, which only some splits of the kinds allow."""
    trials = space(job([group(["a", "b", "c"], words(30), count=15)], {"runs": 2, "blocks": 2}))
    balance, rng = Counterbalance(trials.genomes, 0, 3), np.random.default_rng(0)
    for person in (1, 2, 3):
        genomes = balance.genomes(person)[0]
        runs = lists(trials, genomes.dealt(genomes.random(rng)))
        count_by_hand(runs, {"abc": words(30)["word"]}, 1, None)
        assert len({(kind, word) for kind, word, _ in chain(*runs)}) == 90


def test_groups_with_one_table_keep_its_items_apart():
    groups = [group("a", words(8), count=8, spread_items=False), group("b", words(8), count=8)]
    trials = space(job(groups))
    for seed in range(10):
        (run,) = lists(trials, dealt(trials, seed))
        assert all(one[1] != other[1] for one, other in pairwise(run))
    with pytest.raises(InputError, match="16 trials of 'a' or 'b' share 8 items"):
        space(job(groups, constraints={"min_between_items": 8}))
