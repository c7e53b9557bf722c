"""Stopped or killed in any phase, a run goes on to the same end on any number of ranks."""

import signal

import pytest
from cases import small_job, write_job
from cluster.processes import (
    OPEN_MPI,
    OPEN_MPI_LIBRARY,
    assert_same_end,
    command,
    efficient_job,
    held,
    needs_open_mpi,
    on,
    run_here,
    summary,
)

import distsearch
from analysis.soak import job_subject, soak
from distsearch.runner.folder import status


def assert_stopped(out, reason, slots=24):
    assert (summary(out)["finished"], summary(out)["stopped_by"]) == (False, reason)
    assert len((out / "design.txt").read_text().split()) == slots
    assert summary(out)["min_phi"] > 0
    assert status(out)["state"] == "stopped"


def test_signals_in_every_phase(job, out, undisturbed):
    for launcher, moment, victim, number in [
        (on(2), "table:5", "other rank", signal.SIGUSR1),
        ([], "bound:1", "root", signal.SIGINT),
        (on(2), "search:1", "launcher", signal.SIGTERM),
    ]:
        with held(launcher, moment, "run", job, "--out", out) as launch:
            launch.send(victim, number)
            launch.release()
            assert launch.finish() == 75, launch.log
            assert launch.log.count("Stopped early") == 1
        assert_stopped(out, number.name)
        assert status(out)["phase"].startswith(moment.split(":")[0])
    assert "Resuming" in run_here(job, out)
    assert_same_end(out, undisturbed)


def test_kills_in_every_phase(job, out, undisturbed):
    for ranks, moment, victim in [
        (2, "table of optima, pass 2:5", "root"),
        (2, "bound:1", "other rank"),
        (3, "search:2", "launcher"),
        (2, "final check:0", "root"),
    ]:
        resuming = out.exists()
        with held(on(ranks), moment, "run", job, "--out", out) as launch:
            launch.send(victim)
            assert launch.finish() not in (0, 75)
            assert ("Resuming" in launch.log) == resuming
    assert "(final check, generation 3)" in run_here(job, out)
    assert_same_end(out, undisturbed)


def test_the_proof_of_the_optima_survives_a_kill_and_another_number_of_ranks(tmp_path, out):
    job = write_job(tmp_path / "job.toml", efficient_job(generations=1) | {"optima": {"prove": True}})
    run_here(job, tmp_path / "undisturbed")
    with held(on(2), "proof:6", "run", job, "--out", out) as launch:
        launch.send("other rank")
        launch.finish()
    assert "(proof of the optima, generation 1)" in run_here(job, out)
    assert summary(out)["min_re_proven"] > 0
    assert_same_end(out, tmp_path / "undisturbed")


def test_kills_at_random_moments(tmp_path, job):
    _, counts = soak(job_subject(job, job.read_text()), tmp_path, kills=1, seed=1)
    assert counts["mid-write"] + counts["between writes"] == 1


@needs_open_mpi
def test_open_mpi_stops_on_usr1_and_mpich_goes_on(job, out, undisturbed):
    with held(OPEN_MPI, "search:1", "run", job, "--out", out, environment=OPEN_MPI_LIBRARY) as launch:
        launch.send("root", signal.SIGUSR1)
        launch.release()
        assert launch.finish() == 75, launch.log
    assert_stopped(out, "SIGUSR1")
    code, log = command(on(2), "run", job, "--out", out)
    assert (code, log.count("Resuming")) == (0, 1), log
    assert_same_end(out, undisturbed)


def test_walltime_under_mpiexec(job, out, undisturbed):
    code, log = command(on(2), "run", job, "--out", out, "--walltime", "0.1s")
    assert code == 75, log
    assert_stopped(out, "the time limit")
    run_here(job, out)
    assert_same_end(out, undisturbed)


LINEAR = {"criterion": "linear", "weights": {"detection": 1, "estimation": 1, "frequency": 1}}
BRIEF = {"islands": 2, "generations": 2, "checkpoint_every": 0}
JOBS = {
    "efficient": efficient_job(generations=1),
    "linear": small_job(experiment={"conditions": 1, "slots": 24}, objective=LINEAR, search=BRIEF),
    "two designs": small_job(experiment={"slots": 24}, search=BRIEF | {"designs": 2}),
    "ga": small_job(search=BRIEF | {"method": "ga", "generations": 5, "migration_interval": 2, "bound": False}),
}


@pytest.mark.parametrize("name", JOBS)
def test_a_run_that_is_stopped_after_every_step_still_ends(name, tmp_path, out):
    run_here(JOBS[name], tmp_path / "undisturbed")
    stops = next(count for count in range(100) if distsearch.run(JOBS[name], out, walltime=1e-9).finished)
    assert stops >= 3
    assert_same_end(out, tmp_path / "undisturbed")


@pytest.mark.parametrize(
    ("name", "moment"), [("linear", "search for the best estimation:1"), ("two designs", "search:1")]
)
def test_other_kinds_of_search_survive_a_kill(name, moment, tmp_path, out):
    objective = dict(JOBS[name].get("objective", {}))
    weights = {"objective.weights": objective.pop("weights")} if objective else {}
    job = write_job(tmp_path / "job.toml", JOBS[name] | {"objective": objective} | weights)
    run_here(job, tmp_path / "undisturbed")
    with held(on(2), moment, "run", job, "--out", out) as launch:
        launch.send("other rank")
        launch.finish()
    assert "Resuming" in run_here(job, out)
    assert_same_end(out, tmp_path / "undisturbed")


def test_slurm_end_time_stops_a_run(out, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 2e9)
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(2 * 10**9 + 5))
    assert distsearch.run(efficient_job(), out).summary["stopped_by"] == "the time limit"
