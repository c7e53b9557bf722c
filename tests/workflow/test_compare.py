import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from cases import small_job

import distsearch
from distsearch.errors import InputError
from distsearch.evaluation import baselines
from distsearch.evaluation.baselines import SlotBaselines
from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.job.read import load_study
from distsearch.report.comparison import comparison_figure, comparison_lines
from distsearch.store.comparison import load_comparison
from distsearch.store.result import save_result
from distsearch.workflow.compare import compare

JOB = small_job(search={"bound": False}, optima={"shape_step": 0.4, "angle_step": 0.25})
EFFICIENT_JOB = JOB | {"objective": {"criterion": "maximin-efficient"}}

pytestmark = pytest.mark.usefixtures("short_linear_searches")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs")
    distsearch.run(JOB, home / "maximin")
    distsearch.run(EFFICIENT_JOB, home / "efficient")
    return home


@pytest.fixture
def maximin(finished, tmp_path):
    return shutil.copytree(finished / "maximin", tmp_path / "maximin")


@pytest.fixture
def efficient(finished, tmp_path):
    return shutil.copytree(finished / "efficient", tmp_path / "efficient")


def by_kind(comparison):
    return {entry.kind: entry for entry in comparison.entries}


def test_every_figure_is_that_of_the_stored_design_and_the_result_is_untouched(maximin):
    before = (maximin / "result.h5").read_bytes()
    comparison = compare(maximin, random=8)
    stored = load_comparison(maximin)
    assert (maximin / "result.h5").read_bytes() == before
    assert list(by_kind(stored)) == [
        "result", "block", "m-sequence", "detection", "estimation", "bi-objective", "random-phi",
    ]  # fmt: skip
    for entry in stored.entries:
        assert entry.min_phi == pytest.approx(distsearch.evaluate(JOB, entry.design)["min_phi"], rel=1e-12)
    phi = distsearch.load_result(maximin).phi.values
    assert stored.entries[0].phi[[50, 100]] == pytest.approx([np.median(phi), phi.max()])
    drawn = SlotBaselines(load_study(JOB)).random(8)
    assert by_kind(stored)["random-phi"].min_phi == max(distsearch.evaluate(JOB, each)["min_phi"] for each in drawn)
    assert comparison_lines(stored) == comparison_lines(comparison)
    assert "--efficiency" in (maximin / "comparison.txt").read_text()
    assert (maximin / "figures/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert (maximin / "figures/comparison.pdf").read_bytes().startswith(b"%PDF")
    with h5py.File(maximin / "comparison.h5") as file:
        assert file["entries/0"].attrs["name"] == "this result"


def test_re_on_request_agrees_with_evaluate_and_fills_the_folders_cache(maximin):
    entries = compare(maximin, random=5, efficiency=True).entries
    for entry in entries:
        again = distsearch.evaluate(EFFICIENT_JOB, entry.design, cache=maximin / "optima.h5")
        assert entry.min_re == pytest.approx(again["min_re"], rel=1e-9)


def test_stored_denominators_are_used_unless_re_is_declined(efficient):
    (efficient / "optima.h5").unlink()
    comparison = compare(efficient, random=0)
    assert comparison.entries[0].min_re == pytest.approx(distsearch.load_result(efficient).summary["min_re"], rel=1e-3)
    assert not (efficient / "optima.h5").exists()
    assert not compare(efficient, random=0, efficiency=False).ranked("efficiency")


def test_a_beaten_table_is_improved_and_a_design_that_may_not_improve_it_is_flagged(efficient, tmp_path):
    result = distsearch.load_result(efficient)
    save_result(
        efficient / "result.h5", replace(result, optima=replace(result.optima, values=result.optima.values / 9))
    )
    times = tmp_path / "dense.csv"
    rows = (f"{onset + twin},0,{name}" for onset, name in enumerate_trials(result) for twin in (0.0, 0.1, 0.2))
    times.write_text("\n".join(["onset,duration,trial_type", *rows]))
    comparison = compare(efficient, [times], random=3)
    own = by_kind(comparison)["own"]
    assert any("improved table" in note for note in comparison.notes)
    assert all(entry.efficiency[-1] <= 1 + 1e-9 for entry in comparison.entries if entry is not own)
    assert own.efficiency[-1] > 1 and any("above 1" in note for note in own.notes)


def enumerate_trials(result):
    return [(6.0 * slot, ["faces", "houses"][label - 1]) for slot, label in enumerate(result.design) if label]


def test_an_exported_design_scores_as_the_result_and_its_name_stays_text(maximin, tmp_path):
    folder = tmp_path / r"$\broken{$"
    distsearch.export(maximin, "bids", folder)
    comparison = compare(maximin, [folder], random=0)
    result, own = comparison.entries[:2]
    assert own.design is None and own.counts.tolist() == result.counts.tolist()
    assert own.phi == pytest.approx(result.phi, rel=1e-9)
    labels = comparison_figure(comparison).axes[0].get_yticklabels()
    assert sum(label.get_text().endswith(r"\$\broken{\$") for label in labels) == 1
    by_worst_case = sorted(comparison.entries, key=lambda entry: -entry.min_phi)
    assert [label.get_text()[-1] for label in labels] == [entry.name[-1] for entry in by_worst_case]


def test_constraints_are_kept_by_the_baselines_and_reported_of_the_users_design(tmp_path):
    job = JOB | {"constraints": {"counts": [9, 9], "max_repeats": 2}}
    distsearch.run(job, tmp_path / "run")
    (tmp_path / "mine.txt").write_text("1 1 1 0 2 2 2 0 0 " * 4)
    entries = by_kind(compare(tmp_path / "run", [tmp_path / "mine.txt"], random=4))
    own = entries.pop("own")
    assert own.name.endswith("(breaks constraints)") and "constraints.max_repeats" in " ".join(own.notes)
    for entry in entries.values():
        shown = "".join(str(label) for label in entry.design if label)
        assert (shown.count("1"), shown.count("2")) == (9, 9) and "111" not in shown and "222" not in shown
    assert entries["m-sequence"].name == "m-sequence (adapted)"


@pytest.mark.parametrize(("isi", "period"), [(4.0, "00001111"), (2.5, "000000111111")])
def test_the_block_designs_are_the_papers(isi, period):
    job = distsearch.load_job(small_job(experiment={"conditions": 1, "slots": 48, "isi": isi}))
    block = SlotBaselines(load_study(job)).sequences()[0]
    assert "".join(map(str, block.design)) == period * (48 // len(period))
    assert block.name == f"blocks of {len(period) // 2}"


def test_designs_that_cannot_exist_are_left_out_with_the_reason():
    maker = SlotBaselines(load_study(small_job(experiment={"conditions": 5, "isi": 4.1})))
    assert [each.kind for each in maker.sequences() + maker.linear()] == ["block", "detection"]
    assert "prime power" in maker.left_out[0] and "parameters" in maker.left_out[1]


def test_each_linear_design_wins_by_its_own_criterion():
    job = small_job(objective={"criterion": "linear"})
    made = SlotBaselines(load_study(job)).linear(1)
    setting = load_study(job).designs
    chance = DesignClass(setting.model.experiment).random(np.random.default_rng(baselines.SEED))
    scores = [distsearch.evaluate(job, design)["linear"] for design in [*(each.design for each in made), chance]]
    values = np.array([[each["detection"], each["estimation"]] for each in scores])
    assert [*values.argmax(axis=0), (values / values.max(axis=0)).sum(axis=1).argmax()] == [0, 1, 2]


def test_bad_input_is_refused_before_anything_is_written(maximin):
    with pytest.raises(InputError, match="--random"):
        compare(maximin, random=-1)
    with pytest.raises(InputError, match=r"absent\.tsv"):
        compare(maximin, [maximin / "absent.tsv"])
    assert not (maximin / "comparison.h5").exists()
