"""A cohort's folder as the record of who has which design. `run` and `export` both read it through this."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.store.cohort import Participant, load_participant, participant_file, participant_label
from distsearch.wording import runs_of_names
from distsearch.workflow.given_designs import load_design


def participant_name(number: int) -> str:
    return f"sub-{participant_label(number)}"


def participant_names(numbers: Iterable[int]) -> str:
    return runs_of_names([participant_name(number) for number in sorted(numbers)])


def cohort_digest(definition: str, seed: int) -> str:
    return hashlib.sha256(f"{definition} {seed}".encode()).hexdigest()[:16]


class Roster:
    """The participants in `folder`, who must be of the job with this design space and seed."""

    def __init__(self, folder: Path, space: DesignSpace, seed: int) -> None:
        assert isinstance(space, TrialSpace)
        self._folder = folder
        self._space = space
        self.digest = cohort_digest(space.task.definition, seed)

    def load(self, number: int) -> Participant:
        """A file that was copied or renamed is refused, as it would give one person the design of another."""
        participant = load_participant(self._folder, number)
        path, owner = self._folder / participant_file(number), participant.summary.participant
        if participant.cohort != self.digest:
            problem = (
                "is of a job with another task or seed. Use that job, or choose another --out; or, if it strayed here"
            )
        elif owner != number:
            problem = f"holds the design of {participant_name(owner)}. Put back its own file; or, if that is lost"
        else:
            return participant
        raise InputError(f"{path} {problem}, move it away and run the job, which keeps any design in its .tsv.")

    def design_in_table(self, number: int) -> np.ndarray:
        """The design of a participant who has only their .tsv left."""
        path = self._folder / participant_file(number, ".tsv")
        try:
            design = load_design(path, self._space).design
            if design is None or self._space.broken_by(design):
                raise InputError("It is not a design of this job.")
        except InputError as error:
            raise InputError(
                f"{path} has lost its .h5, and cannot stand in for it: {str(error).rstrip('.')}. Put back either "
                "file; or, if nobody was shown this design, move it away, and a new one is searched."
            ) from None
        return design
