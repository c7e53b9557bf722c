"""A cohort's participants, each in a file of its own that is written once. docs/cohort.md has the layout."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distsearch.store.axes import Axes
from distsearch.store.hdf5 import read_tree, sealed_image
from distsearch.summary.cohort import ParticipantResult

PARTICIPANTS = "participants"
_KIND = "participant"


@dataclass(frozen=True, eq=False)
class Participant:
    """One person's design, in the form of `Result.design`."""

    design: np.ndarray
    summary: ParticipantResult
    history: np.ndarray  # the best fitness after each generation
    cohort: str  # a digest of the task and the seed

    def image(self) -> bytes:
        """The bytes of its file."""
        tree = vars(self) | {"participant": self.summary.participant, "summary": json.dumps(self.summary.to_json())}
        return sealed_image(_KIND, tree, Axes({"design": ("gene",), "history": ("generation",)}))


def participant_label(number: int) -> str:
    """Never padded further, so that a cohort that grows renames nobody."""
    return f"{number:02d}"


def participant_file(number: int, suffix: str = ".h5") -> str:
    """Its path within the cohort's folder."""
    return f"{PARTICIPANTS}/sub-{participant_label(number)}{suffix}"


def stored_participants(folder: Path, suffix: str = ".h5") -> list[int]:
    """The numbers of those who are done; or with ".tsv", of those who have a table."""
    paths = (path for path in (folder / PARTICIPANTS).glob(f"*{suffix}") if suffix == ".h5" or path.stat().st_size)
    found = (re.fullmatch(r"sub-(0[1-9]|[1-9]\d+)", path.stem) for path in paths)
    return sorted(int(match[1]) for match in found if match)


def designed_participants(folder: Path) -> list[int]:
    """The numbers of those who have a design in either file, and so may have been scanned."""
    return sorted({*stored_participants(folder), *stored_participants(folder, ".tsv")})


def load_participant(folder: str | os.PathLike[str], number: int) -> Participant:
    """Read one participant of a cohort.

    Args:
        folder: the cohort's output folder, or its `result.h5`.
        number: the participant's, from 1.
    """
    home = Path(folder).parent if Path(folder).is_file() else Path(folder)
    tree = read_tree(home / participant_file(number), _KIND)
    summary = ParticipantResult.from_json(json.loads(tree["summary"]))
    return Participant(tree["design"], summary, tree["history"], tree["cohort"])
