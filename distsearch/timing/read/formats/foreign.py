"""Other programs' files that are not read: what each is, and what to give in its place."""

import re
from pathlib import Path

from distsearch.errors import InputError

_EPRIME = "Export the session's .edat file from E-DataAid as tab-separated text, and give that"
_PSYCHOPY_LOG = (
    "Give the session's .csv if that has times. If not, write a table of onset, duration and trial_type from the "
    "lines with autoDraw, and give the time of the scanner's first key with --start"
)
SPM_BATCH = ("an SPM batch", "Run it and give its SPM.mat, or give the multiple-conditions .mat files")

# A pattern for the file's ending, a line break and the start of its content; what it is; and the mend.
_KINDS = [
    (r"\*\*\* (Header|LogFrame) Start \*\*\*", "E-Prime's raw log", _EPRIME),
    (r"\A\.(edat|emrg)\d?$", "an E-Prime data file", _EPRIME),
    (r"\A\.(es|ebs|wndpos)\d?$", "an E-Prime experiment", _EPRIME),
    (r"matlabbatch\s*\{|spm_jobman|jobs\{\d+\}\.", *SPM_BATCH),
    (r"\A\.m$", "a MATLAB script", "Save names, onsets and durations as a .mat file, or a table as CSV"),
    (r"\A\.(psydat|psyexp)$", "PsychoPy's experiment or its own data file", "Give the session's .csv"),
    (r"^[\d.]+ *\t(DATA|EXP|WARNING) *\t", "PsychoPy's raw log", _PSYCHOPY_LOG),
    (r"\A\.(sce|pcl|exp)$", "a Presentation scenario", "Give the .log that a session wrote"),
    (r"^/NumWaves", "FEAT's design matrix or contrasts", "Give the design.fsf beside it"),
    (r"^#\s*<matrix", "AFNI's design matrix", "Give the stim_times files"),
    (r"^ResolutionOfTime:", "a BrainVoyager protocol", "Export it as a table of onset, duration and trial_type"),
    (r"\A\.(nii|dcm)$", "an image", "Give its events.tsv"),
    (r"\A\.(ods|numbers)$", "an OpenDocument or Numbers spreadsheet", "Save it as .xlsx or CSV"),
]  # fmt: skip


def refuse_foreign(path: Path) -> None:
    try:
        with path.open("rb") as file:
            head = file.read(4096).replace(b"\0", b"").decode("latin-1")  # without its zeros, UTF-16 reads as ASCII
    except OSError:
        return  # reading it says why
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    for pattern, kind, mend in _KINDS:
        if re.search(pattern, f"{ending}\n{head}", re.MULTILINE):
            raise foreign(path, kind, mend)


def foreign(path: Path, kind: str, mend: str) -> InputError:
    return InputError(f"{path}: this is {kind}, which is not read. {mend}.")
