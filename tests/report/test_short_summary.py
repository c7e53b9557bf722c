"""The summary that ends a run fits on a screen, and hides nothing in silence."""

from dataclasses import replace
from pathlib import Path

import pytest

import distsearch
from distsearch.report.terminal import run_lines, spilled_lines

STORED = Path(__file__).parents[1] / "stored"


def stored(name):
    return distsearch.load_result(STORED / name).metrics


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("v1", ["min-RE): 0.9667", "Proven within 0.38%", "beat 1 local optima"]),
        ("v2", ["Gain: at least +67%", "For the nonlinear fit", "3.5918", "Predictability: -0.08"]),
        ("v4/glm", ["Gain: at least", "Gain over random", "People needed", "houses"]),
        ("v4/cohort", ["for each of 2 participants", "Gain over random"]),
    ],
)
def test_it_has_the_verdict_the_jobs_own_figures_and_the_next_command(name, phrases):
    lines = run_lines(stored(name), "out")
    assert len(lines) <= 17 and max(map(len, lines)) <= 120
    assert lines[0].startswith("Finished") and "Next: `distsearch report`" in lines[-1]
    assert [phrase for phrase in phrases if phrase not in " ".join(" ".join(lines).split())] == []


@pytest.mark.parametrize("notes", [0, 2, 5, 40])
@pytest.mark.parametrize("copies", [1, 3, 50])
def test_what_does_not_fit_is_counted_and_no_warning_is_hidden(copies, notes):
    summary = stored("v4/glm")
    glm = replace(summary.glm, contrasts=copies * summary.glm.contrasts)
    summary = replace(summary, glm=glm, contrasts=copies * summary.contrasts)
    summary = summary.noting("long", [f"Warning {number} {'word ' * 30}" for number in range(notes)])
    lines = run_lines(summary, "out")
    assert len(lines) <= 17 and lines[1].startswith("Gain: at least")
    assert any(line.startswith("Predictability") for line in lines)
    counted = sum(int(line.split()[2]) for line in lines if "more warning" in line)
    assert sum("Warning" in line for line in lines) + counted == notes
    assert sum("Warning" in line for line in spilled_lines(summary)) == counted
    assert any("People needed" in line for line in lines)
    lines = run_lines(replace(summary, glm=replace(glm, power=None), power=None), "out")
    start = next(at for at, line in enumerate(lines) if "Gain over random" in line)
    rows = [line for line in lines[start:] if line.startswith(("faces ", "houses ")) and "% to " in line]
    assert len(rows) + sum(int(line.split()[2]) for line in lines if line.startswith("...")) == 2 * copies
    assert sum("Warning" in line for line in run_lines(summary, "out", verbose=True)) == notes


def test_a_stopped_run_names_its_own_analysis():
    summary = stored("v4/glm")
    search = replace(summary.search, finished=False, stopped_by="the wall time")
    lines = run_lines(replace(summary, search=search, glm=None, gain=None, contrasts=None, power=None), "out")
    assert lines[0].startswith("Stopped early by the wall time")
    assert any(line.startswith('For the GLM "spm + derivative"') for line in lines)
