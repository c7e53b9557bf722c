"""The fixed responses that analysis programs fit. An entry here is all that a new one needs."""

import math
from typing import NamedTuple

from distsearch.fmri.model.hrf import DoubleGamma


class FittedResponse(NamedTuple):
    name: str  # in a job
    words: str  # within a sentence, in the terms of its own program
    curve: DoubleGamma
    seconds: float = math.inf  # the lag at which its program cuts it off


RESPONSES = (
    FittedResponse("spm", "SPM's canonical HRF", DoubleGamma(6.0, 16.0, 1 / 6)),
    FittedResponse("glover", "Glover's HRF", DoubleGamma(6 / 0.9, 12 / 0.9, 0.48, scale=0.9)),
    FittedResponse("fsl-gamma", "FEAT's gamma HRF (mean lag 6 s, SD 3 s)", DoubleGamma(4.0, scale=1.5)),
    FittedResponse("afni-block", "AFNI's BLOCK response", DoubleGamma(5.0), seconds=15.0),
    FittedResponse("afni-gam", "AFNI's GAM response (p = 8.6, q = 0.547)", DoubleGamma(9.6, scale=0.547)),
)
