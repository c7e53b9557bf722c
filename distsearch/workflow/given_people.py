"""What `score` makes of the timing files of several people."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from distsearch.errors import InputError
from distsearch.evaluation.shifts import with_limits
from distsearch.fmri.designs.own_shuffles import largest_and_typical
from distsearch.summary.shifts import People, SharedShifts
from distsearch.timing import Discovered, Reading, discover_design
from distsearch.timing.read.cohorts import read_cohort
from distsearch.timing.read.people import files_by_person
from distsearch.timing.read.steps.sources import Source
from distsearch.wording import counted


class Group(NamedTuple):
    people: People | None  # None for one person, or if the files do not show their orders
    notes: list[str]


def design_and_group(
    given: Sequence[Path | Source], tr: float | None, format: str | None, reading: Reading
) -> tuple[Discovered, Group]:
    """The design whose precision is scored, and the order effects of the people that the files are of."""
    files = files_by_person([each for each in given if isinstance(each, Path)], format)
    if not files:
        return discover_design(given, tr, format, reading), Group(None, [])
    design = None
    with suppress(InputError):  # there may be too many files for one design, or a folder for each person
        design = discover_design(given, tr, format, reading)
    try:
        people, notes = _order_effects(files, tr, format, reading)
    except InputError as error:
        if design is None:
            raise
        people, notes = None, [f"No order effects are given. {error}"]
    if design is None:
        first = next(iter(files))
        design = discover_design(files[first], tr, format, reading)
        return design, Group(people, [*notes, f"All figures but the order effects are for {first} alone."])
    pooled = (
        f"Precision and power are for {counted(len(design.scans), 'run')}, as if one person had done them. Score one "
        "person's files alone for their own figures."
    )
    return design, Group(people, [*notes, pooled])


def _order_effects(files: Mapping[str, list[Path]], tr: float | None, format: str | None, reading: Reading) -> Group:
    cohort = read_cohort(files, tr, format, reading)
    runs = [run for person in cohort.people for run in person]
    shifts = with_limits(*largest_and_typical(cohort), len(files), len(runs))
    note = "For order effects, each person is held against shuffles of their own trials and pauses within runs."
    if blocked := sum(bool(run.cuts) for run in runs):
        note += (
            f" Rests part {blocked:,} of {counted(len(runs), 'run')} into blocks, which keep their trials and may "
            "change places."
        )
    note += (
        f" The task's rules, such as {'' if blocked else 'blocks or '}limits on repeats, are unknown here, so what "
        "they cause counts as a shift."
    )
    notes = [note] if shifts else ["These people share no order effect, as shuffling their trials changes nothing."]
    return Group(People(subjects=list(files), cohort=SharedShifts(size=len(files), shifts=shifts)), notes)
