"""The class of designs that a search may use, and the ways to make its members."""

import numpy as np

from distsearch.fmri.designs.slots.constraints import Constraints, possible_endings
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.designs.slots.traditional import block_design, has_m_sequence, m_sequence
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.slots import moves
from distsearch.fmri.kernels.slots.rules import order_trials, place_trials, thin_trials

BLOCK_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 32)

# How often each kind of move is drawn. Reorderings keep the counts.
_REORDERINGS = {moves.SWAP: 4, moves.SHIFT: 3, moves.REVERSE: 2, moves.ROTATE: 1, moves.EXCHANGE: 1}
_RECOUNTS = {moves.CHANGE: 12, moves.STRETCH: 3, moves.FILL: 1}
_SPACED_REORDERINGS = {moves.SWAP: 14, moves.SHIFT: 6, moves.REVERSE: 2, moves.ROTATE: 3, moves.EXCHANGE: 4}
_SPACED_RECOUNTS = {moves.CHANGE: 8, moves.FILL: 4}


class DesignClass:
    """All designs that keep the constraints, or the paper's cyclic class.

    The search works on genomes. A genome is the design, or in the cyclic class its first 1/Q.
    """

    def __init__(self, experiment: Experiment, constraints: Constraints | None = None, cyclic: bool = False) -> None:
        self.types, self.slots, self._isi = experiment.types, experiment.slots, experiment.isi
        self.rules = (constraints or Constraints()).rules(experiment)
        self.length = -(-self.slots // self.types) if cyclic else self.slots
        self.alphabet = self.types + 1
        self._stride = int(self.rules.shortest_gap.max())
        self._positions = -(-self.length // self._stride)  # for trials, at the shortest gap
        self.typical_trials = int(self.rules.counts.sum()) or max(self.slots // (2 * self._stride), 1)
        self._endings = possible_endings(self.rules, self.slots) if self.rules.fixed_counts else []

    def expand(self, genome: np.ndarray) -> np.ndarray:
        """The design: in the cyclic class, copies of the genome in which label q becomes q + 1."""
        if self.length == self.slots:
            return genome
        copies = np.where(genome > 0, (genome + np.arange(self.types)[:, None] - 1) % self.types + 1, 0)
        return copies.ravel()[: self.slots].astype(np.int8)

    def moves(self) -> moves.Moves:
        spaced = self._stride > 1
        weights = _SPACED_REORDERINGS if spaced else _REORDERINGS
        if not self.rules.fixed_counts:
            weights = weights | (_SPACED_RECOUNTS if spaced else _RECOUNTS)
        kinds = np.repeat(list(weights), list(weights.values()))
        lists = np.zeros((3, (moves.MOST_CHANGES + 1) * self.types), dtype=np.int64)
        return moves.Moves(kinds, self.types, self.length, spaced, 14 if spaced else 8, *lists)

    def repair(self, genome: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A genome that keeps the constraints; the same one if it does already."""
        if not self.rules.any_apply:
            return genome
        if self.rules.fixed_counts:
            slots, labels = self._recount(genome, rng)
            return self._place(self._order(labels, rng), slots)
        design = np.array(genome, dtype=np.int8)
        thin_trials(self.rules, design, new_stream(rng))
        return design

    def random(self, rng: np.random.Generator) -> np.ndarray:
        """With fixed counts, a random order with the spare time spread at random; else random labels."""
        if not self.rules.fixed_counts:
            shown = rng.random(self.length) < self.types / (self.types + self._stride)
            return self.repair((rng.integers(1, self.alphabet, self.length) * shown).astype(np.int8), rng)
        labels = self._order(rng.permutation(np.repeat(np.arange(self.alphabet), self.rules.counts)), rng)
        packed = np.concatenate([[0], np.cumsum(self.rules.shortest_gap[labels[:-1]])])
        spare, count = self.slots - 1 - packed[-1], len(labels)
        delays = np.sort(rng.choice(spare + count, count, replace=False)) - np.arange(count)
        return self._place(labels, packed + delays)

    def block(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Blocks of `size` trials; with fixed counts, the rests between them take up the spare time."""
        steps, total = self._positions, int(self.rules.counts.sum())
        rest = max(round(size * self.types * (steps - total) / total), 0) if total else size
        return self._on_slots(block_design(self.types, steps, size, rest), rng)

    @property
    def usual_block_size(self) -> int:
        """Trials in a block of about 16 s, as in both of the paper's block designs, if repeats allow."""
        size = max(round(16.0 / (self._stride * self._isi)), 1)
        return min(size, self.rules.most_repeats or size)

    def m_sequence(self, rng: np.random.Generator, shifted: bool = False) -> np.ndarray:
        """An m-sequence, `shifted` to a random start; or a random design where none exists."""
        if not has_m_sequence(self.types):
            return self.random(rng)
        shift = rng.integers(self.length) if shifted else 0
        return self._on_slots(np.roll(m_sequence(self.types, self._positions), shift), rng)

    def mixed(self, rng: np.random.Generator) -> np.ndarray:
        """Blocks up to a random slot, then an m-sequence."""
        cut = rng.integers(0, self.length + 1)
        block = self.block(rng.choice(BLOCK_SIZES), rng)
        sequence = self.m_sequence(rng, shifted=True)
        return self.repair(np.concatenate([block[:cut], sequence[cut:]]), rng)

    def immigrant(self, rng: np.random.Generator) -> np.ndarray:
        match rng.integers(4):
            case 0:
                return self.random(rng)
            case 1:
                return self.block(rng.choice(BLOCK_SIZES), rng)
            case 2:
                return self.m_sequence(rng, shifted=True)
        return self.mixed(rng)

    def _on_slots(self, sequence: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Lay a sequence on the slots, as closely as the shortest gap allows."""
        genome = np.zeros(self.length, dtype=np.int8)
        genome[:: self._stride] = sequence
        return self.repair(genome, rng)

    def _recount(self, design: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Slots and labels of the right number of trials: surplus ones are relabelled or dropped."""
        labels = design.astype(np.int64)
        surplus = np.bincount(labels, minlength=self.alphabet) - self.rules.counts
        for label in np.flatnonzero(surplus[1:] > 0) + 1:
            labels[rng.choice(np.flatnonzero(labels == label), surplus[label], replace=False)] = -1
        missing = rng.permutation(np.repeat(np.arange(self.alphabet), np.maximum(-surplus, 0)))
        vacant = np.concatenate([rng.permutation(np.flatnonzero(labels == mark)) for mark in (-1, 0)])
        labels[vacant[: len(missing)]] = missing
        return np.flatnonzero(labels > 0), labels[labels > 0]

    def _order(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        last = labels[-1] if labels[-1] in self._endings else rng.choice(self._endings)
        order_trials(self.rules, labels, self.rules.counts.copy(), last)
        return labels

    def _place(self, labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        design = np.zeros(self.slots, dtype=np.int8)
        place_trials(self.rules, labels, wanted, design)
        return design
