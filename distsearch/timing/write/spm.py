"""SPM's multiple conditions: a MAT-file for each run."""

import io
from collections.abc import Sequence

import numpy as np

from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.glm import Glm
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.timing.times import DECIMALS
from distsearch.timing.write.schedule import ScheduledRun
from distsearch.timing.write.writer import Files, Writer, shift_advice


class SpmWriter(Writer):
    program = "SPM"
    if_empty = "It is left out, because SPM refuses an empty condition: adjust your contrasts."
    of_modulators = "Modulators are in pmod as standardised weights, with orthogonalisation off, as they were scored"

    def files(self) -> Files:
        return {f"{tag}_conditions.mat": _mat_file(self._variables(run)) for tag, run in self.schedule.tagged_runs()}

    def setting(self, model: Analysis) -> str | None:
        if isinstance(model, Glm) and model.response.spm:
            return f"choose the basis {model.response.spm}, with {'Time' if model.derivative else 'No'} derivatives"
        if isinstance(model, TimeCourse) and not model.has_tents:
            return (
                f"choose the basis Finite Impulse Response, with a Window length of {model.last - model.first:g} and "
                f"an Order of {len(model.lags)}. That is the model only for durations of 0, so set them to 0"
                f"{shift_advice(model)}"
            )
        return None

    def duration_notes(self) -> list[str]:
        return ["Times are in seconds, which the file cannot say: set 'Units for design' to Seconds in SPM."]

    def _variables(self, run: ScheduledRun) -> dict[str, np.ndarray]:
        shown = {name: events for name in self.schedule.names if (events := run.events(name))}
        variables = {
            "names": _cell_array([self.spelt(name) for name in shown]),
            "onsets": _cell_array([np.round([event.onset for event in own], DECIMALS) for own in shown.values()]),
            "durations": _cell_array([np.array([float(event.duration) for event in own]) for own in shown.values()]),
        }
        if self.schedule.modulators:
            pmod = np.empty((1, len(shown)), dtype=[(key, object) for key in ("name", "param", "poly")])
            for index, (name, events) in enumerate(shown.items()):
                own = self.schedule.modulators_of(name)
                values = [np.array([event.weight(modulator) for event in events]) for modulator in own]
                columns = [self.spelt.column(modulator.column) for modulator in own]
                pmod[0, index] = _cell_array(columns), _cell_array(values), _cell_array([1.0] * len(own))
            variables["pmod"] = pmod
            variables["orth"] = _cell_array([0.0] * len(shown))  # so SPM neither centres nor orthogonalises them
        return variables


def _cell_array(items: Sequence[object]) -> np.ndarray:
    array = np.empty((1, len(items)), dtype=object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def _mat_file(variables: dict[str, np.ndarray]) -> bytes:
    from scipy.io import savemat  # slow to import, and only this format needs it

    buffer = io.BytesIO()
    savemat(buffer, variables, oned_as="column")
    # The free-text header holds the time of writing, which would make equal exports differ.
    header = b"MATLAB 5.0 MAT-file, written by distsearch, times in seconds, standardised modulators".ljust(116)
    return header + buffer.getvalue()[len(header) :]
