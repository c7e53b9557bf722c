"""`init --from` keeps the logic of made-up tasks. Its job is judged by the events of random designs."""

import shlex
import tomllib
from collections import Counter
from itertools import groupby, pairwise

import numpy as np
import pytest

from distsearch import InputError
from distsearch.draft.choices import Choices
from distsearch.draft.job import draft_of
from distsearch.draft.text import job_text
from distsearch.job.read import load_study
from distsearch.timing import Reading, discover_design


class Lab:
    """Writes a lab's runs, whose trials are lists of (name, duration, pause); a name of None only takes time."""

    def __init__(self, folder, seed):
        self.folder, self.rng, self.notes = folder, np.random.default_rng(seed), []

    def pick(self, *options, p=None):
        return options[self.rng.choice(len(options), p=p)]

    def shuffled(self, items):
        return [items[at] for at in self.rng.permutation(len(items))]

    def write(self, *runs, waver=0.0):
        for number, trials in enumerate(runs, 1):
            clock, lines = 8.0, ["onset\tduration\ttrial_type"]
            for name, duration, pause in (event for trial in trials for event in trial):
                if name:
                    lines.append(f"{clock + self.rng.uniform(0, waver):.3f}\t{duration:.3f}\t{name}")
                clock += duration + pause
            (self.folder / f"run-{number}_events.tsv").write_text("\n".join(lines))

    def job(self, starts=(), outcomes=(), planned=(), response_times=(), blocks=None, **reading):
        design = discover_design([self.folder], 2.0, None, Reading.of(reading))
        choices = Choices.of({name: name for name in design.shown}, starts, outcomes, planned, response_times, blocks)
        self.fields = tomllib.loads(job_text(draft_of(design, choices, self.notes).fields))
        self.designs = load_study(self.fields).designs
        return self.fields

    def planned(self):
        """A random design's runs, as lists of (name, onset, duration), with outcomes left open."""
        return [
            [(event.name, event.onset, event.duration) for trial in run.trials for event in trial.events if event.name]
            for run in self.designs.planned(self.designs.random(self.rng))
        ]

    def names(self):
        return [name for run in self.planned() for name, _, _ in run]

    def pairs(self):
        return {(one[0], other[0]) for _ in range(5) for run in self.planned() for one, other in pairwise(run)}


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path, seed=1)


@pytest.mark.parametrize("marker", [None, "missed"])
def test_a_choice_keeps_its_outcome_though_a_few_are_missing(lab, marker):
    trials = [
        [
            (f"bid_{size}", 2, lab.pick(2, 3, 5)),
            (f"answer_{lab.pick('take', 'leave', p=[0.7, 0.3])}", 1, lab.pick(2, 6)),
        ]
        for size in lab.shuffled(["low", "mid", "high"] * 12)
    ]
    for at in (4, 17, 30):
        trials[at][1] = (marker, 1, 2)
    answers = Counter(trial[1][0] for trial in trials)
    if answers["answer_take"] == answers["answer_leave"]:
        trials[0][1] = (marker, 1, 2)
    lab.write(trials, waver=0.03)
    try:
        job = lab.job()
    except InputError as error:  # one kind's answers came out even
        assert "--outcomes answer_leave,answer_take" in str(error)
        job = lab.job(outcomes=["answer_leave,answer_take"])
    assert [group["count"] for group in job["trials"]] == [12] * 3
    assert all(other.startswith("answer_") for one, other in lab.pairs() if one.startswith("bid"))
    taken = np.mean([group.get("outcomes", {"take": 1})["take"] for group in job["trials"]])
    assert taken == pytest.approx(answers["answer_take"] / 33, abs=0.04)
    assert "3 trials" in "".join(lab.notes) and "missed" not in lab.designs.task.conditions


@pytest.mark.parametrize(
    ("good", "bad", "template"),
    [("{}_correct", "{}_incorrect", "{}_{{outcome}}"), ("Successful {}", "Failed {}", "{{outcome}} {}"),
     ("{}Hit", "{}Miss", "{}{{outcome}}"), ("{}", "{}_error", "{{outcome}}")],
)  # fmt: skip
def test_errors_that_name_their_kind_are_outcomes(lab, good, bad, template):
    names = (
        [good.format("easy")] * 27 + [bad.format("easy")] * 3 + [good.format("hard")] * 18 + [bad.format("hard")] * 12
    )
    lab.write([[(name, 1, lab.pick(1, 2, 4))] for name in lab.shuffled(names)])
    job = lab.job()
    assert [sorted(group["outcomes"].values()) for group in job["trials"]] == [[0.1, 0.9], [0.4, 0.6]]
    assert set(lab.names()) == {template.format("easy"), template.format("hard")}
    assert set(lab.designs.task.conditions) == set(names)


@pytest.mark.parametrize("style", ["instead", "besides"])
def test_misses_and_key_presses_are_not_scheduled(lab, style):
    trials = []
    for at, name in enumerate(lab.shuffled(["same", "other"] * 20)):
        lag, pause = lab.rng.uniform(0.4, 1.9), lab.pick(2, 3, 5)
        if at not in (7, 22, 31):
            trials.append([(name, 1.5, lag - 1.5), ("response", 0, 1.5 + pause - lag)])
        else:
            trials.append(
                [("miss", 1.5, pause)] if style == "instead" else [(name, 1.5, 0.5), ("miss", 0, pause - 0.5)]
            )
    lab.write(trials)
    job = lab.job()
    assert Counter(lab.names()) == {"same": 20, "other": 20}
    assert set(job["experiment"]["iti"]) == {2, 3, 5}


def test_an_answer_comes_when_the_participant_gives_it(lab):
    def trial(name):
        lag = lab.rng.uniform(0.3, 1.8)
        return [(name, 2, lag), (f"response_{lab.pick('yes', 'no')}", 0, lab.pick(4, 6) - lag)]

    lab.write([trial(name) for name in lab.shuffled(["word", "picture"] * 20)])
    for group in lab.job()["trials"]:
        shown, wait, answer = group["events"]
        assert (shown["duration"], answer["name"]) == (2, "response_{outcome}")
        assert "name" not in wait and 0.3 <= wait["duration"]["min"] < wait["duration"]["max"] <= 1.8


def test_two_outcomes_in_a_trial_are_refused_with_the_option_that_mends_it(lab):
    def trial():
        choice, result = lab.pick("left", "right", p=[0.75, 0.25]), lab.pick("win", "loss", p=[0.75, 0.25])
        return [("options", 2, 1), (f"choice_{choice}", 0.5, lab.pick(2, 4)), (f"feedback_{result}", 1, lab.pick(2, 5))]

    lab.write([trial() for _ in range(41)])
    with pytest.raises(InputError, match="one outcome") as error:
        lab.job()
    merge = shlex.split(str(error.value).rpartition("as with ")[2].rstrip("."))[1]
    lab.job(merge=merge)
    assert lab.names()[:3] == ["options", "choice", "feedback_{outcome}"]


def test_alternatives_that_the_files_do_not_explain_are_asked_about(lab):
    lab.write([[("cue", 1, 2), (name, 2, lab.pick(2, 4))] for name in lab.shuffled(["tea"] * 19 + ["rum"] * 11)])
    with pytest.raises(InputError, match=r"--outcomes rum,tea; if you do, --planned rum,tea"):
        lab.job()
    assert lab.job(outcomes=["rum,tea"])["trials"][0]["outcomes"] == {"rum": 0.367, "tea": 0.633}
    lab.job(planned=["rum,tea"])
    assert Counter(lab.names()) == {"cue": 30, "tea": 19, "rum": 11}
    with pytest.raises(InputError, match="no condition is named 'gin'"):
        lab.job(planned=["gin"])


def test_a_shock_stays_with_its_cue_and_a_target_does_not_join_its_standard(lab):
    kinds = [[("plus", 4, 0), ("shock", 0, 0)]] * 6 + [[("plus", 4, 0)]] * 12 + [[("minus", 4, 0)]] * 12
    lab.write([[*trial, (None, lab.pick(6, 8, 10), 0)] for trial in lab.shuffled(kinds)])
    lab.job()
    assert Counter(lab.names()) == {"plus": 18, "minus": 12, "shock": 6}
    assert {one for one, other in lab.pairs() if other == "shock"} == {"plus"}

    order = [name for piece in lab.shuffled([["usual", "odd"]] * 20 + [["usual"]] * 50) for name in piece]
    lab.write([[(name, 0.2, lab.pick(1.8, 2.3, 2.8))] for name in order])
    assert lab.job()["trials"] == [{"names": ["odd", "usual"], "count": [20, 70], "duration": 0.2}]
    assert ("odd", "odd") not in lab.pairs()


@pytest.mark.parametrize(("size", "jitter", "rest"), [(6, 0, 12), (20, 0, 12), (8, 1, 12), (8, 1, 0), (8, 0, 0)])
def test_blocks_of_one_kind_stay_blocks(lab, size, jitter, rest):
    order = ["cars", "hands", "maps", "hands", "cars", "maps"]
    blocks = [
        [[(name, 1, 1 + jitter * lab.pick(0, 1, 2))] for _ in range(size)] + [[(None, rest, 0)]] for name in order
    ]
    lab.write([trial for block in blocks for trial in block], waver=0.02)
    lab.job()
    [run] = lab.planned()
    streaks = [list(own) for _, own in groupby(run, lambda event: event[0])]
    assert [len(streak) for streak in streaks] == [size] * 6
    gaps = [other[0][1] - one[-1][1] - 2 for one, other in pairwise(streaks)]
    assert rest - 1.1 * jitter - 0.2 <= min(gaps) <= max(gaps) <= rest + 3 * jitter + 0.2


def test_mixed_blocks_keep_their_cues_their_trials_and_their_rests(lab):
    def block(load, rest):
        trials = [[(f"{load}_{name}", 2, lab.pick(0.5, 1.5))] for name in lab.shuffled(["target"] * 3 + ["lure"] * 7)]
        return [[(f"task_{load}", 3, 1)], *trials, [(None, rest, 0)]]

    lab.write(*([t for at, load in enumerate(loads) for t in block(load, 15 * (at % 2))] for loads in ("abba", "baab")))
    lab.job()
    for run, loads in zip(lab.designs.planned(lab.designs.random(lab.rng)), ("abba", "baab"), strict=True):
        assert [own.block.cue for own in run.blocks] == [f"task_{load}" for load in loads]
        assert [own.block.rest for own in run.blocks] == pytest.approx([0, 0, 15, 0], abs=0.7)
        held = Counter((trial.block, trial.name) for trial in run.trials)
        assert held == {
            (at, f"{load}_{n}"): c for at, load in enumerate(loads) for n, c in (("target", 3), ("lure", 7))
        }


def test_a_row_that_spans_a_block_is_sustained(lab):
    def block(name):
        trials = [[(each, 1, 2)] for each in lab.shuffled(["left", "right"] * 4)]
        return [[(name, 24, -24)], *trials, [(None, 10, 0)]]

    lab.write([trial for name in ("calm", "threat", "threat", "calm") for trial in block(name)])
    lab.job()
    [run] = lab.designs.planned(lab.designs.random(lab.rng))
    assert [(own.block.sustained, own.onset, own.duration) for own in run.blocks] == [
        (name, 8 + 34 * at, 24) for at, name in enumerate(["calm", "threat", "threat", "calm"])
    ]


def test_regular_rests_and_an_instruction_stay_where_they_are(lab):
    trials = [
        [(name, 1, lab.pick(1, 2, 4) + 14 * (at % 20 == 19))] for at, name in enumerate(lab.shuffled(list("abc") * 20))
    ]
    lab.write([[("welcome", 5, 9)], *trials])
    lab.job()
    [run] = lab.planned()
    assert run[0][0] == "welcome"
    assert [at for at, (one, other) in enumerate(pairwise(run)) if other[1] - one[1] > 10] == [0, 20, 40]
    assert "blocks" not in lab.job(blocks=1)["experiment"]


def test_a_plain_shuffle_gets_no_blocks_and_no_trials_of_several_events(lab):
    lab.write(
        *([[(name, 1, 1 + 2 * lab.rng.geometric(0.6))] for name in lab.shuffled(list("abcd") * 12)] for _ in "12")
    )
    job = lab.job()
    assert job["trials"] == [{"names": list("abcd"), "count": [12] * 4, "duration": 1}]
    assert "blocks" not in job["experiment"] and not {"not_next", "pinned"} & set(job["constraints"])


def test_jittered_durations_are_kept_and_response_times_are_not_scheduled(lab):
    def trial(name, seconds):
        answer = lab.rng.uniform(0.5, 2.5)
        return [(name, 1, 0), ("keep", seconds, 0), ("test", answer, 3 - answer + lab.pick(2, 4))]

    cells = [(name, seconds) for name in ("few", "many") for seconds in (3, 5, 5, 9)] * 3
    lab.write([trial(*cell) for cell in lab.shuffled(cells)])
    job = lab.job()
    [run] = lab.planned()
    assert Counter((one[0], other[2]) for one, other in pairwise(run) if other[0] == "keep") == Counter(cells)
    laws = [group["events"][2]["duration"] for group in job["trials"]]
    assert all(0.5 <= law["min"] < law["mean"] < law["max"] <= 2.5 and "self_paced" not in law for law in laws)


def test_long_durations_that_vary_freely_are_asked_about(lab):
    seconds = lab.rng.uniform(4, 12, 24)
    lab.write([[(name, each, 3)] for name, each in zip(lab.shuffled(["film", "story"] * 12), seconds, strict=True)])
    with pytest.raises(InputError, match=r"--response-time film; if you jitter it, --planned film"):
        lab.job()
    assert lab.job(response_times=["*"])["trials"][0]["duration"]["self_paced"]
    lab.job(planned=["*"])
    durations = [duration for _, _, duration in lab.planned()[0]]
    assert sum(durations) == pytest.approx(seconds.sum(), rel=0.01) and np.std(durations) > 0.85 * seconds.std()


def test_a_repeat_comes_after_its_first_showing(lab):
    order, waiting = [], 0
    while order.count("face_new") < 15 or waiting:
        is_new = order.count("face_new") < 15 and (not waiting or lab.rng.random() < 0.55)
        order.append("face_new" if is_new else "face_repeat")
        waiting += 1 if is_new else -1
    lab.write([[(name, 1, lab.pick(2, 3))] for name in order])
    lab.job()
    assert np.cumsum([1 if name == "face_new" else -1 for name in lab.names()]).min() == 0


@pytest.mark.parametrize(
    ("broken", "message"),
    [({}, "always follows 'b'"), ({"max_repeats": {"b": 1}, "not_next": [["a", "b"]]}, "not allow their own order")],
)
def test_a_draft_that_loses_the_task_is_refused(lab, monkeypatch, broken, message):
    lab.write([[(name, 1, 2)] for piece in lab.shuffled(["ab"] * 8 + ["a"] * 30) for name in piece + "a"])
    monkeypatch.setattr("distsearch.draft.keys.rules_of", lambda runs: broken)
    with pytest.raises(InputError, match=message):
        lab.job()


def test_first_events_that_may_be_choices_are_asked_about(lab):
    order = lab.shuffled(["bold"] * 19 + ["shy"] * 14)
    lab.write([[(f"choice_{name}", 2, lab.pick(2, 4)), (f"result_{name}", 1, lab.pick(2, 5))] for name in order])
    with pytest.raises(InputError, match="--outcomes choice_bold,choice_shy"):
        lab.job()
    lab.job(outcomes=["choice_*"])
    assert lab.names() == ["choice_{outcome}", "result_{outcome}"] * 33


def test_response_times_are_no_values_to_deal_out(lab):
    rows = [f"{6 * at}\t2\tbet\t{at % 5}\t{lab.rng.uniform(0.4, 2):.3f}" for at in range(30)]
    (lab.folder / "a_events.tsv").write_text("\n".join(["onset\tduration\ttrial_type\tstake\tresponse_time", *rows]))
    assert list(lab.job(modulator=["stake", "response_time"])["trials"][0]["values"]) == ["stake"]
    assert "left out: 'bet_by_response_time'" in "".join(lab.notes)


def test_blocks_that_share_a_stretch_of_their_order_are_still_ordered(lab):
    lab.write(*([[(name, 0.5, 1.5)] * 12 + [(None, 12, 0)] for name in order] for order in ("abcdefgh", "bcdhagef")))
    assert [group["count"] for group in lab.job()["trials"]] == [1] * 8
