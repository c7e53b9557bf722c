import re
from dataclasses import replace

import numpy as np
import pytest
from timing_files import export_design

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.timing import Reading, read_design

JOB = Experiment(("faces", "houses"), 6, 4.0, 2.0, (1.5, 2.0))
NUMBERED = replace(JOB, conditions=("condition1", "condition2"))
TWO_RUNS = replace(JOB, run_offsets=(1.0, -0.25))
TRIALS = [(0.5, 1.5, 1), (7.25, 2, 2), (18, 1.5, 1)]
CSV = "onset,duration,trial_type\n0.5,1.5,faces\n7.25,2,houses\n18,1.5,faces\n"
TSV = CSV.replace(",", "\t")
PAR = "0 0 0.5 1 NULL\n 0.5000  1 1.500 1.0000  faces\n7.25 2 2 1 houses\n18 1 1.5 1 faces\n"
FACES, HOUSES = "0.5 1.5 1\n18 1.5 1\n", "7.25 2 1\n"


@pytest.fixture
def read(tmp_path):
    def read_files(files, job=JOB, format=None, **options):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_design([tmp_path / name for name in files], job, format, Reading.of(options))

    return read_files


def listed(run):
    return list(zip(run.onsets, run.durations, run.labels, strict=True))


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": CSV},
        {"events.tsv": TSV.replace("\n", "\r\n").encode("utf-16")},
        {"a.csv": "\ufeff" + CSV.replace(",", ";").replace(".", ",")},
        {"a.csv": CSV.replace("\n", ",,\n\n,,,,\n").replace("faces", " FACES ")},
        {"a.txt": CSV.replace(",", "   ")},
        {"a.csv": 'RT,Type,Onset (s),Duration\nn/a,faces,"0,5","1,5"\n,faces,18,"1,5"\n1,houses,"7,25",2'},
        {"a.par": PAR},
        {"a.txt": PAR},
        {"a.par": "0.5 1 1.5 faces\n2 0 5 NULL\n7.25 2 2 houses\n18 1 1.5 faces"},
        {"houses.txt": HOUSES, "faces.txt": FACES},
        {"Houses.txt": "7,25;2;1\n", "faces.txt": "0,5\t1,5\t1\n18\t1,5\t1\n"},
        {"houses.csv": "7.25,2,1\n", "faces.csv": "0.5, 1.5, 1\n18, 1.5, 1\n"},
        {"faces.1D": "# onsets\n0.5 18\n", "houses.1D": "7.25 *\n"},
        {"faces.1D": "0.5\n18\n", "houses.1D": "7.25*1:2\n"},
        {"faces.1D": "0,5 18\n", "houses.1D": "7,25 *\n"},
    ],
)
def test_one_design_in_many_forms(read, files):
    imported = read(files)
    assert [listed(run) for run in imported.runs] == [TRIALS]
    assert imported.notes == []
    assert imported.labels is None


@pytest.mark.parametrize(
    ("files", "job", "note"),
    [
        ({"a.csv": "Onset time of each run\n\n" + CSV}, JOB, "line 1: skipped"),
        ({"a.csv": CSV.replace("7.25,2", "7.25,n/a")}, JOB, "1 trial.*take the job's"),
        ({"a.csv": CSV + "18,1.5,faces"}, JOB, "line 5: repeats the trial.*count once"),
        ({"a.csv": CSV + "n/a,1,faces\n,,houses"}, JOB, r"line 5: skipped a row that has no onset \(2"),
        ({"a.csv": "onset_ms,duration (ms),type\n500,1500,faces\n7250,2000,houses\n18000,1500,faces"}, JOB, "from ms"),
        (
            {"a.csv": "TrialType,onset,trial_type\n2,0.5,faces\n1,7.25,houses\n2,18,faces"},
            JOB,
            "from 'trial_type', not 'TrialType'",
        ),
        ({"faces.1D": "0.5*5:1.5 18*3:1.5", "houses.1D": "7.25 *"}, JOB, "no such modulator"),
        ({"a.csv": CSV + "20,1,n/a\n"}, JOB, "line 5.*read as rest"),
        ({"a.csv": CSV + "20,1,fixation\n"}, JOB, "'fixation'.*rest"),
        ({"a.csv": CSV.replace("faces", "1").replace("houses", "2.0")}, JOB, "'1' as 'faces'"),
        ({"a.csv": "onset,type\n18,faces\n7.25,houses\n0.5,faces"}, JOB, "line 4: time goes backwards"),
        ({"a.csv": CSV}, NUMBERED, "'faces' as 'condition1', 'houses' as 'condition2'"),
        ({"a.par": PAR.replace("faces", "zebras")}, NUMBERED, "'zebras' as 'condition1'"),
        ({"b10.txt": HOUSES, "b9.txt": FACES}, NUMBERED, "'b9' as 'condition1'"),
        ({"ev2.txt": HOUSES, "ev1.txt": FACES}, JOB, "'ev1' as 'faces'"),
        ({"s1_run-1_houses.txt": HOUSES, "s1_run-1_faces.txt": FACES}, JOB, "'s1_faces' as 'faces'"),
        ({"faces.txt": "0.5 18", "houses.txt": "7.25"}, JOB, "Read as AFNI"),
        ({"faces.txt": "Pilot study\n" + FACES, "houses.txt": HOUSES}, JOB, "skipped the title"),
        ({"a.csv": CSV}, replace(JOB, durations=(1.0, 2.0)), "1.5 s in the files and 1 s in the job"),
        ({"a.csv": CSV}, replace(JOB, slots=20), "not scans"),
        ({"a.csv": CSV}, replace(JOB, slots=4), "after the last scan"),
        (
            {"a.csv": CSV},
            Experiment(("faces", "houses", "cars"), 6, 4, 2, (1.5, 2, 0)),
            "no trials of 'cars'",
        ),
    ],
)
def test_every_interpretation_is_noted(read, files, job, note):
    imported = read(files, job)
    assert listed(imported.runs[0]) == TRIALS
    assert re.search(note, "\n".join(imported.notes))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": CSV + "20,1,cars"}, "line 5: 'cars' is not one"),
        ({"a.csv": CSV.replace("faces", "0").replace("houses", "1")}, "'0' is not one"),
        ({"a.csv": CSV.replace("houses", "2")}, "'2' is not one"),
        ({"a.csv": CSV.replace("7.25", "7250")}, "line 3.*milliseconds"),
        ({"a.csv": CSV.replace("7.25,2", "7.25,2000")}, "line 3.*milliseconds"),
        ({"a.csv": CSV.replace("7.25,2", "7.25,-2")}, "negative"),
        ({"a.csv": CSV.replace("duration", "duration_min")}, "not in seconds"),
        ({"a.csv": CSV.replace("duration", "onset")}, "two columns"),
        ({"a.csv": "onset,type\n" + "0.5,faces\n" * 9}, "as most rows do"),
        ({"a.csv": "trial,condition,duration\n1,2,1\n2,1,1\n3,2,1"}, "no column gives onsets.*'trial', 'condition'"),
        ({"a.txt": "trial cond iti\n1 2 7\n2 1 3\n3 2 5"}, "no column gives onsets.*'iti'"),
        ({"a.csv": "".join(f"{n},{n % 2 + 1},1\n" for n in range(1, 12))}, "counts the rows"),
        ({"a.csv": CSV.replace("7.25", "1e999")}, "line 3: the onset"),
        ({"a.csv": CSV.replace("7.25", "7,25")}, "line 3: 4 cell"),
        ({"a.tsv": TSV.replace("7.25", "1,250")}, "thousands"),
        ({"a.csv": CSV.replace("houses", '"houses')}, "line 3.*quotation"),
        ({"a.csv": CSV.replace("trial_type", "picture")}, "which condition"),
        ({"a.csv": CSV.split("\n", 1)[1]}, "header"),
        ({"a.csv": "onset,trial_type\n"}, "no rows"),
        ({"a.csv": ""}, "no times"),
        ({"a.csv": CSV, "b.csv": CSV}, "2 runs, but the job has 1"),
        ({"a.csv": CSV, "b.par": PAR}, "one design"),
        ({"a.par": PAR.replace("18 1", "18 2")}, "'2' is not one"),
        ({"faces.txt": "#DIV/0! 1 1\n" + FACES}, "line 1: the onset"),
        ({"faces.txt": "about 0.2 1 1\n" + FACES}, "line 1: 4 column"),
        ({"faces.txt": FACES + "20 1\n"}, "line 3: 2 column"),
        ({"faces.txt": FACES, "cars.txt": HOUSES}, "'cars' is not one"),
        ({"faces.txt": FACES, "not_faces.txt": HOUSES}, "both give"),
        ({"run1_faces.txt": FACES, "run2_houses.txt": HOUSES}, "lacks a run"),
        ({"faces.1D": "7,25"}, "decimal"),
        ({"faces.1D": "1 2\n3 4", "houses.1D": "5 6"}, "houses.1D.*lacks a run"),
        ({"design.txt": "0 1 2"}, "3 labels"),
        ({"design.txt": "1 2 0 1 2"}, "5 labels, but the job has 6"),
        ({"design.txt": "1 2 0\n1 3 0"}, "line 2: '3' is not a label"),
        ({"design.txt": "1 2 0 1 -1 0"}, "'-1' is not a label"),
        ({"design.txt": "1 2 0 1 1.5 0"}, "'1.5' is not a label"),
        ({"design.txt": "1,2,,0,1,1,0"}, "'' is not a label"),
        ({"design.txt": "0 0 0 0 0 0"}, "no trials"),
    ],
)
def test_what_could_be_misread_is_refused(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files)


@pytest.mark.parametrize(
    "text",
    ["1 0 1 2 0 1", "1,0,1,\n2,0,1", "1 0 1\n2 0 1", "label\n1\n0\n1\n2\n0\n1", "[1, 0, 1, 2.0, 0, 1e0]"],
)
def test_label_sequences(read, text):
    imported = read({"design.txt": text}, TWO_RUNS)
    assert imported.labels.dtype == np.int8
    assert imported.labels.tolist() == [1, 0, 1, 2, 0, 1]
    assert [run.onsets.tolist() for run in imported.runs] == [[1, 9, 13, 21], [-0.25, 7.75, 11.75, 19.75]]


def test_one_run_is_repeated_with_the_jobs_shifts(read):
    imported = read({"a.csv": CSV}, TWO_RUNS)
    assert [run.onsets.tolist() for run in imported.runs] == [[0.5, 7.25, 18], [-0.75, 6, 16.75]]
    assert "shifted by -1.25 s" in imported.notes[0]


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": "run,onset,condition\n10,5,houses\n2,3,faces"},
        {"run-10.csv": "onset,condition\n5,houses", "run-2.csv": "onset,condition\n3,faces"},
        {"faces.1D": "3\n*", "houses.1D": "*\n5"},
        {
            "run2/faces.txt": "",
            "run2/houses.txt": "5 2 1",
            "run1/faces.txt": "3 1.5 1",
            "run1/houses.txt": "0 0 0",
        },
    ],
)
def test_runs_are_kept_apart_and_in_order(read, files):
    assert [listed(run) for run in read(files, TWO_RUNS).runs] == [[(3, 1.5, 1)], [(5, 2, 2)]]


def test_afni_times_across_runs_are_refused(read):
    with pytest.raises(InputError, match="across all runs"):
        read({"faces.1D": "3\n30\n"}, TWO_RUNS)


def test_numeric_condition_names_are_names(read):
    text = "onset,condition\n1,2\n20,1"
    assert read({"a.csv": text}, replace(JOB, conditions=("2", "1"))).runs[0].labels.tolist() == [1, 2]
    with pytest.raises(InputError, match="is not one"):
        read({"a.csv": text}, replace(JOB, conditions=("10", "20")))


def test_a_single_condition_needs_no_column(read):
    job = Experiment(("tone",), 6, 4.0, 2.0, (1.0,))
    assert listed(read({"a.tsv": "onset\tduration\n20\t1"}, job).runs[0]) == [(20, 1, 1)]


def test_format_chooses_within_a_folder(tmp_path):
    for format in ("spm", "bids", "afni"):
        export_design(JOB, np.array([1, 0, 2, 0, 0, 1]), format, tmp_path)
    with pytest.raises(InputError, match="--format"):
        read_design([tmp_path], JOB)
    with pytest.raises(InputError, match="no optseq files"):
        read_design([tmp_path], JOB, "optseq")
    with pytest.raises(InputError, match="Cannot read the format 'matrix'"):
        read_design([tmp_path], JOB, "matrix")
    assert read_design([tmp_path], JOB, "spm").runs[0].onsets.tolist() == [0, 8, 20]
    assert read_design([tmp_path], JOB, "afni").runs[0].onsets.tolist() == [0, 8, 20]


def test_minus_one_is_an_empty_afni_run(read):
    imported = read({"faces.1D": "3\n-1", "houses.1D": "-1 *\n-1 -0.25 5"}, TWO_RUNS)
    assert [listed(run) for run in imported.runs] == [[(3, 1.5, 1)], [(-0.25, 2, 2), (5, 2, 2)]]
    assert "is a placeholder to AFNI" in imported.notes[0]


def test_a_lone_file_is_paired_with_a_lone_condition(read):
    imported = read({"s07_ev.txt": FACES}, Experiment(("tone",), 6, 4.0, 2.0, (1.5,)))
    assert imported.runs[0].onsets.tolist() == [0.5, 18]
    assert "'s07_ev' as 'tone'" in imported.notes[0]


def test_each_run_can_have_its_own_length(read):
    job, files = replace(TWO_RUNS, slots=25), {"run-1.csv": CSV + "90,2,houses", "run-2.csv": CSV}
    assert re.search("Run 2: the last 80 s.*--scans", read(files, job).notes[0])
    imported = read(files, job, scans=[50, 14])
    assert ([run.scans for run in imported.runs], imported.notes) == ([50, 14], [])
    with pytest.raises(InputError, match="3 values for 2"):
        read(files, job, scans=[50, 14, 14])


def test_rows_are_ignored_and_merged_before_they_meet_the_job(read):
    text = CSV.replace("0.5,1.5,faces", "0.5,1.5,face_sad").replace("faces", "face_glad") + "1,0,press\n900,0,Bye"
    imported = read({"a.csv": text}, ignore=["press", "bye"], merge="faces=face_*")
    assert listed(imported.runs[0]) == TRIALS
    both = read({"sad.txt": "0.5 1.5 1", "glad.txt": "18 1.5 1", "houses.txt": HOUSES}, merge="faces=sad,glad")
    assert listed(both.runs[0]) == TRIALS


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": "onset,trial_type,modulation\n0.5,faces,-0.5\n7.25,houses,n/a\n18,faces,2"},
        {"faces.txt": "0.5 1.5 -0.5\n18 1.5 2", "houses.txt": HOUSES},
        {"a.par": "0.5 1 1.5 -0.5 faces\n7.25 2 2 1 houses\n18 1 1.5 2 faces"},
    ],
)
def test_weights_are_scored(read, files):
    imported = read(files)
    assert imported.runs[0].weights.tolist() == [-0.5, 1, 2]
    assert "weights" in imported.notes[-1]
