"""The rules that hold for every format, on seeded random designs that are written in each."""

import json

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat
from timing_files import cells, text

import distsearch
from distsearch.errors import InputError
from distsearch.job.contrasts import parse_contrast
from distsearch.timing import Reading, discover_design
from distsearch.timing.read.steps.predictability import predictability_metrics
from distsearch.timing.read.steps.rules import LIMITS, has_word
from distsearch.timing.read.steps.summary import summary_lines

NAMES = ["cat", "dog"]


def by_name(trials):
    return {name: [(t, d) for t, d, own in trials if own == name] for name in sorted({own for *_, own in trials})}


def write_table(folder, trials):
    (folder / "log.csv").write_text(text([("onset", "duration", "condition"), *trials], ","))


def write_workbook(folder, trials):
    book = Workbook()
    for row in [("Onset", "Duration", "Type"), *trials]:
        book.active.append(row)
    book.save(folder / "log.xlsx")


def write_fsl(folder, trials):
    for name, own in by_name(trials).items():
        (folder / f"{name}.txt").write_text(text((*times, 1) for times in own))


def write_afni(folder, trials):
    for name, own in by_name(trials).items():
        (folder / f"{name}.1D").write_text(" ".join(f"{t}:{d}" for t, d in own) + " *\n")


def write_optseq(folder, trials):
    codes = list(by_name(trials))
    (folder / "a.par").write_text(text((t, codes.index(name) + 1, d, 1, name) for t, d, name in trials))


def write_spm(folder, trials):
    times = [np.array(own, dtype=float) for own in by_name(trials).values()]
    columns = {"onsets": cells([own[:, 0] for own in times]), "durations": cells([own[:, 1] for own in times])}
    savemat(folder / "a.mat", {"names": cells(list(by_name(trials)))} | columns)


def write_feat(folder, trials):
    lines = ["set fmri(tr) 3", "set fmri(npts) 300"]
    (folder / "evs").mkdir()
    write_fsl(folder / "evs", trials)
    for ev, name in enumerate(by_name(trials), 1):
        lines += [f'set fmri(evtitle{ev}) "{name}"', f"set fmri(shape{ev}) 3", f'set fmri(custom{ev}) "evs/{name}.txt"']
    (folder / "a.fsf").write_text("\n".join(lines))


WRITERS = [write_table, write_workbook, write_fsl, write_afni, write_optseq, write_spm, write_feat]


@pytest.fixture(
    params=[(write, seed) for write in WRITERS for seed in range(2)], ids=lambda p: f"{p[0].__name__}{p[1]}"
)
def case(request, tmp_path_factory):
    """Random trials, a generator, and a function that writes any trials in one format and reads them."""
    write, seed = request.param
    rng = np.random.default_rng(seed)
    onsets = (4 + np.cumsum(rng.integers(12, 36, 24)) / 4).tolist()
    trials = list(zip(onsets, rng.choice([1.0, 2.0], 24).tolist(), rng.permutation(NAMES * 12).tolist(), strict=True))

    def read(rows, tr=2.0, **options):
        folder = tmp_path_factory.mktemp("files")
        write(folder, rows)
        return discover_design([folder], tr, None, Reading.of(options))

    return trials, rng, read


def listed(design):
    return [(round(e.onset, 6), round(e.duration, 6), e.condition) for run in design.trials for e in run]


def test_options_win_and_do_not_depend_on_each_other(case):
    trials, rng, read = case
    start = int(rng.integers(20, 900))
    in_ms = [((onset + start) * 1000, duration * 1000, name) for onset, duration, name in trials]
    for unit in ("ms", None):
        design = read(in_ms, 1.5, start=start, unit=unit, scans=np.array([140]))
        assert (listed(design), design.tr, design.scans) == (trials, 1.5, [140])
    in_scans = [(onset / 2, duration / 2, name) for onset, duration, name in trials]
    assert listed(read(in_scans, unit="scans")) == trials
    assert {duration for _, duration, _ in listed(read(trials, duration_column="none", duration=0.5))} == {0.5}
    with pytest.raises(InputError, match="--start"):
        read(in_ms, unit="s")


def test_every_row_is_used_or_counted(case):
    trials, rng, read = case
    at = int(rng.integers(3, 20))
    onset, _, name = trials[at]
    extras = {
        "placeholder": [(0.0, 0.0, "cat"), (9999.0, 1.0, "dog")],
        "rest": [(t + 2, 0.5, "fixation") for t, _, _ in trials[: rng.integers(1, 9)]],
        "ignored": [(t + 0.5, 0.25, "press") for t, _, _ in trials[: rng.integers(1, 9)]],
        "repeated": trials[:2],
        "far too long": [(onset + 1, float(rng.choice([30, 99, 430])), name)],
    }
    rows = sorted(trials + [row for own in extras.values() for row in own])
    design = read(rows, ignore="press")
    assert listed(design) == trials
    counted = {each["reason"]: each["count"] for each in design.summary["left_out"]}
    assert counted == {reason: len(own) for reason, own in extras.items()}
    assert sum(each["count"] for each in design.summary["conditions"]) + sum(counted.values()) == len(rows)
    assert any(f"at {onset + 1:g} for" in note and ("line" in note or "onset" in note) for note in design.notes)
    assert extras["far too long"][0] in listed(read(sorted(trials + extras["far too long"]), keep=name, scans=400))


def test_what_is_unlikely_is_named(case):
    trials, _, read = case
    assert any("have no trial" in note for note in read(trials, scans=400).notes)
    assert any("Check the unit" in note for note in read([(t * 12, d, name) for t, d, name in trials]).notes)
    assert any("durations' unit" in note for note in read([(t, 50, name) for t, _, name in trials]).notes)
    with pytest.raises(InputError, match="long after all others"):
        read([*trials, (trials[-1][0] * 10, 1.0, "cat")])


def test_names_match_as_whole_words():
    for name in ("key", "left_key", "leftKey", "KEY2", "Left key", "a.key.b"):
        assert has_word(name, "key")
    for name in ("monkey", "keyhole", "TURKEY", "Donkeys", "ékey"):
        assert not has_word(name, "key")


@pytest.fixture
def read_table(tmp_path):
    def read(header, rows, **options):
        (tmp_path / "log.csv").write_text(text([header.split(), *rows], ","))
        return discover_design([tmp_path / "log.csv"], 2.0, None, Reading.of(options))

    return read


@pytest.mark.parametrize("name", ["monkey", "pressure", "respiration", "expression", "key", "no_response"])
def test_a_stimulus_is_not_taken_for_a_response(read_table, name):
    design = read_table("onset duration type", [(2 * n, 1, ["lock", name][n % 2]) for n in range(40)])
    assert predictability_metrics(design.trials)["predictability"] > 20


@pytest.mark.parametrize("component", ["prefix", "bottle", "across", "impulse", "keyhole", "correspond"])
def test_a_component_is_not_taken_for_a_fixation_or_a_trigger(read_table, component):
    rows = [(4 + 5 * n, 5 + 5 * n, n) for n in range(9)]
    assert listed(read_table(f"{component}.started {component}.stopped ActionSet", rows))[1] == (9, 1, "trial")


def test_one_kind_of_trial_is_no_pattern_unless_the_user_says_so(read_table):
    onsets = np.cumsum(np.random.default_rng(1).choice([9, 11, 14], 24))
    rows = [row for t in onsets for row in [(t, 1, "cue"), (t + 3, 2.5, "probe")]]
    trials = read_table("onset duration type", rows).trials
    assert (
        predictability_metrics(trials)["predictability"] < 6 < predictability_metrics(trials, ["*"])["predictability"]
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_sorted_run_and_pasted_runs_are_never_taken_for_each_other(read_table, seed):
    rng = np.random.default_rng(seed)

    def run(count, levels):
        onsets = np.cumsum(rng.integers(6, 20, count) / 2)
        return list(zip(onsets, [1] * count, rng.permutation(NAMES * (count // 2)), levels, strict=True))

    levels = rng.integers(2, 5)
    one = sorted(run(64, rng.permutation(np.arange(64) % levels)), key=lambda row: row[3])
    pasted = [row for level in range(levels) for row in run(20, [level] * 20)]
    assert len(read_table("onset duration type side", one).trials) == 1
    assert len(read_table("onset duration type side", pasted).trials) == levels
    assert len(read_table("onset duration type side", pasted, run_column="none").trials) == 1
    with pytest.raises(InputError, match="--run-column 'session' or --run-column none"):
        read_table("onset duration type session", one)


def test_a_run_that_is_sorted_by_a_column_of_many_values_is_one(read_table):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows = zip(range(4, 244, 5), rng.permutation(NAMES * 24), rng.permutation(48) % 8, strict=True)
        assert len(read_table("onset type picture", sorted(rows, key=lambda row: row[2])).trials) == 1


def test_conditions_that_are_mostly_blank_are_asked_about(read_table):
    rows = [(5 + 6 * n, "" if n % 4 else NAMES[n // 4 % 2]) for n in range(16)]
    with pytest.raises(InputError, match=r"line 3: most rows are empty.*--ignore n/a"):
        read_table("onset type", rows)
    assert read_table("onset type", rows, ignore="n/a").counts() == [2, 2]


STEADY = [(5 + 6 * n, 2, NAMES[n % 3 % 2]) for n in range(20)]


@pytest.mark.parametrize("title", ["Session", "run_num", "BlockNo"])
def test_runs_that_are_sorted_together_are_asked_about(read_table, title):
    rows = sorted((onset + run, duration, name, run) for run in (0, 1) for onset, duration, name in STEADY)
    header = f"onset duration type {title}"
    with pytest.raises(InputError, match=f"--run-column '{title}' or --run-column none"):
        read_table(header, rows)
    assert [len(run) for run in read_table(header, rows, run_column=title).trials] == [20, 20]
    assert any("20 trials start before" in note for note in read_table("onset duration type side", rows).notes)
    assert listed(read_table(header, [(*row, row[0] // 30) for row in STEADY])) == STEADY


def test_runs_without_numbers_keep_their_order(read_table):
    rows = [(*row, "pre") for row in STEADY] + [(*row, "post") for row in STEADY[:9]]
    assert [len(run) for run in read_table("onset duration type run", rows, scans=[70, 35]).trials] == [20, 9]


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([*STEADY, *[(0, 2, name) for name in NAMES * 3]], {}),
        ([(0, 2, "cat"), *[(onset + 60, *more) for onset, *more in STEADY]], {"start": 60}),
        ([(-999, 2, "cat"), (-1, 2, "miss"), (-1, 2, "miss"), *STEADY], {}),
        ([*STEADY, (130, 60, "cat")], {}),
        (sorted(STEADY + [(onset + 3, 99, name) for onset, _, name in STEADY[:10]]), {}),
        ([*STEADY, (200, 2, "Cat")], {"ignore": "Cat"}),
    ],
)
def test_rows_that_are_no_trials_leave_the_others_alone(read_table, rows, options):
    design = read_table("onset duration type", rows, **options)
    assert (listed(design), len(design.trials)) == (STEADY, 1)
    assert sum(each["count"] for each in design.summary["left_out"]) == len(rows) - len(STEADY)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("onset_ms offset_ms", lambda t: (1000 * t, 1000 * t + 40)),
        ("onset duration", lambda t: (1000 * t, 40)),
        ("start_time stop_time", lambda t: (t, t + 0.04)),
        ("onset stop end_time", lambda t: (t, int(t > 30), t + 0.04)),
        ("stim_onset stim_offset duration", lambda t: (t, t + 0.04, 6)),
    ],
)
def test_a_duration_goes_with_its_onset(read_table, header, row):
    rows = [row(5 + 6 * n) for n in range(9)]
    assert listed(read_table(header, rows)) == [(5 + 6 * n, 0.04, "trial") for n in range(9)]


def test_a_trials_time_and_its_stimuluss_are_asked_about(read_table):
    with pytest.raises(InputError, match=r"'time', 'face_onset'.*--onset-column"):
        read_table("time face_onset", [(6 * n, 6 * n + 2) for n in range(9)])


def test_a_missed_onset_is_no_new_run(read_table):
    rows = [(0 if n == 10 else 5 + 6 * n, 1, NAMES[n % 2]) for n in range(20)]
    design = read_table("onset duration type", rows)
    assert (design.counts(), design.summary["left_out"][0]["first"][-7:]) == ([9, 10], "line 12")


def test_a_shared_duration_serves_one_event_a_row_and_is_asked_about_for_more(read_table):
    both = {"onset_column": ["a_onset", "b_onset"]}
    apart = [(5 * n, "", 2) if n % 2 else ("", 5 * n, 3) for n in range(1, 9)]
    assert listed(read_table("a_onset b_onset duration", apart, **both))[:2] == [(5, 2, "a"), (10, 3, "b")]
    zeros = [[cell or 0 for cell in row] for row in apart]
    assert read_table("a_onset b_onset duration", zeros, **both).counts() == [4, 4]
    together = [(9 * n, 9 * n + 3, 2) for n in range(8)]
    with pytest.raises(InputError, match="--duration-column 'duration' or none"):
        read_table("a_onset b_onset duration", together, **both)
    assert listed(read_table("a_onset b_onset duration", together, duration_column="duration", **both))[1] == (
        3,
        2,
        "b",
    )


def test_the_unit_option_wins_over_headers_that_leave_it_nothing_else(read_table):
    assert listed(read_table("onset_ms", [[4], [20]], unit="s")) == [(4, 0, "trial"), (20, 0, "trial")]
    assert listed(read_table("onset duration_s", [(4000, 2), (20000, 2)], unit="ms"))[0] == (4, 2, "trial")


@pytest.mark.parametrize(
    ("what", "header", "rows"),
    [
        ("rows", "onset", lambda count: [[n] for n in range(count)]),
        ("runs", "onset run", lambda count: [(5, n) for n in range(count)]),
        ("columns", "onset " + " ".join(f"c{n}" for n in range(LIMITS["columns"])), lambda count: [range(count)]),
    ],
    ids=lambda value: str(value)[:7],
)
def test_limits_are_stated(read_table, what, header, rows):
    with pytest.raises(InputError, match=f"more than {LIMITS[what]:,} {what}"):
        read_table(header, rows(LIMITS[what] + 1))


@pytest.mark.parametrize(
    ("contrast", "row"),
    [
        ("3 - (1 + 2)/2", [-0.5, -0.5, 1]),
        ("2*(3 - 1) - 0.5*2", [-2, -0.5, 2]),
        ("(1 + 2 + 3)/3", [1 / 3] * 3),
        ("2e0*3 - 1 - 2", [-1, -1, 2]),
    ],
)
def test_numbers_as_names_in_a_contrast(contrast, row):
    assert parse_contrast(contrast, ["1", "2", "3"]) == pytest.approx(row)


@pytest.mark.parametrize("contrast", ["2*3 - 1", "3 - 1/2*2", "-2*1 + 3", "1 + " * 3000])
def test_a_contrast_that_clashes_is_refused_briefly(contrast):
    with pytest.raises(ValueError, match="numbers name conditions") as error:
        parse_contrast(contrast, ["1", "2", "3"])
    assert len(str(error.value)) < 250


def test_score_shows_what_it_read_and_takes_arrays(tmp_path):
    names = np.random.default_rng(0).permutation(["a_x", "a_y", "b_x", "b_y"] * 4)
    rows = [row for n, name in enumerate(names) for row in [(9 * n, 1, "cue"), (9 * n + 2, 2 + n % 2, name)]]
    write_table(tmp_path, [*rows, ("", 1, "cue")])
    reading = {"scans": np.array([80]), "start": np.zeros(1), "timeline": tmp_path / "read.png"}
    files, contrasts = np.array([str(tmp_path / "log.csv")]), np.array(["a - b", "x - y"])
    metrics = distsearch.score(files, np.float32(2), contrasts=contrasts, rho=np.array([0.3]), reading=reading)
    lines = summary_lines(json.loads(json.dumps(metrics))["read"])
    assert lines[:2] == [
        "Read as table: onset from 'onset'; duration from 'duration'; condition from 'condition'.",
        "  Run 1: starts at 0 s (--start) and lasts 80 scans of 2 s (--scans).",
    ]
    assert "16 'cue' of 1 s" in lines[2]
    assert lines[3] == "  Rows left out: 1 (no onset)."
    assert "4 of 'cue' + 'a_x'" in lines[4]
    assert "In the contrasts, 'x' is the mean of 'a_x', 'b_x'." in metrics["notes"]
    assert (tmp_path / "read.png").read_bytes().startswith(b"\x89PNG")
