"""Every key that the release's JSON had is still there, with its value. Keys and notes may be added."""

import json
from pathlib import Path

import pytest
from llvmlite.binding import get_host_cpu_name
from released.answers import GIVEN_DESIGNS, SLOT_SEARCHES, TRIAL_SEARCHES

from distsearch.fmri.bound.column_generation import TOLERANCE
from distsearch.fmri.designs.pattern_statistics import REVISION

RELEASED = json.loads(Path(__file__).with_name("0.1.0.json").read_text())
# Further tests of predictability give other scores, and another of the random designs may keep the limit.
OF_THE_TESTS = () if RELEASED["predictability tests"] == REVISION else ("predictability", "random-kept")
# Another kind of CPU rounds differently, and so its searches end on other designs.
SAME_CPU = RELEASED["cpu"] == get_host_cpu_name()


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    """They take a third of the time, and are no part of an answer."""
    for name in (
        "workflow.compare.comparison_figure",
        "workflow.compare.save_into",
        "report.plan_page.write_plan_page",
    ):
        monkeypatch.setattr(f"distsearch.{name}", lambda *arguments: None)


def differences(old, new, path, by_value):
    """Where `new` lacks a key of `old`, and with `by_value` where it has another value."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() - set(OF_THE_TESTS):
            if key not in new:
                yield f"{path}.{key} is missing"
            elif key == "notes":
                yield from (f"{path} lacks the note {note!r}" for note in old[key] if by_value and note not in new[key])
            elif key == "format_version" and new[key] == 5:
                pass  # a trial job now names its edition
            elif key in ("upper_bound", "gap") and new[key] == pytest.approx(old[key], rel=TOLERANCE, abs=TOLERANCE):
                pass  # where the proof stops depends on the way that it takes
            elif (path.rpartition(".")[2], key) != ("summary", "seconds"):
                yield from differences(old[key], new[key], f"{path}.{key}", by_value)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{index}]", by_value)
    elif by_value and new != (pytest.approx(old, rel=1e-5, abs=1e-6) if isinstance(old, float) else old):
        yield f"{path} was {old!r} and is {new!r}"


def check(name, call, folder, by_value):
    answer = json.loads(json.dumps(call(folder)))
    assert list(differences(RELEASED[name], answer, name, by_value)) == []


@pytest.mark.parametrize("name", GIVEN_DESIGNS)
def test_a_given_design_has_the_released_figures(name, tmp_path):
    check(name, GIVEN_DESIGNS[name], tmp_path, by_value=True)


@pytest.mark.parametrize("name", SLOT_SEARCHES)
def test_a_search_of_slots_ends_as_the_releases_did(name, tmp_path):
    check(name, SLOT_SEARCHES[name], tmp_path, by_value=SAME_CPU)


@pytest.mark.parametrize("name", TRIAL_SEARCHES)
def test_a_search_of_trials_ends_as_the_releases_did(name, tmp_path):
    check(name, TRIAL_SEARCHES[name], tmp_path, by_value=SAME_CPU)
