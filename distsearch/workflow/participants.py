"""A cohort's folder as the record of who has which design. `run` and `export` both read it through this."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.designs.trials.task import CohortOrders
from distsearch.job.study.participants import participant_study
from distsearch.job.study.study import Study
from distsearch.store.cohort import Participant, load_participant, participant_file, participant_label
from distsearch.summary.cohort import ParticipantResult
from distsearch.wording import runs_of_names
from distsearch.workflow.given_designs import load_design


def participant_name(number: int) -> str:
    return f"sub-{participant_label(number)}"


def participant_names(numbers: Iterable[int]) -> str:
    return runs_of_names([participant_name(number) for number in sorted(numbers)])


def cohort_digest(definition: str, seed: int) -> str:
    return hashlib.sha256(f"{definition} {seed}".encode()).hexdigest()[:16]


class Roster:
    """The participants in `folder`, who must be of this study's task, orders and seed."""

    def __init__(self, folder: Path, study: Study, seed: int) -> None:
        self._folder = folder
        self._study = study
        task = study.model.experiment
        orders = "" if task.orders == CohortOrders() else json.dumps(astuple(task.orders))
        self.digest = cohort_digest(task.definition + orders, seed)

    def space(self, number: int) -> TrialSpace:
        """The design space that a participant's design is of, with their own order of blocks and runs."""
        space = participant_study(self._study, number).designs
        assert isinstance(space, TrialSpace)
        return space

    def load(self, number: int) -> Participant:
        """A file that was copied or renamed is refused, as it would give one person the design of another."""
        participant = load_participant(self._folder, number)
        path, owner = self._folder / participant_file(number), participant.summary.participant
        if participant.cohort != self.digest:
            problem = (
                "is of a job with another task or seed, or other orders. Use that job, or choose another --out; "
                "or, if it strayed here"
            )
        elif owner != number:
            problem = f"holds the design of {participant_name(owner)}. Put back its own file; or, if that is lost"
        else:
            return participant
        raise InputError(f"{path} {problem}, move it away and run the job, which keeps any design in its .tsv.")

    def check_owner(self, found: ParticipantResult, listed: Mapping[int, ParticipantResult]) -> None:
        """A .tsv names nobody, so its gain is held against those that the cohort's last result lists."""
        gain, number = found.least_gain or 0.0, found.participant
        owners = [each for each, own in listed.items() if math.isclose(own.least_gain or 0.0, gain, rel_tol=1e-8)]
        if owners and number in listed and number not in owners:
            raise InputError(
                f"{self._folder / found.file} has lost its .h5, and holds the design of {participant_names(owners)}. "
                "Put back its own file; or, if nobody has this number yet, move it away, and a new one is made."
            )

    def design_in_table(self, number: int) -> np.ndarray:
        """The design of a participant who has only their .tsv left."""
        path = self._folder / participant_file(number, ".tsv")
        try:
            design = load_design(path, self.space(number)).design
            if design is None or self.space(number).broken_by(design):
                raise InputError("It is not a design of this job.")
        except InputError as error:
            raise InputError(
                f"{path} has lost its .h5, and cannot stand in for it: {str(error).rstrip('.')}. Put back either "
                "file; or, if nobody was shown this design, move it away, and a new one is made."
            ) from None
        return design
