"""The summary of a design. docs/results.md describes its JSON."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

from distsearch.summary.cohort import Cohort, ParticipantResult
from distsearch.summary.contrasts import ContrastResult, Power
from distsearch.summary.gain import Gain, SourceGain
from distsearch.summary.glm import AssumedNoise, GlmResult
from distsearch.summary.information import Information
from distsearch.summary.part import Json, Part, flat
from distsearch.summary.precision import Efficiency, Merit, Proof, WorstCase
from distsearch.summary.provenance import Provenance
from distsearch.summary.shifts import People, Shift, Transitions

DRAW = "draw"  # the `method` of designs that were drawn


class Note(NamedTuple):
    """A warning or a caveat. Programs go by its code, and only people read its text."""

    code: str
    text: str


class RunLength(Part):
    seconds: float
    scans: int
    trials: int


class Order(Part):
    """What can be said of a design without a model."""

    counts: dict[str, int] | list[int]  # of the first run's trials by kind; with no job, of each of `conditions`
    predictability: float | None
    regressors: list[str] | None = None  # in the order of a contrast's weights
    runs: list[RunLength] | None = None  # of a trial job's design


class Scanning(Part):
    """What was taken from timing files that were scored with no job."""

    tr: float
    scans: list[int]  # of each run
    conditions: list[str]


class ListedDesign(Part):
    file: str
    value: float | None
    min_phi: float


class SearchRecord(Part):
    """How a design was found, over all restarts."""

    finished: bool
    stopped_by: str | None
    job_name: str | None = None
    method: str
    strategy: str
    seed: int
    islands: int
    ranks: int
    generations: int
    seconds: float
    designs: list[ListedDesign]  # those that were asked for: the best first, or in the order of their draws
    least_difference: float | None = None  # the least share of trials in which two of them differ


class Summary(Part):
    """All that is reported of a design. A part is None where it does not apply, or a stop left no time for it."""

    format_version: int
    search: SearchRecord | None = flat(default=None)
    analysis: str  # that all figures assume, but for those of `glm` and `source`
    shape_known: bool  # whether that analysis leaves the response's shape unestimated
    noise: AssumedNoise
    optimality: str
    merit: Merit | None = flat(default=None)
    worst_case: WorstCase = flat()
    efficiency: Efficiency | None = flat(default=None)
    proof: Proof | None = flat(default=None)
    bound_note: str | None = None  # why there is no proof, or what it ignores
    order: Order = flat()
    scanning: Scanning | None = flat(default=None)
    read: Json | None = None  # what a reader of timing files says that it found
    broken_constraints: list[str] | None = None  # the job's rules that a given design breaks
    contrasts: list[ContrastResult] | None = None
    power: Power | None = None
    gain: Gain | None = None
    glm: GlmResult | None = None  # for trials and timing files, whatever the analysis is
    source: SourceGain | None = None
    information: Information | None = None  # of designs that were drawn
    shifts: dict[str, Shift] | None = None  # by family; a cohort has its own
    transitions: Transitions | None = None  # of this design, or of the whole cohort
    cohort: Cohort | None = None
    participants: list[ParticipantResult] | None = None  # those who are done
    people: People | None = flat(default=None)
    provenance: Provenance | None = None  # earlier releases recorded none
    notes: list[Note]

    @property
    def value(self) -> float | None:
        """By the job's criterion."""
        return self.merit.value if self.merit else None

    @property
    def has_one_analysis(self) -> bool:
        """Whether `glm` is of the job's own analysis, and not of a second one beside it."""
        return self.glm is not None and self.glm.model == self.analysis

    @property
    def has_shapes(self) -> bool:
        """Whether its figures depend on the shape of the response, as all but those of a time course do."""
        return self.glm is None or self.glm.hrf is not None

    def noting(self, code: str, texts: Iterable[str]) -> Self:
        """A copy with these notes in place of all that have this code, so that a step can be taken again."""
        new = dict.fromkeys(texts)
        kept = [note for note in self.notes if note.code != code and note.text not in new]
        return replace(self, notes=kept + [Note(code, text) for text in new])

    def to_json(self) -> Json:
        notes = {"notes": [note.text for note in self.notes], "note_codes": [note.code for note in self.notes]}
        return super().to_json() | notes

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Of this release's JSON. `upgrade.upgraded` reads that of any."""
        notes = [Note(*pair) for pair in zip(data["note_codes"], data["notes"], strict=True)]
        summary = replace(super().from_json(data), notes=notes)
        return replace(summary, cohort=None) if summary.people else summary  # that key is then the people's
