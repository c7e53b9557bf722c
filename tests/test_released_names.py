"""Every name, module path and command that a released manual gave must keep working."""

import inspect
import pkgutil
import runpy

import pytest

ARGUMENTS = {
    "distsearch.run": "job out seed walltime cache force comm observer",
    "distsearch.load_job": "source seed",
    "distsearch.evaluate": "job design format cache bound observer",
    "distsearch.score": "files tr",
    "distsearch.run_search": "problem plan out walltime comm",
    "distsearch.export": "folder format out design force",
    "distsearch.compare": "folder designs format random cache efficiency observer",
    "distsearch.workflow.compare.compare": "folder designs format random cache efficiency observer",
    "distsearch.write_report": "folder",
    "distsearch.report.page.write_report": "folder",
    "distsearch.load_comparison": "path",
    "distsearch.store.comparison.load_comparison": "path",
    "distsearch.load_result": "path",
    "distsearch.register_hrf": "family",
    "distsearch.HrfFamily": "name curve time_to_peak time_to_onset",
    "distsearch.Update": "phase done total unit best seconds_left",
    "distsearch.Surface": "values rho time_to_peak time_to_onset theta",
    "distsearch.Result": "job summary versions designs fitness history phi efficiency denominators optima",
    "distsearch.search.evolve": "problem plan ranks resume seconds interrupted",
    "distsearch.search.Plan": "seed islands breeding migration stopping groups",
    "distsearch.search.Breeding": "population breeders offspring immigrants mutation crossover local_search",
    "distsearch.search.Migration": "interval elites topology",
    "distsearch.search.Stopping": "generations patience tolerance target",
    "distsearch.search.Progress": "islands generation best best_fitness finished",
    "distsearch.search.Island": "index genomes fitness memory history",
}
SCRIPTS = ("aggregate", "benchmark", "figures", "reproduce", "scaling", "soak")


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_released_call_keeps_its_arguments_in_their_order(name):
    released = ARGUMENTS[name].split()
    assert list(inspect.signature(pkgutil.resolve_name(name)).parameters)[: len(released)] == released


@pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning")
@pytest.mark.parametrize("script", SCRIPTS)
def test_a_released_script_starts(script, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [script, "--help"])
    with pytest.raises(SystemExit, match=r"^0$"):
        runpy.run_module(f"analysis.{script}", run_name="__main__")
    assert capsys.readouterr().out.startswith("usage:")
