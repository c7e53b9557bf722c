"""The manual's examples run as they stand, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import distsearch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize(("page", "index"), [("architecture.md", 0), ("python.md", 0), ("python.md", 1)])
def test_python_examples_run(page, index, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks(page, "python")[index], {})
    assert re.search(r"\d\.\d", capsys.readouterr().out)


def test_the_tutorial_reaches_a_design_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("faces.toml").write_text(blocks("tutorial.md", "toml")[0] + "[search]\ngenerations = 1\n")
    distsearch.run("faces.toml", "results/faces")
    distsearch.export("results/faces", "bids", "timing/bids")
    exec(blocks("tutorial.md", "python")[0], names := {})
    assert names["events"].trial_type.value_counts().to_dict() == {"faces": 36, "houses": 36}
    assert len(names["matrix"]) == 300


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in distsearch.__all__ if getattr(distsearch, name).__name__ not in manual] == []
