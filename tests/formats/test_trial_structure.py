"""Made-up tasks whose trials are known. `score` and `init --from` must both find them, or both ask."""

import numpy as np
import pytest
from timing_files import text

from distsearch.draft.choices import Choices
from distsearch.draft.job import draft_of
from distsearch.errors import InputError
from distsearch.timing import Reading, discover_design
from distsearch.timing.read.steps.predictability import predictability_metrics

ITI = [3, 4, 6, 8]
WHOLE = [("cue", 1, ITI), ("hold", 2, ITI), ("probe", 1.5, ITI)]
TIGHT = [(name, seconds, [0]) for name, seconds, _ in WHOLE]
# A trial is a list of events, each with its duration and the pauses that may follow it within the trial.
TASKS = {
    "single events": [[(f"c{n}", 1 + n % 3, ITI)] for n in range(10)] * 3,
    "many cues": [[(f"cue{n}", 1, ITI), ("target", 2, ITI)] for n in range(9)] * 2,
    "a few stop early": [WHOLE] * 30 + [WHOLE[:2]] * 5 + [WHOLE[:1]] * 5,
    "most stop early, with no pause within": [TIGHT] * 12 + [TIGHT[:2]] * 12 + [TIGHT[:1]] * 12,
    "a rare shock": [[("plus", 4, [0]), ("shock", 0, ITI)]] * 8 + [[("plus", 4, ITI)], [("minus", 4, ITI)]] * 14,
    "a cue and a probe of one name": [[(name, 0.5, [2])] * 2 for name in ("AX", "AY", "BX")] * 8,
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(trials, seed=0, **options):
        """The trials in a random order, and the onset of each."""
        rng, clock, rows, onsets = np.random.default_rng(seed), 8.0, [], []
        for trial in (trials[at] for at in rng.permutation(len(trials))):
            onsets.append(clock)
            for at, (name, seconds, pauses) in enumerate(trial, 1):
                rows.append((clock, seconds, name))
                clock += seconds + rng.choice(pauses if at < len(trial) else ITI)
        (tmp_path / "a.tsv").write_text(text([("onset", "duration", "trial_type"), *rows]))
        return discover_design([tmp_path / "a.tsv"], 2.0, None, Reading.of(options)), onsets

    return write_and_read


def drafted(design):
    choices = Choices.of({name: name for name in design.shown}, design.reading.trial_start, (), (), (), None)
    return draft_of(design, choices, [])


@pytest.mark.parametrize("task", TASKS)
def test_both_commands_find_the_trials(read, task):
    design, onsets = read(TASKS[task])
    [scored] = predictability_metrics(design.trials)["trials"]
    assert [trial[0].onset for trial in scored] == onsets
    draft = drafted(design)
    [own] = draft.fields["source"]["runs"]
    steps = {kind.name: len(kind.steps) for kind in draft.task.kinds}
    assert [steps[name] for name in own["trials"]] == [len(trial) for trial in scored]
    assert own["onsets"][:-1] == [event.onset for event in design.trials[0]]


@pytest.mark.parametrize(
    ("trials", "seen", "option"),
    [
        (
            [[("threat", 4, ITI), ("shock", 1, ITI)]] * 16 + [[("threat", 4, ITI)]] * 16 + [[("safe", 4, ITI)]] * 32,
            "'shock' only ever follows 'threat'",
            {"trial_start": ["threat", "safe"]},
        ),
        (
            [WHOLE] * 30 + [WHOLE[:2]] * 20 + [WHOLE[:1]] * 12,
            "'probe' only ever follows 'hold'",
            {"trial_start": "cue"},
        ),
        ([[("x", 7, ITI), ("x", 3, ITI)]] * 12, "last 7 and 3 s in turn", {"condition_column": "duration"}),
    ],
)
def test_both_commands_ask_where_the_files_are_unclear(read, trials, seen, option):
    design, _ = read(trials)
    metrics = predictability_metrics(design.trials)
    assert metrics["predictability"] is None
    assert seen in metrics["notes"][0]
    with pytest.raises(InputError, match=f"{seen}.*--trial-start"):
        drafted(design)
    design, onsets = read(trials, **option)
    [scored] = predictability_metrics(design.trials, design.reading.trial_start)["trials"]
    assert [trial[0].onset for trial in scored] == onsets
    assert drafted(design).task.trials == len(trials)


def test_kinds_of_one_shape_share_their_jitter_unless_it_is_plainly_their_own(read):
    def pools(**pauses):
        design, _ = read([[(f"{name}_story", 6, own), (f"{name}_ask", 3, ITI)] for name, own in pauses.items()] * 8)
        return [group["events"][0]["pause"] for group in drafted(design).fields["trials"]]

    one, other = pools(a=[1, 2, 5], b=[1, 2, 5])
    assert one == other
    assert list(map(set, pools(a=[1, 2], b=[5, 7]))) == [{1, 2}, {5, 7}]
