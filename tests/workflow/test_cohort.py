"""A cohort: balanced, the same on any ranks, and never changed once a participant is done."""

import csv
import json
import shutil
from collections import Counter

import pytest
import tomlkit
from cluster.processes import command, contents, held, on, summary
from trials.tasks import job

import distsearch
from distsearch import InputError
from distsearch.runner.folder import status
from distsearch.store.cohort import load_participant, stored_participants
from distsearch.workflow.cohort import verify_participants

PEOPLE = 7


def cohort(participants=PEOPLE, **sections):
    words = {"names": ["a", "b", "c"], "count": 2, "values": {"word": [f"<w{n}>" for n in range(12)]}}
    faces = {"names": ["sad", "glad"], "count": 2, "values": {"mood": ["sad", "glad"] * 4, "face": list("stuvwxyz")}}
    events = {"events": [{"name": "{trial}", "duration": 1.0}]}
    return job(
        [words | events, faces | {"events": [{"name": "face", "duration": 1.0}]}],
        {"runs": 2, "iti": 2.0},
        hrf={"time_to_peak": 5.0, "time_to_onset": 0.0},
        analysis={"model": "spm"},
        constraints={"not_first": "glad"},
        search={"generations": 1},
        cohort={"participants": participants},
    ) | sections  # fmt: skip


def searched(participants=PEOPLE, **sections):
    return cohort(
        participants, constraints={"not_first": "glad", "max_bits": "none", "max_predictability": 1}, **sections
    )


def files(folder):
    return {path.name: path.read_bytes() for path in (folder / "participants").iterdir()}


def trials_of(folder, number):
    with (folder / f"participants/sub-{number:02d}.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    distsearch.run(cohort(), folder)
    return folder


@pytest.fixture(scope="module")
def finished_search(tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    distsearch.run(searched(), folder)
    return folder


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.mark.parametrize("way", ["finished", "finished_search"])
def test_every_first_few_participants_are_balanced(way, request):
    finished, met, opened = request.getfixturevalue(way), Counter(), Counter()
    for number in range(1, PEOPLE + 1):
        for trial in trials_of(finished, number):
            assert trial["mood"] in ("n/a", trial["trial_name"])
            met.update((trial[column], trial[by]) for column in ("word", "face") for by in ("trial_name", "run"))
            opened[trial["run"], trial["trial_name"]] += trial["trial"] == "1"
        for rows, columns in ((range(12), "abc"), (range(12), "12"), ("stuvwxyz", "12")):
            counts = [met[row if isinstance(row, str) else f"<w{row}>", each] for row in rows for each in columns]
            assert max(counts) - min(counts) == (number % len(columns) > 0)
        for run in "12":
            counts = [opened[run, kind] for kind in ("a", "b", "c", "sad")]
            assert (sum(counts), max(counts) - min(counts)) == (number, number % 4 > 0)
    balance = summary(finished)["cohort"]["balance"]
    assert balance["rows"][0] == {
        "group": 1,
        "rows": 12,
        "kinds": {kind: [2, 3] for kind in "abc"},
        "runs": [[3, 4]] * 2,
    }
    assert balance["openings"][1] == {kind: opened["2", kind] for kind in ("a", "b", "c", "sad", "glad")}


@pytest.mark.parametrize(("way", "fields", "limit"), [("finished", cohort(), 6), ("finished_search", searched(), 1)])
def test_the_summary_has_what_evaluate_finds_in_a_participants_file(way, fields, limit, request):
    found = summary(finished := request.getfixturevalue(way))
    entry = found["participants"][2]
    again = distsearch.evaluate(fields, finished / entry["file"])
    assert (again["glm"]["least_gain"], again["predictability"]) == (entry["least_gain"], entry["predictability"])
    assert again["broken_constraints"] == []
    assert max(each["predictability"] for each in found["participants"]) <= limit
    assert found["glm"]["least_gain"] == min(each["least_gain"] for each in found["participants"])
    assert (found["format_version"], found["cohort"]["rotation"]) == (5, 12)


def test_a_searched_cohort_that_is_stopped_raised_and_killed_on_other_ranks_ends_the_same(finished_search, tmp_path):
    finished, out, path = finished_search, tmp_path / "out", tmp_path / "job.toml"
    stopped = distsearch.run(searched(2), out, walltime=1e-6)
    assert (stopped.finished, [each["label"] for each in stopped.summary["participants"]]) == (False, ["01"])
    first = contents(out / "participants")
    assert len(first) == 2
    path.write_text(tomlkit.dumps(searched()))
    with held(on(2), "searches:4", "run", path, "--out", out) as launch:
        launch.send("root")
        assert launch.finish() != 0
    assert len(status(out)["done"]) == len(stored_participants(out)) == 4
    exported = distsearch.export(out, "afni", tmp_path / "timing")
    assert [f"sub-{label}" for label in exported.subjects] == status(out)["done"]
    assert exported.notes[-1].startswith("Only 4 of 7")
    assert distsearch.run(searched(), out).summary["participants"] == summary(finished)["participants"]
    assert files(out) == files(finished)
    assert first.items() <= contents(out / "participants").items()
    assert "done: 7 of 7 participants (sub-01 to sub-07)" in command([], "status", out)[1]


@pytest.mark.parametrize("way", [cohort, searched])
def test_a_stop_before_anyone_is_done_offers_no_design(way, tmp_path):
    result = distsearch.run(way(search={"generations": 3}), tmp_path, walltime=1e-6)
    assert (result.finished, result.summary["participants"], len(result.designs)) == (False, [], 0)
    assert not files(tmp_path)
    assert not (tmp_path / "result.h5").exists()


def test_nobody_who_may_have_been_scanned_is_dropped_or_replaced(copied):
    before = contents(copied)
    for fields, message in (
        (cohort(3), "up to participant 7"),
        ({key: value for key, value in cohort().items() if key != "cohort"}, r"Keep \[cohort\]"),
        (cohort(9, search={"generations": 1, "seed": 2}), "search.seed was 1"),
        (cohort(search={"designs": 2}), "search.designs"),
    ):
        with pytest.raises(InputError, match=message):
            distsearch.run(fields, copied)
    distsearch.run(cohort(), copied)
    assert contents(copied) == before
    shutil.copy(copied / "participants/sub-01.h5", copied / "participants/sub-02.h5")
    with pytest.raises(InputError, match=r"sub-02\.h5 holds the design of sub-01"):
        distsearch.run(cohort(8), copied)


def test_a_design_that_is_left_only_as_a_table_is_kept(copied, finished):
    (copied / "participants/sub-01.h5").unlink()
    longer = cohort(search={"generations": 2})
    table = copied / "participants/sub-01.tsv"
    whole = table.read_bytes()
    table.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=r"sub-01\.tsv has lost its \.h5"):
        distsearch.run(longer, copied)
    table.write_bytes(whole)
    assert distsearch.run(longer, copied).summary["participants"] == summary(finished)["participants"]
    assert table.read_bytes() == whole
    assert (load_participant(copied, 1).design == load_participant(finished, 1).design).all()


def test_another_persons_table_cannot_stand_in_for_a_lost_file(copied):
    (copied / "participants/sub-02.h5").unlink()
    (copied / "participants/sub-02.tsv").write_bytes((copied / "participants/sub-01.tsv").read_bytes())
    with pytest.raises(InputError, match=r"sub-02\.tsv has lost its \.h5, and holds the design of sub-01"):
        distsearch.run(cohort(), copied)
    assert not (copied / "participants/sub-02.h5").exists()


def test_collect_has_each_participants_own_figures(finished):
    row = distsearch.collect(finished).rows[1]
    alone = distsearch.evaluate(cohort(), finished / "participants/sub-02.tsv")
    assert [row["value"], row["min_phi"]] == pytest.approx([alone["value"], alone["min_phi"]])


@pytest.mark.parametrize("lost", ["checkpoint*", "*.h5"])
def test_a_cohort_grows_without_its_checkpoints(copied, lost):
    for path in copied.glob(lost):
        path.unlink()
    before = contents(copied)
    with pytest.raises(InputError, match="seed"):
        distsearch.run(cohort(8, search={"generations": 1, "seed": 2}), copied)
    assert contents(copied) == before
    earlier = files(copied)
    assert len(distsearch.run(cohort(8), copied).summary["participants"]) == 8
    assert earlier.items() < files(copied).items()


def test_force_keeps_every_earlier_cohort(copied, finished):
    distsearch.run(cohort(1, search={"generations": 1, "seed": 2}), copied, force=True)
    second = files(copied)
    distsearch.run(cohort(1), copied, force=True)
    assert (files(copied / "outdated/1"), files(copied / "outdated/2")) == (files(finished), second)
    assert len(distsearch.export(copied / "outdated/1", "afni", copied / "timing").subjects) == PEOPLE


def test_an_edited_cell_is_named_with_its_file_and_row(copied):
    fields = cohort()
    words = fields["trials"][0]["values"]["word"]
    words[9] = "kite"
    (copied / "words.csv").write_text("\n".join(["word", *words]))
    with pytest.raises(InputError, match=r"trials\[1\]\.values\.word\[10\] was '<w9>' and is now 'kite'"):
        distsearch.run(fields, copied)
    fields["trials"][0]["values"] = str(copied / "words.csv")
    with pytest.raises(InputError, match=r"words\.csv, word in row 10 under the header was '<w9>' and is now 'kite'"):
        distsearch.run(fields, copied)


def test_verify_notices_an_edited_design_file(copied):
    assert all(stored == again for stored, again in verify_participants(copied).values())
    (path := copied / "participants/sub-04.tsv").write_text(path.read_text().replace("<w1>", "<w2>"))
    assert (0, 1) in verify_participants(copied).values()


def test_the_report_gives_the_cohorts_figures(copied):
    page = distsearch.write_report(copied).read_text()
    leak = json.loads((copied / "summary.json").read_text())["cohort"]["common_leaks"][0]
    assert f"{100 * leak['mean']:+.1f}%" in page
    for words in ("each of 7 participants", "12 rows for a, b and c", "<td>2 to 3</td>", "participants/sub-07.tsv"):
        assert words in page
