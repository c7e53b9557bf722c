"""The model's part in the key under which a space's local optima are cached."""

from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.analyses import analysis_named
from distsearch.fmri.model.hrf import hrf_family
from distsearch.fmri.model.model import E, Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.slow_noise import WhitePlusSlow


def plain_numbers(numbers: object) -> list:
    """Equal numbers must give equal text, whatever rounding led to them."""
    array = np.asarray(numbers, dtype=float)
    return np.array([float(f"{x:.12g}") for x in array.ravel().round(14) + 0.0]).reshape(array.shape).tolist()


def model_fields(model: Model) -> dict[str, Any]:
    contrasts = model.contrast_matrix
    fields = {
        "drift_order": model.drift.order,
        "hrf": [model.family.name, model.family.fingerprint()],
        "optimality": model.optimality if len(contrasts) > 1 else "A",
        "contrast_gram": plain_numbers(contrasts.T @ contrasts),
    }
    if model.analysis.is_glm:  # each contrast has a capture of its own, so their Gram matrix does not fix Phi
        fields |= {"analysis": model.analysis.name, "contrasts": plain_numbers(contrasts)}
        fields |= {key: value for key, value in model.analysis.job_keys.items() if key != "model"}
    if model.slow_noise:
        fields["slow_noise"] = plain_numbers([model.slow_noise.share, model.slow_noise.seconds])
    return fields


def model_from_fields(fields: dict[str, Any], experiment: E, drift: Drift) -> Model[E]:
    """A model with the same Phi as the one that the fields are of."""
    name, fingerprint = fields["hrf"]
    if hrf_family(name).fingerprint() != fingerprint:
        raise InputError(f"the HRF family {name!r} has changed since these optima were found")
    sizes, axes = np.linalg.eigh(fields["contrast_gram"])
    kept = sizes > 1e-10 * sizes[-1]
    contrasts = tuple(map(tuple, fields.get("contrasts") or (axes[:, kept] * np.sqrt(sizes[kept])).T))
    analysis = analysis_named(fields.get("analysis", "nonlinear"), fields.get("window"), fields.get("step"))
    slow = fields.get("slow_noise")
    noise = WhitePlusSlow(slow[0], slow[1], experiment.tr) if slow else None
    return Model(experiment, drift, hrf_family(name), contrasts, fields["optimality"], analysis, noise)
