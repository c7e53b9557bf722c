"""Reading with no job. The inputs are made up, with the habits of labs' files."""

import gzip
import json
import re
import zipfile

import nibabel
import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat
from timing_files import cells

from distsearch.errors import InputError
from distsearch.timing import Reading, discover_design

ONSETS = [4.0, 9.5, 17.25, 24.0, 31.0, 38.5, 44.0, 52.0]
NAMES = ["go", "stop", "go", "go", "stop", "go", "stop", "go"]
TRIALS = [(onset, 1.5, name) for onset, name in zip(ONSETS, NAMES, strict=True)]
EVENTS = "sub-01_task-a_events.tsv"


def table(header, row, separator="\t", trials=TRIALS):
    rows = [header, *(row(*trial) for trial in trials)]
    return "".join(separator.join(map(str, cells)) + "\n" for cells in rows)


BIDS = table(["onset", "duration", "trial_type"], lambda *trial: trial)


def fsl(name, shift=0):
    return "".join(f"{onset + shift} 1.5 1\n" for onset, _, own in TRIALS if own == name)


@pytest.fixture
def read(tmp_path):
    def read_files(files, tr=2.0, given=None, **options):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            if content is not None:
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return discover_design([tmp_path / name for name in given or files], tr, None, Reading.of(options))

    return read_files


def listed(design):
    return [[(round(e.onset, 6), round(e.duration, 6), e.condition) for e in run] for run in design.trials]


def builder_log(clock, trigger=True):
    header = ["cond", "trials.thisN", "hello.started", "scanner.started", "scanner.rt", "fixation.started"]
    header += ["trial.started", "image.started", "image.stopped", "answer.started", "answer.rt", "participant", ""]
    rows = [header, ["", "", 0.02, *[""] * 8, "p1", ""]]
    for start in clock:
        rows += [["", "", "", start - 30, 30, *[""] * 6, "p1", ""]] * trigger
        for number, (onset, duration, name) in enumerate(TRIALS):
            times = [start + onset + lag for lag in (-1, -0.01, 0, duration, 0.4)]
            rows.append([name, number, "", "", "", *times, "None", "p1", ""])
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("files", "options", "note"),
    [
        ({EVENTS: BIDS}, {}, "assumed to end 8 s after its last trial.* 31 scans"),
        ({EVENTS: BIDS + "12\tn/a\tn/a\n0\t4\tFixation\n"}, {}, "'n/a' have no condition(.|\n)*'Fixation' are rest"),
        ({EVENTS: BIDS + "n/a\tn/a\tgo\n"}, {}, "line 10: skipped a row"),
        ({EVENTS: BIDS.replace("go", "Go.", 1)}, {}, "'Go.' are read as 'go'"),
        ({"a.tsv": "```\n" + BIDS + "Total\t12\t\n```\n"}, {}, "row of totals"),
        ({"log.csv": "Trials,,Times\n" + builder_log([90]).replace("started", "STARTED")}, {}, "at 90.00 s"),
        ({"go.txt": fsl("go") + "NaN 1 1", "stop.txt": fsl("stop"), "miss.txt": "NaN NaN NaN"}, {}, "no onset"),
        ({EVENTS: BIDS + "4.0\t1.5\tgo\n"}, {}, "count once"),
        ({EVENTS: BIDS.replace("9.5\t1.5", "9.5\tn/a")}, {}, "1 trial.* the median"),
        ({EVENTS: BIDS.replace("1.5", "n/a")}, {"duration": 1.5}, ""),
        ({EVENTS: BIDS + "5\t0\tpress\n99\t0\tPress left\n"}, {"ignore": "press*"}, "Ignored 2 row"),
        ({EVENTS: BIDS.replace("\tgo", "\tleft", 2)}, {"merge": "go=left"}, "Read 'left' as 'go'"),
        ({EVENTS: BIDS.replace("trial_type", "stim_type")}, {}, "conditions are read from 'stim_type'"),
        ({EVENTS: BIDS.replace("trial_type", "code")}, {}, "conditions are read from 'code'"),
        ({EVENTS: BIDS.replace("trial_type", "what")}, {"condition_column": "what"}, ""),
        ({EVENTS: table(["onset", "duration", "trial_type", "Condition"], lambda t, d, n: (t, d, "n/a", n))}, {}, ""),
        ({EVENTS: table(["onset", "duration", "trial_type", "text"], lambda *t: (*t, '"Hi" she said'))}, {}, ""),
        ({EVENTS: table(["onset", "duration", "trial_type", "text"], lambda *t: (*t, '"' * (t[0] < 10)))}, {}, ""),
        ({EVENTS: table(["onset", "duration", "trial_type", "run"], lambda *t: (*t, 1 + (t[0] > 30)))}, {}, ""),
        ({EVENTS: table(["onset", "duration", "trial_type", "weight"], lambda *t: (*t, "heavy"))}, {}, ""),
        ({EVENTS: table(["onset", "duration", "type"], lambda t, d, n: (t * 1000, 1500, n))}, {}, "as milliseconds"),
        ({EVENTS: table(["onset", "duration", "type"], lambda t, d, n: (t, 1500, n))}, {}, "The durations are too"),
        ({EVENTS: table(["onset", "duration", "type"], lambda t, d, n: (t / 2, 0.75, n))}, {"unit": "scans"}, ""),
        ({EVENTS: table(["onset", "duration", "type"], lambda t, d, n: (t + 7000, d, n))}, {"start": 7000}, ""),
        ({"a.csv": table(["Onset", "Offset", "Cond"], lambda t, d, n: (t, t + d, n), ";")}, {}, ""),
        (
            {"a.csv": table(["t", "len", "cond"], lambda *t: t, ",")},
            {"onset_column": "t", "duration_column": "len"},
            "",
        ),
        ({"a.csv": table(["picOnset", "picDuration", "cond"], lambda *t: t, ",")}, {}, "read from 'picOnset'"),
        ({"a.csv": table(["pic_start", "pic_end", "cond"], lambda t, d, n: (t, t + d, n), ",")}, {}, "'pic_start'"),
        (
            {
                "a.csv": table(
                    ["text.started", "my_onset", "duration", "cond"], lambda t, *more: (t + 70, t, *more), ","
                )
            },
            {},
            "from 'my_onset', not 'text.started'",
        ),
        ({"log.csv": builder_log([812.5])}, {}, "'image.started'(.|\n)*'scanner' ends, at 812.50 s"),
        ({"log.csv": builder_log([812.5], trigger=False)}, {"start": 812.5}, "skipped a row"),
        ({"go.txt": fsl("go"), "stop.txt": fsl("stop"), "miss.txt": "", "junk.txt": "0 0 0"}, {}, "'miss', 'junk'"),
        ({name + ".txt": "onset duration weight\n" + fsl(name) for name in ("go", "stop")}, {}, "each file is read as"),
    ],
)
def test_one_design_in_many_forms(read, files, options, note):
    design = read(files, **options)
    assert listed(design) == [TRIALS]
    assert (design.shown, design.counts(), design.scans) == (("go", "stop"), [5, 3], [31])
    assert re.search(note, "\n".join(design.notes))


@pytest.mark.parametrize(
    "files",
    [
        {"sub-1_task-a_run-1_events.tsv": BIDS, "sub-1_task-a_run-2_events.tsv": BIDS},
        {"a.tsv": BIDS + BIDS},
        {
            "a.tsv": table(["onset", "duration", "type", "Run"], lambda t, d, n: (t, d, n, "A"))
            + BIDS[26:].replace("\n", "\tB\n")
        },
        {"a.tsv": BIDS, "b.tsv": table(["onset", "duration", "type"], lambda t, d, n: (t + 400, d, n))},
        {"log.csv": builder_log([100, 700])},
        {f"task1_run00{run}/{name}.txt": fsl(name) for run in (1, 2) for name in ("go", "stop")},
        {f"{folder}/{name}.txt": fsl(name) for folder in ("LR", "RL") for name in ("go", "stop")},
        {f"{name}Run{run}.txt": fsl(name) for run in (1, 2) for name in ("go", "stop")},
        {f"ses-{run}_{name}.txt": fsl(name) for run in (1, 2) for name in ("go", "stop")},
        {f"{n}.1D": 2 * (" ".join(f"{t}:1.5" for t, _, own in TRIALS if own == n) + "\n") for n in ("go", "stop")},
    ],
)
def test_runs_are_found(read, files):
    assert listed(read(files)) == [TRIALS, TRIALS]


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (
            {"a.csv": table(["trial", "cond", "time"], lambda t, d, n: (int(t), n, d), ",")},
            {},
            "no column gives onsets",
        ),
        (
            {"a.csv": table(["cue_onset", "probe_onset"], lambda t, *_: (t, t + 2), ",")},
            {},
            "'cue_onset', 'probe_onset'",
        ),
        ({EVENTS: BIDS}, {"onset_column": "when"}, "no column 'when'.*'onset', 'duration', 'trial_type'"),
        ({EVENTS: BIDS}, {"ignore": "gone"}, "no row is named 'gone'.*'go', 'stop'"),
        ({EVENTS: BIDS}, {"ignore": "*"}, "no trials"),
        ({EVENTS: BIDS}, {"merge": "go"}, "not NEW=A,B"),
        ({EVENTS: BIDS}, {"scans": 5}, "far beyond 5 scans"),
        ({EVENTS: BIDS}, {"tr": 2000}, "not milliseconds"),
        ({EVENTS: BIDS}, {"tr": None}, "--tr"),
        ({EVENTS: BIDS}, {"modulator": "duration"}, "does not vary"),
        ({EVENTS: BIDS}, {"colour": 1}, "'colour' is unknown"),
        ({EVENTS: BIDS.replace("9.5\t1.5", "9.5\t-1")}, {}, "line 3: the duration"),
        ({EVENTS: table(["onset"], lambda t, *_: [t + 1.7e9])}, {}, "--start"),
        ({EVENTS: table(["onset"], lambda t, *_: [t / 60])}, {}, "not minutes"),
        (
            {EVENTS: "onset\ttrial_type\n" + "".join(f"{3 * n}\tpic{n}\n" for n in range(33))},
            {},
            "33 conditions; the limit is 32.*pic=pic",
        ),
        ({EVENTS: "../../.git/annex/objects/aa/bb/MD5E-s1--0.tsv"}, {}, "datalad get"),
        ({"design.txt": "1 2 0 1 2 2 0"}, {}, "needs a job"),
        ({"go.1D": "1 5\n2 6", "stop.1D": "3 9"}, {}, "stop.1D: 1 run"),
        ({"go_run1.txt": fsl("go"), "stop.txt": fsl("stop")}, {}, "gives no run"),
        ({"a.mat": b"MATLAB 5.0 MAT-file, cut short"}, {}, "cannot be read as a MATLAB file"),
    ],
)
def test_what_cannot_be_read_gets_its_cause(read, files, options, message):
    with pytest.raises(InputError, match=message):
        read(files, **options)


def test_codes_are_names_and_no_column_is_one_condition(read):
    coded = read({EVENTS: BIDS.replace("go", "0", 2).replace("go", "0.0").replace("stop", "10")})
    assert (coded.shown, coded.counts()) == (("0", "10"), [5, 3])
    plain = read({EVENTS: BIDS.replace("trial_type", "picture")})
    assert (plain.shown, plain.counts()) == (("trial",), [8])
    assert "could take 'picture'" in plain.notes[0]


def test_rest_lengthens_the_run_and_can_be_kept(read):
    files = {EVENTS: BIDS + "54\t26\tbaseline\n"}
    assert read(files).scans == [40]
    assert read(files, keep="baseline").shown == ("baseline", "go", "stop")


def test_columns_give_several_events_and_crossed_factors(read):
    text = table(["cue_onset", "probe_onset", "a", "b"], lambda t, d, n: (t, t + 2, n, int(t > 30)), ",")
    design = read({"a.csv": text}, onset_column=["cue_onset", "probe_onset"], condition_column=["a", "b"])
    assert listed(design)[0][:3] == [(4, 0, "cue_go_0"), (6, 0, "probe_go_0"), (9.5, 0, "cue_stop_0")]
    assert design.counts() == [3, 2, 1, 2] * 2


def test_fsl_with_an_entry_for_each_scan(read):
    design = read({"task.txt": "0\n" * 10 + "1\n" * 5 + "0\n" * 15})
    assert (listed(design), design.scans) == ([[(20, 10, "task")]], [30])


def test_modulators_are_alike_in_every_format(read, tmp_path):
    go, stakes = [t for t, _, name in TRIALS if name == "go"], [1.0, 5.0, 2.0, 10.0, 2.0]
    stop, by_onset = [t for t in ONSETS if t not in go], dict(zip(go, stakes, strict=True))
    pmod = np.empty((1, 1), dtype=[(key, object) for key in ("name", "param", "poly")])
    pmod[0, 0] = cells(["stake"]), cells([stakes]), cells([1])
    fields = {
        "names": cells(["go", "stop", "miss"]),
        "onsets": cells([go, stop, []]),
        "durations": cells([1.5, [1.5] * 3, 0]),
    }
    savemat(tmp_path / "a.mat", fields | {"pmod": pmod})
    text = table(["onset", "duration", "trial_type", "stake"], lambda *t: (*t, by_onset.get(t[0], "n/a")))
    afni = {
        "go.1D": " ".join(f"{t}*{x}:1.5" for t, x in by_onset.items()),
        "stop.1D": " ".join(f"{t}:1.5" for t in stop),
    }
    for design in (read({"a.mat": None}), read({EVENTS: text}, modulator="stake"), read(afni)):
        [run] = design.events()
        assert listed(design) == [TRIALS]
        assert design.conditions[2].startswith("go_by_")
        assert run.onsets[run.labels == 3].tolist() == go
        assert run.weights[run.labels == 3] == pytest.approx((np.array(stakes) - 4) / np.std(stakes))


def test_spm_files_of_another_kind_are_refused(read, tmp_path):
    savemat(tmp_path / "a.mat", {"rt": [1, 2]})
    savemat(tmp_path / "b.mat", {"names": cells(["a"]), "onsets": cells([[1, 9, 20]]), "durations": cells([[1, 2]])})
    with pytest.raises(InputError, match="It has 'rt'"):
        read({"a.mat": None})
    with pytest.raises(InputError, match="2 durations for 3 onsets"):
        read({"b.mat": None})


def test_workbooks(read, tmp_path):
    book = Workbook()
    book.active.append(["Notes on the pilot"])
    for title in ("first", "second"):
        sheet = book.create_sheet(title)
        for row in (["Pilot"], [], [None, "Onset", "Duration", "Condition"], *([None, *trial] for trial in TRIALS)):
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert listed(read({"a.xlsx": None})) == [TRIALS, TRIALS]
    assert listed(read({"a.xlsx": None}, sheet="second")) == [TRIALS]
    with pytest.raises(InputError, match=r"no sheet 'third'.*'second'"):
        read({"a.xlsx": None}, sheet="third")
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(InputError, match="cannot be opened"):
        read({"b.xlsx": None})


def test_bids_gives_the_tr_and_the_scans(read):
    stem = "ds/sub-01/func/sub-01_task-a_run-01"
    files = {f"{stem}_events.tsv": BIDS, "ds/dataset_description.json": "{}", f"{stem}_bold.json": '{"EchoTime": 0.03}'}
    files |= {f"ds/task-{task}_bold.json": json.dumps({"RepetitionTime": tr}) for task, tr in (("a", 1.5), ("b", 3))}
    assert read(files, None, ["ds/sub-01/func"]).tr == 1.5
    files["ds/sub-01/sub-01_task-a_echo-1_bold.json"] = '{"RepetitionTime": 0.8}'
    image = nibabel.Nifti1Image(np.zeros((2, 2, 2, 90), np.int16), np.eye(4))
    files[f"{stem}_bold.nii.gz"] = gzip.compress(image.to_bytes())
    design = read(files, None, ["ds/sub-01/func"])
    assert (design.tr, design.scans) == (0.8, [90])
    assert "gives 0.8 s" in read(files, 1.0, ["ds/sub-01/func"]).notes[0]
    with pytest.raises(InputError, match="several tasks"):
        read(files | {"ds/sub-01/func/sub-01_task-b_events.tsv": BIDS}, 2.0, ["ds/sub-01/func"])
