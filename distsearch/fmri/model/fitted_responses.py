"""The fixed responses that analysis programs fit. An entry here is all that a new one needs."""

import math
from typing import NamedTuple

from distsearch.fmri.model.hrf import DoubleGamma


class FittedResponse(NamedTuple):
    name: str  # in a job
    words: str  # within a sentence, in the terms of its own program
    curve: DoubleGamma
    seconds: float = math.inf  # the lag at which its program cuts it off
    # What to choose for it in each program, if that has it. AFNI's are for a duration of d seconds.
    afni: str | None = None
    afni_with_derivative: str | None = None
    feat: str | None = None
    spm: str | None = None
    is_in_nilearn: bool = False  # and in pybids, by its `name`


RESPONSES = (
    FittedResponse(
        "spm",
        "SPM's canonical HRF",
        DoubleGamma(6.0, 16.0, 1 / 6),
        afni="SPMG1({d})",
        afni_with_derivative="SPMG2({d})",
        feat="Double-Gamma HRF",
        spm="Canonical HRF",
        is_in_nilearn=True,
    ),
    FittedResponse("glover", "Glover's HRF", DoubleGamma(6 / 0.9, 12 / 0.9, 0.48, scale=0.9), is_in_nilearn=True),
    FittedResponse(
        "fsl-gamma",
        "FEAT's gamma HRF (mean lag 6 s, SD 3 s)",
        DoubleGamma(4.0, scale=1.5),
        afni="GAM(3,1.5,{d})",
        feat="Gamma, with a Stddev of 3 s and a Mean lag of 6 s",
    ),
    FittedResponse(
        "afni-block",
        "AFNI's BLOCK response",
        DoubleGamma(5.0),
        seconds=15.0,
        afni="UBLOCK({d})",
        feat="Gamma, with a Stddev of 2.236 s and a Mean lag of 5 s",
    ),
    FittedResponse(
        "afni-gam",
        "AFNI's GAM response (p = 8.6, q = 0.547)",
        DoubleGamma(9.6, scale=0.547),
        afni="GAM(8.6,0.547,{d})",
        feat="Gamma, with a Stddev of 1.695 s and a Mean lag of 5.251 s",
    ),
)
