"""Maximin and maximin-efficient designs for event-related fMRI.

The names below, and those of `distsearch.search`, are the public interface. They load on first use,
so that the command line starts quickly. `__citation__` is the paper to cite, beside this `__version__`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from distsearch.about import __citation__ as __citation__
from distsearch.about import __version__ as __version__

if TYPE_CHECKING:
    from distsearch.errors import InputError, StorageError
    from distsearch.fmri.model.hrf import HrfFamily, register_hrf
    from distsearch.job.read import load_job
    from distsearch.job.schema.common import Job
    from distsearch.report.page import write_report
    from distsearch.runner.control import Observer, Update
    from distsearch.runner.search import run_search
    from distsearch.store.comparison import load_comparison
    from distsearch.store.result import Result, Surface, load_result
    from distsearch.workflow.collect import collect
    from distsearch.workflow.compare import compare
    from distsearch.workflow.evaluate import evaluate
    from distsearch.workflow.export import export
    from distsearch.workflow.noise import fit_noise
    from distsearch.workflow.plan import plan
    from distsearch.workflow.run import run
    from distsearch.workflow.score import score

_HOMES = {
    "HrfFamily": "fmri.model.hrf",
    "InputError": "errors",
    "Job": "job.schema.common",
    "Observer": "runner.control",
    "Result": "store.result",
    "StorageError": "errors",
    "Surface": "store.result",
    "Update": "runner.control",
    "collect": "workflow.collect",
    "compare": "workflow.compare",
    "evaluate": "workflow.evaluate",
    "export": "workflow.export",
    "fit_noise": "workflow.noise",
    "load_comparison": "store.comparison",
    "load_job": "job.read",
    "load_result": "store.result",
    "plan": "workflow.plan",
    "register_hrf": "fmri.model.hrf",
    "run": "workflow.run",
    "run_search": "runner.search",
    "score": "workflow.score",
    "write_report": "report.page",
}
__all__ = [
    "HrfFamily", "InputError", "Job", "Observer", "Result", "StorageError", "Surface", "Update",
    "collect", "compare", "evaluate", "export", "fit_noise", "load_comparison", "load_job", "load_result",
    "plan", "register_hrf", "run", "run_search", "score", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distsearch' has no attribute {name!r}")
    return getattr(import_module(f"distsearch.{_HOMES[name]}"), name)
