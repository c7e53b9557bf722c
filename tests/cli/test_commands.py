import json

import pytest
from cases import small_job, write_job

from distsearch.cli.main import main


@pytest.fixture
def distsearch(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, which spares each call the imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def call(line, code=0):
        monkeypatch.setattr("sys.argv", ["distsearch", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert (ended.value.code or 0) == code, printed.err
        return printed.out if code in (0, 1) else printed.err

    return call


def test_from_a_job_to_timing_files_and_back(distsearch, tmp_path, short_linear_searches):
    sections = {"experiment": {"lead_in": 3.0, "durations": [1.0, 2.0], "run_offsets": [0.0, -1.0]}}
    write_job(tmp_path / "job.toml", small_job(**sections))
    printed = distsearch("run job.toml --out out --seed 3")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert f"{summary['min_phi']:.4f}" in printed
    assert "of the best possible design" in printed
    assert summary["seed"] == 3
    for format in ("bids", "fsl", "afni", "optseq", "psychopy"):
        distsearch(f"export out --format {format} --out {format}")
        metrics = json.loads(distsearch(f"evaluate job.toml {format} --json"))
        assert metrics["min_phi"] == pytest.approx(summary["min_phi"], rel=1e-9)
    metrics = json.loads(distsearch("evaluate job.toml out/design.txt --json --bound"))
    assert metrics["upper_bound"] == summary["upper_bound"]
    assert distsearch("verify out").count(": ok") == 3
    assert "state: finished" in distsearch("status out")
    assert "blocks of" in distsearch("compare out bids --random 5")
    assert "report.html" in (power := distsearch("report out --tsnr 50"))
    assert f"{2 * summary['contrasts'][0]['noise_gain']:#.3g}%" in power
    assert "--spread" in distsearch("report out --tsnr 50 --effect 1", code=2)
    assert "1 design(s)" in distsearch("export out --format bids --out x --design 2", code=2)


def test_the_summary_leads_with_the_gain_and_warns_of_a_cut_off_response(distsearch, tmp_path):
    for lead_out, warned in ((0.0, True), (14.0, False)):
        sections = {"experiment": {"slots": 20, "isi": 4.0, "lead_out": lead_out}, "constraints": {"counts": 10}}
        write_job(tmp_path / "job.toml", small_job(**sections, search={"bound": False}))
        printed = distsearch("run job.toml --out out --force --verbose")
        gain = json.loads((tmp_path / "out/summary.json").read_text())["gain"]
        change = gain["measures"][0]["random_minutes"] / gain["minutes"] - 1
        assert printed.splitlines()[1].startswith(f"Gain: at least +{int(100 * change)}% over a random design")
        assert ("cuts off a response" in printed.split("Trials in a run")[0]) == warned
        assert printed.index("Canonical efficiency") < printed.index("The worst case is at")


def test_filling_improving_merging_and_checking_a_cache(distsearch, tmp_path):
    write_job(tmp_path / "job.toml", small_job(experiment={"conditions": 1}))
    assert "18 points (18 searched now)" in distsearch("optima job.toml --cache a.h5")
    assert "(0 searched now)" in distsearch("optima job.toml --cache a.h5")
    distsearch("cache merge b.h5 a.h5")
    assert "(18 searched now)" in distsearch("optima job.toml --cache a.h5 --improve")
    (improved,), (merged,) = (json.loads(distsearch(f"cache list {name} --json")) for name in ("a.h5", "b.h5"))
    assert improved["mean_phi"] >= merged["mean_phi"] > 0
    assert "18 entries, 0 problem(s)" in distsearch("cache verify b.h5")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run missing.toml --out out", "missing.toml"),
        ("run job.toml --out job.toml/out", "job.toml/out: cannot write"),
        ("run job.toml --out out --seed -1", "search.seed"),
        ("run job.toml --out out --walltime soon", "--walltime"),
        ("evaluate job.toml three.txt", "three.txt"),
        ("export . --format bids --out x", "result.h5 does not exist"),
        ("cache list job.toml", "job.toml is not a distsearch cache"),
        ("report nowhere", "nowhere"),
        ("init job.toml", "already exists"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(distsearch, tmp_path, line, cause):
    write_job(tmp_path / "job.toml", small_job())
    (tmp_path / "three.txt").write_text("1 2 3 " * 12)
    assert cause in distsearch(line, code=2)
    assert not (tmp_path / "out").exists()
