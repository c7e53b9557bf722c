"""Set a result against the traditional designs and the user's own."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.baselines import Baselines, Contestant, Optima, baselines_of, best_random, for_experiment
from distsearch.evaluation.gain import minutes_of
from distsearch.evaluation.glm_gain import gains_by_shape
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.optima import FINAL_STAGE, OptimaTable
from distsearch.job.read import blaming, stored_study
from distsearch.job.study.participants import is_arranged, study_of_summary
from distsearch.job.study.source import source_of
from distsearch.job.study.study import Study
from distsearch.report.comparison import comparison_figure, comparison_lines, save_into
from distsearch.report.files import COMPARISON_TABLE, FIGURES
from distsearch.runner.control import Control, Observer, Stopped, controlled
from distsearch.store.atomic import allows_writing, write_text
from distsearch.store.cache import OptimaCache
from distsearch.store.comparison import COMPARISON, Comparison, Entry, save_comparison
from distsearch.store.result import RESULT, Result, Surface, load_result
from distsearch.timing import Reading
from distsearch.workflow.cache_tasks import complete_table
from distsearch.workflow.given_designs import PathLike, load_design
from distsearch.workflow.phases.table_filling import store_entries
from distsearch.workflow.phases.warmup import announcing_compilation
from distsearch.workflow.run import DEFAULT_CACHE

_ROUNDING = 1e-7
_HOW_TO_GET_RE = "For RE as well, pass --efficiency or --cache FILE. Its table of optima can take minutes to find."


def compare(
    folder: PathLike,
    designs: Sequence[PathLike] = (),
    *,
    format: str | None = None,
    random: int = 100,
    cache: PathLike | None = None,
    efficiency: bool | None = None,
    observer: Observer | None = None,
    reading: Reading | None = None,
) -> Comparison:
    """Score a run's design beside the traditional ones and your own, and write the comparison into its folder.

    Args:
        folder: The run's folder.
        designs: Further designs, each a timing file, a folder of them, or another run's folder. Another run may have
            any timing and TR, and is scored under this one's analysis, noise and contrasts.
        format: The format of those files. By default it is detected.
        random: The number of random designs to take the best of.
        cache: A cache of local optima. Giving one asks for relative efficiencies too.
        efficiency: Whether to compare by relative efficiency too. By default that is done if there is a table of
            optima. A table that is missing is searched for.
        observer: An `Observer` that receives messages and progress.
        reading: How the files are read, as for `score`.

    Returns:
        Every design's figures. See docs/score.md#compare-a-result-with-other-designs.
    """
    with controlled(observer=observer) as control:
        return compare_controlled(control, folder, designs, format, random, cache, efficiency, reading)


def compare_controlled(
    control: Control,
    folder: PathLike,
    designs: Sequence[PathLike],
    format: str | None,
    random: int,
    cache: PathLike | None,
    efficiency: bool | None,
    reading: Reading | None = None,
) -> Comparison:
    """Every rank helps to fill a table of optima, and gets the comparison."""
    if random < 0:
        raise InputError(f"--random: {random} is not a number of designs; give 0 or more")
    result = control.on_root(lambda: load_result(folder))
    study = study_of_summary(stored_study(result.job, folder), result.metrics)
    home = Path(folder) if Path(folder).is_dir() else Path(folder).parent
    control.on_root(lambda: _check_writable(home))
    paths = [designs] if isinstance(designs, str | os.PathLike) else designs
    own = control.kept_on_root(lambda: [_given(study, Path(path), format, reading) for path in paths]) or []

    def heartbeat() -> None:
        if control.interrupted():
            raise Stopped

    def on_root() -> Comparison | None:
        control.observer.say("Making the designs to compare with.")
        try:
            comparison = _against_baselines(study, result, own, baselines_of(study, heartbeat), random, optima, store)
        except Stopped:  # on the root alone; the other ranks must hear of it
            return None
        if not optima and efficiency is None and not study.model.analysis.is_glm:
            comparison.notes.append(_HOW_TO_GET_RE)
        _write(home, comparison)
        return comparison

    with announcing_compilation(control.observer):
        optima, store = _find_optima(control, study, result, home, cache, efficiency)
        if comparison := control.on_root(on_root):
            return comparison
    raise Stopped("a signal or the time limit")


def _against_baselines(
    study: Study,
    result: Result,
    own: list[Contestant],
    baselines: Baselines,
    random: int,
    optima: Optima | None,
    cache: OptimaCache | None,
) -> Comparison:
    before = optima[1].values.copy() if optima else None
    candidates = [Contestant("this result", "result", result.design), *own, *_source(study)]
    candidates += baselines.for_comparison(result.design, random)
    improve_table(optima, candidates)
    if random:
        candidates += best_random(study, lambda: baselines.random(random), f"{random:,} random", optima)
    comparison = score_candidates(study, candidates, optima)
    notes = _result_notes(study, result) + baselines.left_out
    if any(each.kind == "typical" for each in candidates):
        notes.append("A typical design is the median by worst-case precision. Its other figures are that one draw's.")
    if optima:
        notes += _keep_improvements(optima, np.flatnonzero(optima[1].values != before), cache)
    return replace(comparison, notes=notes)


def improve_table(optima: Optima | None, candidates: Sequence[Contestant]) -> None:
    """Let the designs that the table's own search could have found replace the entries that they beat."""
    if optima:
        designs = (each.design for each in candidates if each.admissible and each.design is not None)
        if kept := [design for design in designs if not optima[0].designs.shortfall(design)]:
            optima[0].offer(optima[1], np.array(kept))


def score_candidates(study: Study, candidates: Sequence[Contestant], optima: Optima | None) -> Comparison:
    """Phi of each on the fine grid, and RE against `optima`, which they improve first."""
    improve_table(optima, candidates)
    denominators = Surface.over(optima[0].whole, optima[0].reference(optima[1])) if optima else None
    return Comparison(study.job.model_dump(), [_entry(study, each, optima) for each in candidates], [], denominators)


def _entry(study: Study, candidate: Contestant, optima: Optima | None) -> Entry:
    design, runs, counts, predictability = candidate.design, candidate.runs, candidate.counts, candidate.predictability
    if design is not None:
        runs = study.designs.events(design)
        counts = np.array(list(study.designs.counts(design).values()))
        predictability = study.designs.describe(design)["predictability"]
    assert runs is not None and counts is not None
    notes = list(candidate.notes)
    efficiency = None
    home = candidate.other or study
    scorer = EventScorer(for_experiment(study.model, home) if candidate.other else study.model, runs)
    examined = home.designs.examine(scorer, study.space)
    phi = np.percentile(home.designs.comparable_phi(examined), range(101))
    phi[0] = examined.worst.phi  # which is lower where the grid is only a sample
    if not phi[0]:
        notes.append("For some responses it cannot estimate every condition.")
    if optima and not candidate.other:
        layout, table = optima
        efficiency = np.percentile(scorer.phi(layout.whole) / layout.reference(table), range(101))
        if efficiency[-1] > 1 + _ROUNDING:
            notes.append(
                f"Its RE reaches {efficiency[-1]:.3f}, above 1. The optima keep the job's timing and constraints, "
                "so a design that was given as times, or breaks a constraint, does not replace them."
            )
    gains = gains_by_shape(study, runs, candidate.other) if study.glm else np.empty(0)
    gain = np.percentile(gains, range(101)) if len(gains) else None
    minutes = minutes_of(home, runs)
    return Entry(candidate.name, candidate.kind, notes, counts, phi, efficiency, design, predictability, minutes, gain)


def _check_writable(folder: Path) -> None:
    if not allows_writing(folder):
        raise InputError(f"{folder}: cannot write the comparison here; copy result.h5 to a folder of your own")


def _source(study: Study) -> list[Contestant]:
    """The design that `init --from` made the job of."""
    if not ((source := source_of(study.job, study.designs)) and source.runs):
        return []
    counts = np.array(list(study.designs.counts(study.designs.random(np.random.default_rng(0))).values()))
    return [Contestant("your own design", "source", None, source.notes, source.runs, counts, admissible=False)]


def _other_result(study: Study, path: Path) -> Contestant:
    result = load_result(path)
    other = study_of_summary(stored_study(result.job, path), result.metrics)
    with blaming(path):
        for_experiment(study.model, other)
    notes = [] if result.finished else ["That run is unfinished: its design is the best so far."]
    same_names = other.model.experiment.conditions == study.model.experiment.conditions
    is_rearranged = any(is_arranged(each) for each in (study, other))
    if same_names and not is_rearranged and other.designs.key() == study.designs.key():
        return Contestant(str(path), "other", result.design, notes)
    notes.append("It keeps its own timing, and is scored under this result's analysis, noise and contrasts.")
    if (tr := other.model.experiment.tr) != study.model.experiment.tr:
        notes.append(f"Its TR is {tr:g} s. Each volume is taken to be as noisy as here, which flatters the shorter TR.")
    described = other.designs.describe(result.design)
    counts = np.array(list(described["counts"].values()))
    runs = other.designs.events(result.design)
    return Contestant(str(path), "other", None, notes, runs, counts, False, described["predictability"], other)


def _given(study: Study, path: Path, format: str | None, reading: Reading | None) -> Contestant:
    if path.suffix == ".h5" or (path / RESULT).is_file():
        return _other_result(study, path)
    given = load_design(path, study.designs, format, reading)
    notes = given.metrics["notes"] + [f"It does not keep {key}." for key in given.broken]
    counts = np.array(list(given.metrics["counts"].values()))
    if given.design is None and not path.is_dir() and (len(given.runs) > 1 or not counts.all()):
        notes.append("This file was read as a whole design. If it is a part of one, give the folder of its files.")
    name = f"{path} (breaks constraints)" if given.broken else str(path)
    admissible = given.design is not None and not given.broken
    return Contestant(name, "own", given.design, notes, given.runs, counts, admissible, given.metrics["predictability"])


def _find_optima(
    control: Control, study: Study, result: Result, home: Path, cache: PathLike | None, efficiency: bool | None
) -> tuple[Optima | None, OptimaCache | None]:
    """The table for RE, if RE is wanted and can be had, and the cache that takes its improvements."""
    store = None if cache is None else OptimaCache(Path(cache))
    if efficiency is False:
        return None, None
    if result.optima and result.optimal_designs is not None:
        values = result.optima.values.flatten()
        stages = np.full(len(values), FINAL_STAGE, np.int16)
        return (study.frame.layout, OptimaTable(values, result.optimal_designs.copy(), stages)), store
    if not (store or efficiency):
        return None, None
    store = store or OptimaCache(home / DEFAULT_CACHE)
    return (study.frame.layout, complete_table(study, store, control)[0]), store


def _result_notes(study: Study, result: Result) -> list[str]:
    notes = [] if result.finished else ["This run is unfinished: its design is the best so far."]
    if cohort := result.metrics.cohort:
        notes = [f"Of this cohort's designs, that of participant {cohort.weakest} is compared, who gains least."]
    if (criterion := study.criterion).measure and not criterion.is_least_gain:
        notes.append(f"The result was made for the {criterion.name} criterion, and not for its worst case.")
    return notes


def _keep_improvements(optima: Optima, beaten: np.ndarray, cache: OptimaCache | None) -> list[str]:
    if not len(beaten):
        return []
    if cache:
        store_entries(*optima, beaten, cache)
        cache.consolidate()
    return [f"These designs beat {len(beaten):,} local optima. Every RE here is against the improved table."]


def _write(folder: Path, comparison: Comparison) -> None:
    save_comparison(folder / COMPARISON, comparison)
    write_text(folder / COMPARISON_TABLE, "\n".join(comparison_lines(comparison)) + "\n")
    save_into(folder / FIGURES, "comparison", comparison_figure(comparison))
