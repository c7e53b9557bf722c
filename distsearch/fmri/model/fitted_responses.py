"""The fixed responses that analysis programs fit. An entry here is all that a new one needs."""

from typing import NamedTuple

from distsearch.fmri.model.hrf import DoubleGamma


class FittedResponse(NamedTuple):
    name: str  # in a job
    words: str  # within a sentence, in the terms of its own program
    curve: DoubleGamma


RESPONSES = (
    FittedResponse("spm", "SPM's canonical HRF", DoubleGamma(6.0, 16.0, 1 / 6)),
    FittedResponse("glover", "Glover's HRF", DoubleGamma(6 / 0.9, 12 / 0.9, 0.48, scale=0.9)),
)
