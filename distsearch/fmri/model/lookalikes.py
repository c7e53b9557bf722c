"""Name the regressors that a design cannot tell apart."""

import numpy as np

from distsearch.fmri.model.parameters import ParameterSpace
from distsearch.fmri.model.scorer import EventScorer
from distsearch.wording import listing

# The share of a mixture of regressors' variance that is left when they cancel as well as they can.
_SAME, _ALIKE = 1e-10, 0.01


def lookalike_notes(scorer: EventScorer, space: ParameterSpace) -> list[str]:
    """A sentence for each set of regressors of which one is a weighted sum of the others, or all but."""
    if not scorer.model.analysis.has_shapes:  # `lost_lag_notes` says what a time course cannot tell apart
        return []
    shape = np.array([[space.time_to_peak[0], space.time_to_onset[0]]])
    gram = scorer.amplitude_grams(np.array(space.rho[:1]), shape)[0]
    names = np.array(scorer.model.experiment.conditions, dtype=object)
    lengths = np.sqrt(np.diag(gram).clip(0))
    seen = lengths > 1e-9 * lengths.max()
    notes = []
    if not seen.all():
        notes.append(f"No scan records a response to {_listed(names[~seen])}, so there is nothing to estimate it from.")
    sizes, mixtures = np.linalg.eigh(gram[seen][:, seen] / np.outer(lengths[seen], lengths[seen]))
    for chosen, least, finding in (
        (sizes < _SAME, 1e-6, "cannot be told apart: their regressors coincide, or one is a sum of the others"),
        ((sizes >= _SAME) & (sizes < _ALIKE), 0.03, "can hardly be told apart: their regressors all but coincide"),
    ):
        if not chosen.any():
            continue
        from scipy.sparse.csgraph import connected_components  # slow to import

        linked = np.abs(mixtures[:, chosen] @ mixtures[:, chosen].T) > least
        count, groups = connected_components(linked)
        for members in (names[seen][groups == group] for group in range(count)):
            if len(members) > 1:
                notes.append(f"{_listed(members)} {finding}. Join them with --merge, or leave one out with --ignore.")
    return notes


def _listed(names: np.ndarray) -> str:
    return listing([repr(name) for name in names])
