"""Everything that decides which design is optimal at a point, and nothing else."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.constraints import Constraints
from distsearch.fmri.experiment import Experiment
from distsearch.fmri.hrf import hrf_family
from distsearch.fmri.model import Model
from distsearch.fmri.noise import Drift


def _plain(numbers: object) -> list:
    """Equal numbers must give equal text, whatever rounding led to them."""
    array = np.asarray(numbers, dtype=float)
    return np.array([float(f"{x:.12g}") for x in array.ravel().round(14) + 0.0]).reshape(array.shape).tolist()


@dataclass(frozen=True)
class Setting:
    model: Model
    constraints: Constraints = field(default_factory=Constraints)

    def asymmetry(self) -> str | None:
        """The job key that keeps the types from being interchangeable, if any does."""
        rules, contrasts = self.constraints.rules(self.model.experiment), self.model.contrast_matrix
        # A-optimality sees the contrasts through C'C; D-optimality, up to a factor, through their span.
        seen = (np.linalg.pinv(contrasts) if self.model.optimality == "D" else contrasts.T) @ contrasts
        seen = seen / np.abs(seen).max()
        by_type = {
            "experiment.durations": np.array(self.model.experiment.durations),
            "constraints.counts": rules.counts[1:],
            "constraints.not_first": rules.barred_first[1:].astype(int),
            "constraints.not_last": rules.barred_last[1:].astype(int),
        }
        for key, values in by_type.items():
            if np.ptp(values):
                return key
        parts = np.diag(seen), seen[~np.eye(len(seen), dtype=bool)]
        return "objective.contrasts" if any(part.size and np.ptp(part) > 1e-12 for part in parts) else None

    def key(self) -> str:
        """The same text for settings that have the same optima, however a job spelt them."""
        model, experiment = self.model, self.model.experiment
        rules, contrasts = self.constraints.rules(experiment), model.contrast_matrix
        gaps = rules.shortest_gap[1:]
        constraints = Constraints(
            counts=self.constraints.counts,
            max_repeats=self.constraints.max_repeats,
            min_gap=round(int(gaps.min()) * experiment.isi, 9),
            max_gap=round(rules.longest_gap * experiment.isi, 9),
            allow_overlap=not np.ptp(gaps),
            not_first=tuple(sorted(set(self.constraints.not_first))),
            not_last=tuple(sorted(set(self.constraints.not_last))),
        )
        fields = {
            "slots": experiment.slots,
            "isi": float(experiment.isi),
            "tr": float(experiment.tr),
            "scans": experiment.scans,
            "first_onsets": sorted(_plain(experiment.slot_onsets()[:, 0])),
            "durations": _plain(experiment.durations),
            "drift_order": model.drift.order,
            "cosines": model.drift.cosines(experiment.scans, experiment.tr),
            "hrf": [model.family.name, model.family.fingerprint()],
            "optimality": model.optimality if len(contrasts) > 1 else "A",
            "contrast_gram": _plain(contrasts.T @ contrasts),
            "constraints": asdict(constraints),
        }
        return json.dumps(fields, sort_keys=True)

    @classmethod
    def from_key(cls, key: str) -> "Setting":
        """A setting with this key."""
        fields = json.loads(key)
        name, fingerprint = fields["hrf"]
        if hrf_family(name).fingerprint() != fingerprint:
            raise InputError(f"the HRF family {name!r} has changed since these optima were found")
        seconds = fields["scans"] * fields["tr"]
        experiment = Experiment(
            conditions=tuple(str(label + 1) for label in range(len(fields["durations"]))),
            slots=fields["slots"],
            isi=fields["isi"],
            tr=fields["tr"],
            durations=tuple(fields["durations"]),
            run_offsets=tuple(fields["first_onsets"]),
            lead_out=seconds - fields["slots"] * fields["isi"],
        )
        sizes, axes = np.linalg.eigh(fields["contrast_gram"])
        kept = sizes > 1e-10 * sizes[-1]
        contrasts = tuple(map(tuple, (axes[:, kept] * np.sqrt(sizes[kept])).T))
        drift = Drift(fields["drift_order"], 2 * seconds / (fields["cosines"] + 0.5))
        limits: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in fields["constraints"].items()}
        return cls(Model(experiment, drift, hrf_family(name), contrasts, fields["optimality"]), Constraints(**limits))
