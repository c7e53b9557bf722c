"""The habits of each program's files. The inputs are made up from what those programs write."""

import gzip
import json

import nibabel
import numpy as np
import pytest
from openpyxl import Workbook
from openpyxl.styles import Font
from scipy.io import savemat
from timing_files import cells, text

from distsearch.errors import InputError
from distsearch.timing import Reading, discover_design
from distsearch.timing.read.steps.analysis import model_keys_of

ONSETS = [4.0, 9.5, 17.25, 24.0, 31.0, 38.5, 44.0, 52.0]
NAMES = ["go", "no", "go", "go", "no", "go", "no", "go"]
TRIALS = [(onset, 1.5, name) for onset, name in zip(ONSETS, NAMES, strict=True)]
GO, NO = ([onset for onset, _, name in TRIALS if name == own] for own in ("go", "no"))


@pytest.fixture
def read(tmp_path):
    def read_files(files, tr=2.0, given=None, **options):
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(exist_ok=True, parents=True)
            if isinstance(content, dict):
                savemat(path, content)
            elif isinstance(content, Workbook):
                content.save(path)
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return discover_design([tmp_path / name for name in given or files], tr, None, Reading.of(options))

    return read_files


def listed(design):
    return [[(round(e.onset, 6), round(e.duration, 6), e.condition) for e in run] for run in design.trials]


def builder(waits, starts, note="", run=""):
    """`waits` has the cells of the row before each run, by header."""
    rows = []
    for number, (wait, start) in enumerate(zip(waits, starts, strict=True), 1):
        rows.append(wait)
        for onset, duration, name in TRIALS:
            times = {"pic.started": start + onset, "pic.stopped": start + onset + duration}
            rows.append({"cond": name, "note": note, **times} | ({run: number} if run else {}))
    header = list(dict.fromkeys(title for row in reversed(rows) for title in row))
    return {"log.csv": text([header, *([row.get(title, "") for title in header] for row in rows)], ",")}


@pytest.mark.parametrize(
    "wait",
    [
        {"mri_trigger.started": 30, "mri_trigger.rt": '"[50.0, 52.0, 54.0]"'},
        {"TTL.started": 30, "TTL.rt": "[np.float64(50.0)]"},
        {"waitForScanner.started": 30, "waitForScanner.stopped": 80},
        {"waitscan.started": 29.9, "waitscan.stopped": 84, "pulse.started": 30, "pulse.rt": '"[50, 52, 54]"'},
        {"scanner_ready.started": 20, "scanner_ready.rt": 10, "trigger.started": 30, "trigger.rt": 50},
        {"sync.started": 0.001, "sync.rt": 50, "wait_mri.started": 30, "wait_mri.stopped": 80},
        {"trigger.started": 0.0, "trigger.rt": 80},
        {"MRIstart.started": 30, "MRIstart.rt": 50},
        {"wait_mri.started": 30, "key_resp_2.started": 30, "key_resp_2.keys": "t", "key_resp_2.rt": 50},
    ],
)
def test_psychopy_runs_start_at_the_first_pulse(read, wait):
    assert listed(read(builder([wait], [80]))) == [TRIALS]


def test_psychopy_runs_may_each_have_their_own_trigger(read):
    waits = [{f"trigger{n}.started": start - 20, f"trigger{n}.rt": 20} for n, start in enumerate([80, 300])]
    assert listed(read(builder(waits, [80, 300]))) == [TRIALS, TRIALS]
    assert listed(read(builder(waits, [80, 300], run="part"), run_column="part")) == [TRIALS, TRIALS]
    assert listed(read(builder(waits, [82, 302]), start=[82, 302])) == [TRIALS, TRIALS]
    assert listed(read(builder([{}, {}], [82, 302]), start=[82, 302])) == [TRIALS, TRIALS]
    assert read(builder(waits, [80, 300]), run_column="none").summary["runs"][0]["events"] == 16
    with pytest.raises(InputError, match="--start for each run"):
        read(builder(waits, [80, 300]), start=80)
    with pytest.raises(InputError, match="8 trials come before any trigger"):
        read(builder([{}, waits[1]], [80, 300]))
    assert listed(read(builder([{}, waits[1]], [80, 300]), start=300)) == [TRIALS]


def test_psychopy_may_repeat_a_triggers_key_on_every_row(read):
    rows = [("cond", "scanner.started", "scanner.rt", "pic.started", "pic.stopped")]
    for began, waited in ((40, 10), (300, 7.5)):
        for at, (onset, duration, name) in enumerate(TRIALS):
            shown = began + waited + onset
            rows.append((name, "" if at else began, waited, shown, shown + duration))
    assert listed(read({"log.csv": text(rows, ",")})) == [TRIALS, TRIALS]


def test_psychopy_pulses_in_a_loop_copied_onsets_and_a_reset_clock(read):
    wait = {"trigger.started": 30, "trigger.rt": 50}
    log = builder([wait], [80])["log.csv"]
    assert listed(read({"log.csv": log.replace(",30,50\n", ",30,50\n,,,,80,2\n,,,,82,2\n")})) == [TRIALS]
    header = ["trigger.started", "trigger.rt", "pic.started", "stim_onset"]
    copied = text([header, [30, 50, "", ""], *(["", "", 80 + onset, 80.01 + onset] for onset in ONSETS)], ",")
    assert [event.onset for event in read({"log.csv": copied}).trials[0]] == pytest.approx(ONSETS, abs=0.02)
    with pytest.raises(InputError, match=r"a reset.*--start"):
        read(builder([{"trigger.started": 1.5, "trigger.rt": 8}], [0]))


@pytest.mark.parametrize("started", [0, 0.016, 0.5, "None"])
def test_a_trigger_on_its_routines_clock_needs_the_start(read, started):
    files = builder([{"scanner.started": started, "scanner.rt": 9}], [80])
    with pytest.raises(InputError, match=r"line 2.*screen sync.*--start"):
        read(files)
    assert listed(read(files, start=80)) == [TRIALS]


@pytest.mark.parametrize(
    "note", ['"He said "go", then "stop""', '"Go" he said', '""Go", he said"', '"a 5" nail, bent"']
)
def test_psychopy_does_not_escape_quotation_marks(read, note):
    assert listed(read(builder([{}], [0], note))) == [TRIALS]


def presentation(starts):
    rows = []
    for start in starts:
        rows += [(start + 1.5 * scan, "Pulse", 255, []) for scan in range(44)]
        rows += [(start + t, "Sound", name, [0, 2, int(d * 1e4), 3, 0, "next", "other", 0]) for t, d, name in TRIALS]
        rows += [(start + t + 0.4, "Response", 2, [4000, 1]) for t in GO]
    header = "Trial,Event Type,Code,Time,TTime,Uncertainty,Duration,Uncertainty,ReqTime,ReqDur,Stim Type,Pair Index"
    lines = [[1, kind, code, round(time * 1e4), *more] for time, kind, code, more in sorted(rows)]
    second = [["Event Type", "Code", "Type", "Response", "RT", "Time"], [], ["Sound", "go", "hit", 2, 4000, 170000]]
    return text([["Scenario - tones"], [], header.split(","), [], *lines, [], *second])


def test_presentation_logs_give_their_runs_and_tr(read):
    design = read({"a.log": presentation([12.3, 200])}, None)
    assert (listed(design), design.tr, design.scans) == ([TRIALS, TRIALS], 1.5, [44, 44])
    assert listed(read({"a.log": presentation([12.3])}, start=10.3))[0][0] == (6, 1.5, "go")


def test_afni_amplitudes_fillers_and_placeholders(read):
    go = " ".join(f"{t}*{n}*{-n * n}:1.5" for n, t in enumerate(GO))
    no = " ".join(f"{t}:1.5" for t in NO)
    design = read({"go.1D": f"{go} -1*0*0:0\n**2 **2\n-2*0,0:1\n", "no.1D": f"{no} -99:1\n{no} *:0\n{no}\n"})
    assert listed(design)[0] == TRIALS
    assert (design.counts(), design.trials[0][2].values) == ([5, 9], {"amplitude1": 1, "amplitude2": -1})


def test_afni_event_lists(read):
    rows = "".join(f"  {name == 'no':d} ({name})  {t:6.2f}   {d:6.2f}    20.00\n" for t, d, name in TRIALS)
    runs = "".join(f"-- run {n} events --\nclass   start   dur   rest\n-----   -----\n{rows}\n" for n in (1, 2))
    design = read({"events.txt": "# ==== all events ====\n" + runs})
    assert (listed(design), design.scans) == ([TRIALS, TRIALS], [37, 37])
    assert listed(read({"events.txt": runs}, unit="scans"))[0][0] == (8, 3, "go")


def test_files_of_one_condition_that_hide_their_runs_or_their_length(read):
    files = {f"go_r{run}.txt": text((t + run, 1.5, 1) for t in ONSETS) for run in (1, 2)}
    with pytest.raises(InputError, match=r"'r1', 'r2' overlap.*go_run-1"):
        read(files)
    assert read(files, run_column="none").counts() == [8, 8]
    assert read({"task.txt": "0\n0\n1\n1\n" * 9}).scans == [36]
    with pytest.raises(InputError, match="a 0 or 1 for each scan"):
        read({"all.1D": "0 0\n1 0\n0 1\n" * 9})


def test_optseq_ids_decide_and_the_last_null_ends_the_run(read):
    def paradigm(label):
        rows = [(t, 1 + (name == "no"), d, 1, label(name, at)) for at, (t, d, name) in enumerate(TRIALS)]
        return {"a.par": text([*rows, (53.5, 0, 2.5, 1, "Fixation")])}

    design = read(paradigm(lambda name, at: f"{name}_{at}.png"))
    assert (listed(design), design.scans) == ([TRIALS], [28])
    assert read(paradigm(lambda name, at: f"word{at}")).shown == ("1", "2")
    assert read(paradigm(lambda name, at: "stim")).counts() == [5, 3]
    assert read(paradigm(lambda name, at: name), keep="fixation").shown == ("Fixation", "go", "no")
    [rows] = paradigm(lambda name, at: name).values()
    assert read({"a.par": rows, "b.par": rows}, start=[0, 4]).scans == [28, 26]


def test_a_parfile_with_its_labels_third_has_rows_that_last_until_the_next(read):
    design = read({"a.par": "0 0 blank 0 0 0\n6 1 left hand 1 0 0\n16 2 foot [0 1 0]\n20 0 blank 0 0 0\n"})
    assert listed(design) == [[(6, 10, "left hand"), (16, 4, "foot")]]


@pytest.mark.parametrize("ending", ["", "* * *\n"])
def test_a_row_of_asterisks_parts_the_runs_of_an_fsl_file(read, ending):
    runs = {f"{name}.txt": text((onset, 1.5, 1) for onset in own) for name, own in (("go", GO), ("no", NO))}
    assert listed(read({name: f"{run}* * *\n{run}{ending}" for name, run in runs.items()})) == [TRIALS, TRIALS]
    with pytest.raises(InputError, match=r"no\.txt"):
        read(runs | {"go.txt": runs["go.txt"] + "*\n" + runs["go.txt"]})


def test_a_row_that_holds_a_headers_word_is_no_header(read):
    rows = [("TYPE", "REAL_ONSET", "REAL_DURATION"), ("START", 0, "-"), *((name, t, d) for t, d, name in TRIALS)]
    assert listed(read({"log.tsv": text(rows)}, ignore="START")) == [TRIALS]


def test_rest_stays_rest_when_it_is_crossed_with_a_factor(read):
    rows = [row for t, d, name in TRIALS for row in [(t, d, "face", name), (t + d, 2, "Fixation", name)]]
    files = {"a.tsv": text([("onset", "duration", "phase", "mood"), *rows])}
    assert read(files, condition_column=["phase", "mood"]).shown == ("face_go", "face_no")
    assert "Fixation_go" in read(files, condition_column=["phase", "mood"], keep="fixation").shown


def feat(**settings):
    settings = {"tr": 2, "npts": 40, "temphp_yn": 1, "paradigm_hp": 60} | settings
    for ev, name in enumerate(("go", "no"), 1):
        settings = {f"evtitle{ev}": name, f"shape{ev}": 3, f"custom{ev}": f"{name}.txt", f"convolve{ev}": 2} | settings
    files = {f"{name}.txt": text((onset, 1.5, 1) for onset in own) for name, own in (("go", GO), ("no", NO))}
    return files | {"a.fsf": "".join(f"set fmri({key}) {value}\n" for key, value in settings.items())}


@pytest.mark.parametrize(
    ("settings", "model", "high_pass"),
    [
        ({}, "fsl-gamma", 120),
        ({"convolve1": 3, "convolve2": 3, "deriv_yn1": 1, "deriv_yn2": 1, "temphp_yn": 0}, "spm + derivative", None),
    ],
)
def test_feat_states_its_analysis(read, settings, model, high_pass):
    [stated] = read(feat(**settings), None, ["a.fsf"]).analyses
    assert (stated.model, stated.high_pass, stated.unmet) == (model, high_pass, ())


@pytest.mark.parametrize(
    ("settings", "model", "cause"),
    [
        ({"deriv_yn1": 1}, "fsl-gamma + derivative", "derivative for only 1 of its 2 EVs"),
        ({"gammadelay1": 4, "gammadelay2": 4}, "fsl-gamma", "lag of 4 s"),
        ({"convolve_phase2": -1.5}, "fsl-gamma", "phase of -1.5 s"),
        ({"convolve1": 3}, "spm", "different responses"),
        ({"convolve1": 6, "convolve2": 6}, None, "basis set"),
    ],
)
def test_what_is_not_applied_of_feats_model_is_named(read, settings, model, cause):
    notes = []
    assert model_keys_of(read(feat(**settings), None, ["a.fsf"]).analyses, notes).get("model") == model
    [note] = notes
    assert cause in note
    assert "not applied" in note


def test_feat_designs(read):
    settings = {"level": 1, "tr": 1.5, "npts": 64, "ndelete": 4, "evs_orig": 4}
    settings |= {"evtitle1": '"go"', "shape1": 3, "custom1": '"/lost/go.txt"', "evtitle2": '"none"', "shape2": 10}
    settings |= {"evtitle3": '"block"', "shape3": 0, "skip3": 5, "off3": 20, "on3": 10, "phase3": 0, "stop3": -1}
    settings |= {"evtitle4": '"motion"', "shape4": 2, "convolve4": 0, "custom4": '"/lost/motion.txt"', "shape5": 3}
    files = {"design.fsf": "".join(f"# About {key}\nset fmri({key}) {value}\n\n" for key, value in settings.items())}
    with pytest.raises(InputError, match=r"EV 1: its file '/lost/go\.txt'"):
        read(files, None)
    design = read(files | {"go.txt": text((t, 1.5, 1) for t in GO)}, None, ["design.fsf"])
    assert (design.tr, design.scans, design.shown) == (1.5, [60], ("block", "go"))
    assert [trial[:2] for trial in listed(design)[0] if trial[2] == "block"] == [(25, 10), (55, 10), (85, 5)]


@pytest.mark.parametrize(("skip", "phase", "stop"), [(0, 0, -1), (6, 25, 70), (4, 50, -1), (0, -10, 75)])
def test_feat_square_waves_are_on_when_feats_are(read, skip, phase, stop):
    settings = {"tr": 2, "npts": 60, "shape1": 0, "skip1": skip, "off1": 20, "on1": 10, "phase1": phase, "stop1": stop}
    [run] = read({"a.fsf": "".join(f"set fmri({key}) {value}\n" for key, value in settings.items())}).trials
    times = np.arange(0.5, 120)
    is_on = (times >= skip) & ((times < skip + stop) | (stop < 0)) & (np.fmod(times + phase - skip, 30) >= 20)
    assert [any(event.onset <= time < event.end for event in run) for time in times] == is_on.tolist()


def test_feat_files_and_titles_are_not_mixed_up(read):
    evs = (f'set fmri(evtitle{n}) "x"\nset fmri(shape{n}) 3\nset fmri(custom{n}) "/old/{n}/ev.txt"\n' for n in (1, 2))
    files = {"a.fsf": "".join(evs), "ev.txt": "1 1 1", "1/ev.txt": "4 1 1", "2/ev.txt": "9 1 1"}
    assert listed(read(files, given=["a.fsf"])) == [[(4, 1, "x_ev1"), (9, 1, "x_ev2")]]


def structs(**fields):
    """A MATLAB struct array, from each field's values."""
    return np.array([list(zip(*fields.values(), strict=True))], dtype=[(key, object) for key in fields])


def test_spm_models_in_scans_with_several_sessions(read):
    stakes = np.array([1.0, 5, 2, 10, 2])
    modulators = [structs(name=["stake"], P=[stakes], h=[1]), structs(name=["none"], P=[[]], h=[0])]
    names = [cells(["go", "goxstake^1"]), cells(["no"])]
    conditions = structs(name=names, ons=[np.divide(GO, 1.5), np.divide(NO, 1.5)], dur=[1, 1], P=modulators)
    model = {"xY": {"RT": 1.5}, "nscan": [50, 60], "xBF": {"UNITS": "scans"}, "Sess": structs(U=[conditions] * 2)}
    design = read({"glm/SPM.mat": {"SPM": model}, "glm/rp_a.txt": "0 0 0 0 0 0"}, None, ["glm"])
    assert (listed(design), design.tr, design.scans) == ([TRIALS, TRIALS], 1.5, [50, 60])
    assert design.conditions == ("go", "no", "go_by_stake")


@pytest.mark.parametrize(("seconds", "high_pass"), [(128, 128), (np.inf, None)])
def test_a_concatenated_spm_model_has_its_runs_and_its_analysis(read, seconds, high_pass):
    onsets = [np.r_[own, np.add(own, 75)] for own in (GO, NO)]
    conditions = structs(name=[cells(["go"]), cells(["no"])], ons=onsets, dur=[1.5, 1.5])
    model = {
        "xY": {"RT": 1.5},
        "nscan": [50, 60],
        "xBF": {"UNITS": "secs", "name": "hrf (with time derivative)"},
        "xX": {"K": structs(HParam=[seconds] * 2)},
        "Sess": structs(U=[conditions]),
    }
    design = read({"SPM.mat": {"SPM": model}}, None)
    assert (listed(design), design.scans) == ([TRIALS, TRIALS], [50, 60])
    assert [(each.model, each.high_pass) for each in design.analyses] == [("spm + derivative", high_pass)]


@pytest.mark.parametrize("orth", [None, 1, 0])
def test_spm_orthogonalises_unless_told_not_to(read, orth):
    values = np.array([[11.0, 15, 12, 20, 12], [3, 4, 3, 9, 1]])
    pmod = structs(name=[cells(["a", "b"])], param=[cells(list(values))], poly=[cells([2, 1])])
    fields = {"names": cells(["go"]), "onsets": cells([GO]), "durations": cells([0]), "pmod": pmod}
    design = read({"a.mat": fields | ({} if orth is None else {"orth": cells([orth])})})
    weights = design.events()[0].weights.reshape(5, 4)
    raw = np.c_[np.ones(5), values[0], values[0] ** 2, values[1]]
    if orth == 0:
        assert weights[:, 3] == pytest.approx((raw[:, 3] - raw[:, 3].mean()) / raw[:, 3].std())
        assert any("SPM does not centre" in note for note in design.notes)
    else:
        q, r = np.linalg.qr(raw)
        assert weights == pytest.approx(q * np.sign(np.diag(r)) * 5**0.5)


def image(scans, kind=nibabel.Nifti1Image):
    return gzip.compress(kind(np.zeros((1, 1, 1, scans), np.int16), np.eye(4)).to_bytes())


def test_bids_events_serve_the_images_that_have_their_entities(read):
    events = "d/sub-1/ses-a/func/sub-1_ses-a_task-x+y_events.tsv"
    files = {events: text([("onset", "duration", "trial_type"), *TRIALS]), "d/dataset_description.json": "{}"}

    def bold(entities, tr, scans):
        stem = f"d/sub-1/ses-a/func/sub-1_ses-a_{entities}_bold"
        return {f"{stem}.json": json.dumps({"RepetitionTime": tr}), f"{stem}.nii.gz": image(scans, nibabel.Nifti2Image)}

    files |= bold("task-x", 3, 30) | bold("task-x+z", 3, 30) | bold("task-x+y_dir-AP", 1, 70)
    design = read(files, None, [events])
    assert (design.tr, design.scans) == (1, [70])
    assert read({"d/task-x+y_events.tsv": files[events]}, None).scans == [70]
    files |= bold("task-x+y_dir-PA", 2, 40)
    with pytest.raises(InputError, match="choose with --tr"):
        read(files, None, [events])
    assert read(files, 2.0, [events]).scans == [40]
    with pytest.raises(InputError, match=r"different lengths.*--scans"):
        read(files | bold("task-x+y_dir-PA", 1, 80), None, [events])


def workbook(rows, *merged):
    book = Workbook()
    for row in [("run", "onset", "duration", "type"), *rows]:
        book.active.append(row)
    for cell_range in merged:
        book.active.merge_cells(cell_range)
    return book


def test_merged_cells_hold_for_all_their_rows(read):
    book = workbook([(1, *trial) for trial in TRIALS], "A2:A9", "C2:C9", "D4:D5")
    book.active["XFD900000"].font = Font(bold=True)
    assert listed(read({"a.xlsx": book})) == [TRIALS]
    book.active["XFD2"] = "far"
    with pytest.raises(InputError, match="more than 2,000 columns"):
        read({"a.xlsx": book})


@pytest.mark.parametrize("column", "ABCDE")
def test_a_formula_without_a_value_is_refused_where_it_is_needed(read, column):
    book = workbook([(1, *trial) for trial in TRIALS])
    book.active["E1"] = "remark"
    book.active[f"{column}5"] = f"={column}4"
    if column == "E":
        assert listed(read({"a.xlsx": book})) == [TRIALS]
    else:
        with pytest.raises(InputError, match="line 5: a formula has no saved value"):
            read({"a.xlsx": book})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "*** Header Start ***\r\nLevelName: Trial\r\n".encode("utf-16"), "E-Prime's raw log.*E-DataAid"),
        ("a.edat3", b"\0\1", "E-Prime data file.*E-DataAid"),
        ("job.m", "%\nmatlabbatch{1}.spm.stats.fmri_spec.timing.RT = 2;", r"SPM batch.*SPM\.mat"),
        ("job.mat", {"matlabbatch": cells([{"spm": 1}])}, r"SPM batch.*SPM\.mat"),
        ("a.log", "9.5 \tEXP \tpic: autoDraw = True\n", r"PsychoPy.*\.csv if that has times\. If not, write a table"),
        ("design.mat", "/NumWaves\t2\n/NumPoints\t9\n", r"FEAT.*design\.fsf"),
        ("X.xmat.1D", "# <matrix\n1 0.5\n", "AFNI's design matrix"),
        ("a.prt", "FileVersion: 2\nResolutionOfTime: Volumes\n", "BrainVoyager"),
    ],
)
def test_files_that_are_not_read_are_named(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read({name: content})
