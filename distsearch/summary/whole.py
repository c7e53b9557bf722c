"""The summary of a design. Each attribute's docstring is its entry in docs/reference/summary.md."""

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
    """The length of one run."""

    seconds: float
    """The time for which it is scanned."""
    scans: int
    """The number of its scans."""
    trials: int
    """The number of its trials."""


class Order(Part):
    """What can be said of a design without a model."""

    counts: dict[str, int] | list[int]
    """The first run's trials of each kind. With no job, it has a number for each of `conditions`, over all runs."""
    predictability: float | None
    """The z-score of the strongest simple pattern, or null if it cannot be told. See docs/predictability.md."""
    regressors: list[str] | None = None
    """The regressors' names, in the order of a contrast's weights and of `theta`."""
    runs: list[RunLength] | None = None
    """The runs of a trial job's design."""


class Scanning(Part):
    """What was taken from timing files that were scored with no job."""

    tr: float
    """The seconds between scans that were used, for files that were scored with no job."""
    scans: list[int]
    """The scans of each run that were used."""
    conditions: list[str]
    """The conditions that were found in the files."""


class ListedDesign(Part):
    """One of the designs that the job asked for."""

    file: str
    """Its file in the run's folder."""
    value: float | None
    """Its value by the job's criterion."""
    min_phi: float
    """Its worst-case precision."""


class SearchRecord(Part):
    """How a design was found, over all restarts."""

    finished: bool
    """Whether the run came to its end. One that was stopped early has no `glm`, `gain`, `contrasts` or `power`."""
    stopped_by: str | None
    """What stopped an unfinished run."""
    job_name: str | None = None
    """The name of the job's file, without its extension."""
    method: str
    """It is `draw` for a drawn design, and otherwise the job's `search.method`."""
    strategy: str
    """The job's `search.strategy`."""
    seed: int
    """The seed that was used."""
    islands: int
    """The number of islands of a search."""
    ranks: int
    """The number of ranks that the run had."""
    generations: int
    """The generations that were run, over all restarts."""
    seconds: float
    """The time that the run took, over all restarts."""
    designs: list[ListedDesign]
    """The designs that were asked for. Searched ones stand best first, and drawn ones in the order of their draws."""
    least_difference: float | None = None
    """The least share of trials in which two of those designs differ."""


class Summary(Part):
    """All that is reported of a design. A part is None where it does not apply, or a stop left no time for it."""

    format_version: int
    """The version of the stored format. See docs/results.md#format-versions."""
    search: SearchRecord | None = flat(default=None)
    """How the design was found."""
    analysis: str
    """The analysis that all figures assume, except those under `glm` and `source`."""
    shape_known: bool
    """Whether that analysis leaves the response's shape unestimated."""
    noise: AssumedNoise
    """The noise and the drift that were assumed."""
    optimality: str
    """The job's `objective.optimality`."""
    merit: Merit | None = flat(default=None)
    """The design's value by the job's criterion."""
    worst_case: WorstCase = flat()
    """The design's least precision."""
    efficiency: Efficiency | None = flat(default=None)
    """The design's least relative efficiency."""
    proof: Proof | None = flat(default=None)
    """The proven bound on the criterion."""
    bound_note: str | None = None
    """Why a slot job has no bound, or what its bound ignores."""
    order: Order = flat()
    """The counts, the runs and the predictability."""
    scanning: Scanning | None = flat(default=None)
    """What was taken from timing files that were scored with no job."""
    read: Json | None = None
    """What was found in the timing files that were given. See docs/timing-files.md#what-was-read."""
    broken_constraints: list[str] | None = None
    """The job's rules that a design given to `evaluate` breaks."""
    contrasts: list[ContrastResult] | None = None
    """The figures of each contrast."""
    power: Power | None = None
    """The standard errors and the people needed, if a tSNR was given."""
    gain: Gain | None = None
    """The gain over a random design under the job's own analysis."""
    glm: GlmResult | None = None
    """What a GLM gets from the design. Trial jobs and timing files have it, whatever their own analysis is."""
    source: SourceGain | None = None
    """The gain over the design that `init --from` made the job from."""
    information: Information | None = None
    """What a drawn design has spent of its budget of information."""
    shifts: dict[str, Shift] | None = None
    """The largest order effect of a single drawn design, in each family. A cohort's are under `cohort`."""
    transitions: Transitions | None = None
    """The order effect of every transition, in this design or in the whole cohort."""
    cohort: Cohort | None = None
    """What a cohort's designs have in common."""
    participants: list[ParticipantResult] | None = None
    """The participants who are done."""
    people: People | None = flat(default=None)
    """The order effects that several people's timing files share."""
    provenance: Provenance | None = None
    """What made this summary. Release 0.1 recorded none."""
    notes: list[Note]
    """The warnings and assumptions, as sentences. `note_codes` has a short name for the kind of each, such as
    `cut-off`, which stays the same when its wording changes.
    """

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
