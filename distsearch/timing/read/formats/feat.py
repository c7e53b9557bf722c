"""FEAT's design.fsf: one run's TR, scans and explanatory variables (EVs)."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from statistics import mode

import numpy as np

from distsearch.errors import InputError
from distsearch.timing.read.formats import fsl
from distsearch.timing.read.steps import cells
from distsearch.timing.read.steps.analysis import StatedAnalysis
from distsearch.timing.read.steps.cells import Event, Run
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.runs import Found, rows_of
from distsearch.timing.read.steps.sources import Source, open_sources
from distsearch.wording import quoted

_SETTING = re.compile(r'(?m)^\s*set\s+fmri\(([\w.]+)\)\s+"?(.*?)"?\s*$')
_SQUARE, _BY_VOLUME, _THREE_COLUMNS, _EMPTY = 0, 2, 3, 10  # an EV's shape
_GAMMA, _DOUBLE_GAMMA = 2, 3  # its response
_MODELS = {_GAMMA: "fsl-gamma", _DOUBLE_GAMMA: "spm"}  # FEAT's double gamma has the parameters of SPM's


def is_design(text: str) -> bool:
    return bool(_SETTING.search(text))


def read(sources: list[Source], context: Context) -> Found:
    return Found("feat", [_run(source, context) for source in sources])


def _run(source: Source, context: Context) -> Run:
    settings = dict(_SETTING.findall(source.text))

    def number(key: str, default: float | str = "") -> float:
        return cells.number(settings.get(key, str(default)), f"setting fmri({key})", str(source))

    if number("level", 1) != 1:
        raise InputError(f"{source}: this is a higher-level FEAT design. Give a first-level design.fsf.")
    if tr := number("tr", 0):
        context.state_tr(tr, source)
    scans = int(number("npts", 0) - number("ndelete", 0))  # FEAT's times count from the first scan that is kept
    evs = [int(key[5:]) for key in settings if re.fullmatch(r"shape\d{1,4}", key)]
    titles = {ev: settings.get(f"evtitle{ev}") or f"ev{ev}" for ev in evs if ev <= number("evs_orig", ev)}
    events = []
    convolved = []
    for ev, title in titles.items():
        name = title if list(titles.values()).count(title) == 1 else f"{title}_ev{ev}"
        place = f"{source}, EV {ev}"
        shape = number(f"shape{ev}")
        if shape == _EMPTY or number(f"convolve{ev}", 1) == 0:
            context.leave_out([place], "no stimulus", f"{quoted(name)} is empty or not convolved, and is left out")
            continue
        if f"convolve{ev}" in settings:
            convolved.append(ev)
        if shape in (_BY_VOLUME, _THREE_COLUMNS):
            file = _timing_file(source.path.parent, ev, settings.get(f"custom{ev}", ""), place)
            events += fsl.read_run(rows_of(open_sources(file, None)[0], context.notes), name, context).events
        elif shape == _SQUARE and number(f"on{ev}") >= 0.05 and number(f"off{ev}") >= 0:
            skip, off, on, phase = (number(f"{key}{ev}", 0) for key in ("skip", "off", "on", "phase"))
            stop = number(f"stop{ev}", -1)
            end = min(scans * context.tr, skip + stop if stop >= 0 else np.inf, 1e4)
            for onset in np.arange(skip - min(phase, phase % (off + on)) + off, end, off + on).tolist():
                events.append(Event(place, max(onset, skip), min(onset + on, end) - max(onset, skip), name))
        else:
            raise InputError(f"{place}: its shape, {shape:g}, is no list of events. Give the EVs' files of 3 columns.")
    if any(key.startswith("ortho") and not key.endswith(".0") and value == "1" for key, value in settings.items()):
        context.notes.append(f"{source}: FEAT orthogonalises some of these EVs. They are scored without that.")
    if convolved:
        period = number("paradigm_hp", 100) * number("temphp_yn", 0)
        remark = f", whose running-line filter of {period:g} s removes about as much"
        model, unmet = _model(sorted(convolved), number)
        context.analyses.append(StatedAnalysis(str(source), model, 2 * period or None, remark, unmet=unmet))
    return Run(events, scans=scans if scans > 1 else None, scans_from=source.path.name)


def _model(evs: list[int], number: Callable[[str, float], float]) -> tuple[str | None, tuple[str, ...]]:
    """Our model for the response of most of these EVs, and what they fit that it does not."""
    responses = [int(number(f"convolve{ev}", 0)) for ev in evs]
    if not (name := _MODELS.get(mode(responses))):
        return None, ("a Gaussian response or a basis set",)
    unmet = ["different responses to different EVs"] if len(set(responses)) > 1 else []
    for ev, response in zip(evs, responses, strict=True):
        lag, sd = number(f"gammadelay{ev}", 6), number(f"gammasigma{ev}", 3)
        if response == _GAMMA and (lag, sd) != (6, 3):
            unmet.append(f"a gamma with a lag of {lag:g} s and an SD of {sd:g} s, where ours has 6 s and 3 s")
        if phase := number(f"convolve_phase{ev}", 0):
            unmet.append(f"a response that is shifted by a phase of {phase:g} s")
    derivatives = sum(bool(number(f"deriv_yn{ev}", 0)) for ev in evs)
    if 0 < derivatives < len(evs):
        unmet.append(f"a temporal derivative for only {derivatives} of its {len(evs)} EVs")
    return f"{name} + derivative" if derivatives else name, tuple(dict.fromkeys(unmet))


def _timing_file(folder: Path, ev: int, named: str, place: str) -> Path:
    """FEAT's own copy comes first, and then ever less of its path, as the design may have been moved since."""
    parts = Path(named).parts
    tails = [folder.joinpath(*parts[at:]) for at in range(len(parts))]
    for path in (folder / "custom_timing_files" / f"ev{ev}.txt", *tails):
        with suppress(OSError):  # the path may be another machine's, or another person's
            if path.is_file():
                return path
    raise InputError(f"{place}: its file {quoted(named)} is not there. Put it beside the design.")
