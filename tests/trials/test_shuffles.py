"""Order rules, shuffles and predictability, against brute force."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest
from cases import small_job
from scipy.stats import chisquare
from trials import dense_trials
from trials.tasks import JOBS, job, simple, space

import distsearch
from distsearch import InputError
from distsearch.fmri.designs.ordering import Ordering, Pin, Quota
from distsearch.fmri.designs.predictability import PermutationTests, Series
from distsearch.fmri.designs.rules.partners import Partners
from distsearch.fmri.designs.rules.places import MaxRepeats, Pins
from distsearch.fmri.designs.rules.spacing import MaxBetween, MinBetween
from distsearch.fmri.designs.rules.transitions import BalancedTransitions, NotNext, Switches
from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.kernels.orders.patterns import CYCLE, replace_stretch
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW
from distsearch.job.schema.trials import RulesSection

NO_ORDER_RULES = {"max_predictability", "max_bits", "min_between_items", "edition"}
FREE = Ordering(("a", "b", "c"), np.array([[3, 2, 2]]))
A, B, C = (frozenset([kind]) for kind in range(3))
HALVES = tuple(Quota(size, np.array([1, 1, 1]), np.array([2, 1, 1])) for size in (4, 3))
RULES = {
    "none": ({}, lambda o: True),
    "repeats": ({"rules": (MaxRepeats(((A | B, 2),)),)}, lambda o: "xxx" not in o.replace("a", "x").replace("b", "x")),
    "least gap": ({"rules": (MinBetween(B, 2),)}, lambda o: np.diff(places(o, "b")).min() > 2),
    "most gap": ({"rules": (MaxBetween(A, 1),)}, lambda o: np.diff(places(o, "a")).max() <= 2),
    "gaps of a family": (
        {"rules": (MinBetween(B | C, 1), MaxBetween(B, 3))},
        lambda o: o[1::2] == "aaa" and not o[0] == "b" == o[-1],
    ),
    "pins": ({"rules": (Pins((Pin("", 0, B), Pin("", -2, A | C))),)}, lambda o: o[0] == "b" != o[-2]),
    "not next": ({"rules": (NotNext(frozenset([(0, 1), (2, 2)])),)}, lambda o: "ab" not in o and "cc" not in o),
    "blocks": ({"quotas": (HALVES,)}, lambda o: sorted(o[4:]) == ["a", "b", "c"]),
    "switches": (
        {"rules": (Switches(2),), "sides": (0, 1, 1)},
        lambda o: sum((x == "a") != (y == "a") for x, y in pairwise(o)) == 2,
    ),
    "balance": ({"rules": (BalancedTransitions("run"),)}, lambda o: len(set(pairwise(o))) == 6),
    "partners": (
        {"rules": (Partners(A, C, (2, 3)),)},
        lambda o: any(
            all(2 <= then - first <= 3 for first, then in zip(firsts, places(o, "c"), strict=True))
            for firsts in permutations(places(o, "a"), 2)
        ),
    ),
}


def places(order, name):
    return [at for at, each in enumerate(order) if each == name]


def spelt(order):
    return "".join("abc"[kind] for kind in order)


@pytest.mark.parametrize("rule", RULES)
def test_both_checks_agree_with_brute_force_and_shuffles_are_even(rule):
    fields, holds = RULES[rule]
    ordering = replace(FREE, **fields)
    shuffler, every = Shuffler(ordering), set(permutations([0, 0, 0, 1, 1, 2, 2]))
    for order in every:
        assert holds(spelt(order)) == (not ordering.broken_by([order])) == (not shuffler.loaded(np.array(order))[1])
    seen = Counter(map(spelt, shuffler.many(120_000)[::20]))
    assert set(seen) == {spelt(order) for order in every if holds(spelt(order))}
    assert chisquare(list(seen.values())).pvalue > 1e-3


def test_rules_are_refused_exactly_when_no_order_keeps_them(monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.shuffles.REPAIR_STEPS", 3000)
    rng, outcomes = np.random.default_rng(0), Counter()
    for _ in range(150):
        counts = rng.integers(1, 4, 3)
        rules = [Switches(int(rng.integers(7)))] if rng.random() < 1 / 3 else []
        for name in rng.choice([name for name in RULES if name not in ("none", "blocks", "switches")], 2, False):
            rules += RULES[name][0]["rules"]
        ordering = Ordering(("a", "b", "c"), counts[None], tuple(rules))
        every = set(permutations(np.repeat(range(3), counts).tolist())) if counts.sum() < 8 else None
        if every:
            try:
                ordering.check()
                found = not ordering.broken_by([Shuffler(ordering).draw(rng).tolist()])
            except InputError:
                found = False
            assert found == any(not ordering.broken_by([order]) for order in every)
            outcomes[found] += 1
    assert min(outcomes[True], outcomes[False]) > 20


@pytest.mark.parametrize(
    ("counts", "rule"),
    [
        ([500, 500], MaxRepeats(((A, 1), (B, 1)))),
        ([750, 249], MaxRepeats(((A, 3),))),
        ([13] + [12] * 11, BalancedTransitions("run")),
        ([200, 200], Switches(3)),
        ([40, 39 * 6], MinBetween(A, 6)),
        ([40, 260], MaxBetween(A, 1)),
        ([140, 40, 14, 6], BalancedTransitions("run")),
    ],
)
def test_tight_rules_on_long_runs_are_met(counts, rule):
    ordering = Ordering(tuple(map(str, range(len(counts)))), np.array([counts]), (rule,))
    assert not ordering.broken_by([Shuffler(ordering).draw(np.random.default_rng(0)).tolist()])


def test_shuffles_of_a_tight_spacing_have_the_gaps_of_an_even_draw():
    """Each way to share out the 30 spare trials among the 21 gaps and ends is one order."""
    orders = Shuffler(Ordering(("a", "b"), np.array([[20, 19 * 6 + 30]]), (MinBetween(A, 6),))).many(4000)
    places = np.nonzero(orders == 0)[1].reshape(-1, 20)
    assert np.diff(places).min() == 7
    assert places.mean(axis=0) == pytest.approx(7 * np.arange(20) + np.arange(1, 21) * 30 / 21, abs=0.5)
    assert np.mean(np.diff(places) == 7) == pytest.approx(20 / 50, abs=0.01)


@pytest.mark.parametrize("barred", [[], [["c", "c"], ["b", "c"]]])
def test_unequal_counts_have_each_transition_within_one_of_its_expected_count(barred):
    counts, rules = np.array([40, 14, 6]), {"balanced_transitions": "run", "not_next": barred}
    trials = space(simple(counts.tolist(), names="abc", constraints=rules))
    expected = np.outer(counts, counts) * 59 / 60**2
    if barred:  # only a comes before c, and the other pairs share what is left in proportion
        leads = counts * 59 / 60 - [5.9, 0, 0]
        expected = np.column_stack([np.outer(leads, counts[:2] / 54), [5.9, 0, 0]])
    for order in trials.genomes.shuffler.many(40):
        seen = np.bincount(3 * order[:-1] + order[1:], minlength=9).reshape(3, 3)
        assert np.abs(seen - expected).max() <= 1


def test_shuffles_that_move_partners_together_are_even():
    rules = Partners(A, C, (1, 3)), Partners(B, frozenset([3]), (1, 3))
    ordering = Ordering(tuple("abcd"), np.array([[2, 2, 2, 1]]), rules)
    seen = Counter(map(tuple, Shuffler(ordering).many(120_000)[::20].tolist()))
    assert set(seen) == {order for order in permutations([0, 0, 1, 1, 2, 2, 3]) if not ordering.broken_by([order])}
    assert chisquare(list(seen.values())).pvalue > 1e-3


def test_one_walk_forgets_its_start_though_every_trial_has_a_partner():
    lags = (1, 1), (1, 1), (5, 12), (5, 12)
    rules = tuple(Partners(frozenset([kind]), frozenset([kind + 4]), lags[kind]) for kind in range(4))
    shuffler = Shuffler(Ordering(tuple("abcdefgh"), np.full((1, 8), 8), rules))
    walks = shuffler.many(2000).reshape(len(shuffler.starts), -1, 64)
    assert len(walks) == 4
    assert (walks[:, 100:] == walks[:, :-100]).mean() == pytest.approx((walks[1:] == walks[:-1]).mean(), abs=0.02)


def test_where_partners_hold_a_walk_in_place_every_kind_still_takes_each_place_alike():
    """The three rules are alike but for their kinds, so by symmetry each has a third of all orders at any place."""
    rules = tuple(Partners(frozenset([kind]), frozenset([kind + 3]), (2, 2)) for kind in range(3))
    orders = Shuffler(Ordering(tuple("abcdef"), np.full((1, 6), 6), rules)).many(1000)
    shares = np.array([np.mean(orders % 3 == kind, axis=0) for kind in range(3)])
    assert np.abs(shares - 1 / 3).max() < 0.2


def test_every_key_of_the_constraints_makes_a_rule_that_has_words():
    given = {
        "max_repeats": 9, "min_between": {"a": 1}, "max_between": {"a": 9}, "not_first": "a", "not_last": "a",
        "not_next": [["a", "a"]], "pinned": {"3": "a"}, "balanced_transitions": "run", "switches": 8,
        "partners": {"first": "b", "then": "a", "after": 2},
    }  # fmt: skip
    assert given.keys() >= set(RulesSection.model_fields) - NO_ORDER_RULES
    for key, value in given.items():
        ordering = space(simple([5, 12], constraints={key: value})).task.ordering
        (rule,) = ordering.rules
        assert list(rule.words(ordering))


def test_scores_are_those_of_all_orders_and_deals():
    ordering, pool = Ordering(("a", "b"), np.array([[4, 3]]), (MaxRepeats(((A, 3),)),)), [-1.0, -1.0, 0.5, 1.5]
    orders = [list(o) for o in set(permutations([0] * 4 + [1] * 3)) if not ordering.broken_by([o])]
    deals = [
        (o, [deal[o[:at].count(0)] if k == 0 else None for at, k in enumerate(o)])
        for o in orders
        for deal in set(permutations(pool))
    ]
    every = [dense_trials.pattern_sums(2, [order], [[numbers]], 1) for order, numbers in deals]
    tests, (order, numbers) = PermutationTests(Shuffler(ordering), [Series("x", np.array([0, -1]), True, 0)]), deals[17]
    scores, expected = tests.scores(np.array(order), np.array([numbers], dtype=float)).scores, {}
    for test, sums in zip(tests.statistics, map(np.array, zip(*every, strict=True)), strict=True):
        if (variance := sums.var(axis=0)).max() > 1e-9:
            distance = ((sums - sums.mean(axis=0)) ** 2 / (variance + variance.mean() / 10)).sum(axis=1)
            expected[test] = (distance[17] - distance.mean()) / distance.std()
    assert scores == pytest.approx(expected, abs=0.2)
    assert len(scores) >= 15


RARE_JOB = simple([50, 12, 9], {"runs": 2}, ("go", "stop_left", "stop_right"))


@pytest.mark.parametrize("name", [*JOBS, "rare kinds"])
def test_the_sums_are_those_of_plain_loops(name):
    trials = space(JOBS.get(name, RARE_JOB))
    design, predictability = trials.random(np.random.default_rng(3)), trials.genomes.predictability
    kinds, numbers = trials.genes(design)[:, 0], predictability.numbers(trials.genes(design))[0]
    tests, patterns = predictability.tests, predictability.new_patterns()
    tests.load(patterns, kinds, numbers, tests.null_distribution(kinds, numbers))
    series = [
        [[None if np.isnan(x) else x for x in row[span].tolist()] for span in trials.task.spans] for row in numbers
    ]
    orders, pools = [o.tolist() for o in trials.orders(design)], sum(each.is_pause for each in predictability.series)
    views = [view.labels for view in trials.task.views]
    rare = {"rare kinds": [{1, 2}, {1}, {2}], "a free pool and unequal runs": [{1, 2}]}.get(name, [])
    expected = dense_trials.pattern_sums(len(trials.task.kinds), orders, series, pools, views, rare)
    assert [len(sums) for sums in expected] == [test.cells for test in tests.statistics]
    assert patterns.sums[: sum(map(len, expected))] == pytest.approx(np.concatenate(expected), abs=1e-9)


def test_running_sums_follow_any_change_of_a_stretch():
    trials, rng = space(RARE_JOB), np.random.default_rng(0)
    genes, predictability = trials.genes(trials.random(rng)), trials.genomes.predictability
    kinds, numbers, tests = genes[:, KIND].copy(), predictability.numbers(genes)[0], predictability.tests
    null, running, afresh = tests.null_distribution(kinds, numbers), tests.new_patterns(), tests.new_patterns()
    tests.load(running, kinds, numbers, null)
    for _ in range(300):
        run = rng.integers(2)
        low = 71 * run + rng.integers(70)
        high = min(low + rng.integers(1, 6), 71 * run + 71)
        if rng.random() < 0.7:
            kinds[low:high] = rng.choice(3, high - low, p=[0.7, 0.15, 0.15])
        if rng.random() < 0.5:
            numbers[0, low:high] = rng.permutation(numbers[0, low:high]) + rng.choice([0, 0.25])
        running.kinds[1], running.numbers[1] = kinds, numbers
        replace_stretch(running, run, low, high, True)
        running.sums[:] += running.delta
        running.delta[:] = 0
        tests.load(afresh, kinds, numbers, null)
        differing = np.flatnonzero(~np.isclose(running.sums, afresh.sums, atol=1e-8))
        assert set(differing) <= {running.first[CYCLE, 0, 0]}  # which only a search brings up to date


def test_factors_families_and_contrasts_are_views_and_the_first_edition_has_none():
    fields = job(
        [{"names": {"age": ["old", "new"], "what": ["face", "house", "tool"]}, "count": 4, "duration": 1.0}],
        families={"odd": ["old_face", "new_tool"]},
        objective={"contrasts": ["old - new", "face - house - tool", "face"]},
    )
    labels = ["".join(map(str, view.labels)) for view in space(fields).task.views]
    assert labels == ["000111", "012012", "011110", "011011"]
    tests = space(fields | {"constraints": {"edition": 1}}).genomes.predictability.tests
    assert len(tests.statistics) == 20


def scored(tmp_path, names, pauses=3.0, **options):
    """The predictability of an events file, and its note."""
    onsets = np.cumsum(np.r_[0, np.broadcast_to(pauses, len(names))[:-1] + 1])
    rows = "".join(f"{onset}\t1\t{name}\n" for onset, name in zip(onsets, names, strict=True))
    (tmp_path / "events.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
    found = distsearch.score(tmp_path / "events.tsv", 2.0, model="spm", **options)
    return found["predictability"], " ".join(note for note in found["notes"] if "could guess" in note)


def test_score_finds_a_pattern_in_one_factor_or_in_the_sides_of_a_contrast(tmp_path):
    rng = np.random.default_rng(0)
    sides = np.repeat(np.arange(70) % 2, rng.integers(1, 3, 70))  # never three alike
    kinds = 6 * sides + rng.integers(6, size=len(sides))
    _, note = scored(tmp_path, [f"{('old', 'new')[kind // 6]}_{'uvwxyz'[kind % 6]}" for kind in kinds])
    assert "telling apart only 'old' and 'new'" in note
    plain = ["abcdefghijkl"[kind] for kind in kinds]
    _, note = scored(tmp_path, plain, contrasts=["a + b + c + d + e + f - g - h - i - j - k - l"])
    assert "telling apart only (" in note
    assert scored(tmp_path, plain)[0] < 6


def test_score_finds_short_and_long_gaps_in_turn(tmp_path):
    rng = np.random.default_rng(0)
    gaps = np.column_stack([rng.integers(0, 5, 16), rng.integers(8, 17, 16)]).ravel()
    _, note = scored(tmp_path, [name for gap in gaps for name in ["usual"] * gap + ["rare"]])
    assert "long and short gaps between trials of 'rare' take turns" in note


def test_score_finds_a_pause_that_tells_the_trial_after_next(tmp_path):
    rng = np.random.default_rng(0)
    pauses, kinds = rng.permutation([2.0, 4.0] * 40), [0, 1]
    for pause in pauses[:-2]:
        kinds.append(kinds[-2] ^ (pause < 3) ^ (rng.random() < 0.1))
    _, note = scored(tmp_path, np.array(["a", "b"])[kinds], pauses)
    assert "larger when the trial before it and the one after next are of the same kind" in note


def test_shuffles_seldom_pass_for_patterned_however_many_views_there_are():
    trials, rng = space(RARE_JOB), np.random.default_rng(0)
    scores = [trials.genomes.predictability.scores(trials.genes(trials.random(rng))).value for _ in range(300)]
    assert np.mean(np.greater(scores, 6)) < 0.1


def gambles(**values):
    events = [{"name": "bet", "duration": 1.0, "modulators": list(values)}]
    return space(job([{"names": "bet", "count": 64, "events": events, "values": values}]))


def test_pauses_that_tell_how_alike_the_next_value_is_are_found_and_named():
    trials = gambles(gain=list(range(64)))
    genes = trials.genes(trials.random(np.random.default_rng(0)))
    gain = genes[:, ROW] - 32.5
    genes[np.argsort(gain * np.roll(gain, -1)), PAUSES] = np.sort(genes[:, PAUSES])
    (note,) = trials.describe(genes.ravel())["notes"]
    assert "is larger when the value of 'gain' stays much the same in the next trial" in note


def test_short_pauses_inside_streaks_are_found_though_long_ones_cancel_them():
    trials = space(simple([150, 50], {"iti": [1.0] * 4 + [2.0] * 5 + [9.0]}))
    genes = trials.genes(trials.random(np.random.default_rng(0)))
    repeats = np.append(np.diff(genes[:, KIND]) == 0, False)
    pauses = np.sort(genes[:, PAUSES])
    inside = np.r_[: repeats.sum() - 18, 182:200]
    genes[repeats, PAUSES] = np.random.default_rng(0).permutation(pauses[inside])
    genes[~repeats, PAUSES] = np.random.default_rng(0).permutation(np.delete(pauses, inside))
    scores = {test.name: score for test, score in trials.genomes.predictability.scores(genes).scores.items()}
    assert scores["by repeat"] < 1 < 6 < scores["by streak"]


def test_the_columns_of_a_row_are_dealt_together_so_their_own_correlation_is_no_pattern():
    trials, rng = gambles(gain=list(range(64)), worth=[n**2 for n in range(64)]), np.random.default_rng(0)
    every = [trials.genomes.predictability.scores(trials.genes(trials.random(rng))).scores for _ in range(200)]
    means = {test.name: np.mean([scores[test] for scores in every]) for test in every[0]}
    assert "with the value of 'worth'" in means
    assert max(map(abs, means.values())) < 0.3


def test_a_test_that_a_rule_fixes_is_dropped():
    def names(**rules):
        trials = space(simple([9, 8], constraints=rules))
        genes = trials.genes(trials.random(np.random.default_rng(0)))
        return {test.name for test in trials.genomes.predictability.scores(genes).scores if not test.series}

    assert names() - names(switches=8) == {"same 1 back"}
    assert names() - names(balanced_transitions="run") == {"pairs", "same 1 back"}


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ([1, 2] * 18, "'faces', 'houses' over and over"),
        ([1, 1, 1, 1, 1, 1, 2, 2, 2] * 4, "6 x 'faces', 3 x 'houses' over and over"),
        ([1, 1, 0] * 12, "the pause"),
    ],
)
def test_a_patterned_slot_design_is_named_and_pointed_to_trial_jobs(design, words):
    metrics = distsearch.evaluate(small_job(), design)
    assert metrics["predictability"] > 6
    assert any(words in note and "trial job" in note for note in metrics["notes"])


def test_a_shuffled_slot_design_gets_no_such_note():
    metrics = distsearch.evaluate(small_job(), np.random.default_rng(0).permutation([0, 1, 2] * 12))
    assert metrics["predictability"] < 6
    assert not any("guess" in note for note in metrics["notes"])
