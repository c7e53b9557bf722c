"""The installed command on Windows, as one process. `make windows` runs these under Wine."""

import json
import shutil
import subprocess
import sys
import sysconfig
import threading
import time
from pathlib import Path

import pytest

from distsearch import StorageError
from distsearch.export_formats import EXPORT_FORMATS
from distsearch.store.atomic import write_text
from distsearch.store.lock import Busy, claim

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or Wine: make windows")

PROGRAM = Path(sysconfig.get_path("scripts")) / "distsearch.exe"
STORED = Path(__file__).parents[1] / "stored"
WORDS = ["naïve", "顔", "żółw", "plain"]  # no one code page has them all


def command(folder, line, code=0):
    done = subprocess.run([PROGRAM, *line.split()], cwd=folder, capture_output=True, timeout=1800)
    assert done.returncode == code, done.stderr.decode(errors="replace")
    return (done.stderr if code else done.stdout).decode(errors="replace")


def designs(folder):
    return {path.name: path.read_bytes() for path in (folder / "participants").glob("sub-*.tsv")}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with the job that `init` writes, made small and given words and a cohort, and with its result."""
    folder = tmp_path_factory.mktemp("lab") / "Zoë's study"
    folder.mkdir()
    command(folder, "init job.toml")
    job = (folder / "job.toml").read_text("utf-8").replace("\ncount = 24", '\nvalues = "words.csv"\ncount = 8')
    job = job.replace("\n[search]", "\n[cohort]\nparticipants = 6\n[search]\ngenerations = 1")
    (folder / "job.toml").write_text(job, "utf-8")
    (folder / "words.csv").write_text("\n".join(["word", *WORDS]), "utf-8-sig")
    command(folder, "run job.toml --out whole")
    return folder


def test_a_killed_run_goes_on_to_the_same_designs(lab):
    line = [sys.executable, "-m", "distsearch", "run", "job.toml", "--out", "killed"]
    with subprocess.Popen(line, cwd=lab, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while not designs(lab / "killed"):
            assert run.poll() is None
            time.sleep(0.01)
        run.kill()
    found = json.loads(command(lab, "status killed --json"))
    assert found["state"] == "stopped"
    assert 1 <= len(found["done"]) < 6
    command(lab, "run job.toml --out killed")
    assert designs(lab / "killed") == designs(lab / "whole")
    assert "WRONG" not in command(lab, "verify killed")
    assert not list((lab / "killed").rglob(".*")), "a lock or a temporary file is left"


def test_a_report_is_written(lab):
    command(lab, "report whole")
    assert "each of 6 participants" in (lab / "whole/report.html").read_text("utf-8")


@pytest.mark.parametrize("format", EXPORT_FORMATS)
def test_every_format_is_exported(lab, format):
    assert "for 6 participants" in command(lab, f"export whole --format {format} --out {format}")


def test_an_export_keeps_its_words_and_is_scored_by_a_pattern(lab):
    command(lab, "export whole --format bids --design 2 --subject A --out one")
    command(lab, "export whole --format bids --design 1 --subject A --out one --force")
    (events,) = (lab / "one").glob("sub-A/func/*.tsv")
    assert {line.split("\t")[-1] for line in events.read_bytes().decode().split("\n")[1:-1]} == set(WORDS)
    assert sorted(path.name for path in (lab / "one").glob(".*")) == [".outdated"]
    scored = json.loads(command(lab, r"score one\sub-A\func\*_events.tsv --json"))
    assert [each["count"] for each in scored["read"]["conditions"]] == [8, 8]


def test_a_result_from_linux_has_the_same_figures(tmp_path):
    shutil.copytree(STORED / "v4/cohort", tmp_path / "cohort")
    assert "WRONG" not in command(tmp_path, "verify cohort")


def test_several_ranks_are_refused(lab):
    assert "runs as one process" in command(lab, "run job.toml --out ranks --ranks 2", code=2)


def test_a_living_process_keeps_its_folder_and_a_killed_one_does_not(tmp_path):
    code = "import sys, pathlib, distsearch.store.lock as l\nwith l.claim(pathlib.Path(sys.argv[1])): input('held\\n')"
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        with pytest.raises(Busy, match=f"process {holder.pid}"), claim(tmp_path):
            pass
        assert json.loads(command(tmp_path, "status . --json"))["state"] == "running"
        assert holder.poll() is None
        holder.kill()
        holder.wait()
    with claim(tmp_path, 3.0, on_silence=pytest.fail):
        pass


def test_a_file_that_is_open_is_replaced_once_it_is_closed(tmp_path):
    write_text(path := tmp_path / "design.tsv", "old")
    with path.open() as file:
        with pytest.raises(StorageError, match="Close it"):
            write_text(path, "new")
        threading.Timer(0.2, file.close).start()
        write_text(path, "new")
    assert path.read_text() == "new"
