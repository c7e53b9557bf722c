"""Compile the kernels of a draw, on the cheapest objective that has the same types as the job's."""

import numpy as np

from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.order_effects import TaskEffects
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.drawing.points import FixedCriterion, fixed_points
from distsearch.fmri.drawing.sampler import Sampler, Tilt, draw_moves
from distsearch.fmri.kernels.compiler import compile_for
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.trials.changes import keeps_rules
from distsearch.fmri.kernels.trials.penalty import penalty_after
from distsearch.fmri.kernels.trials.reversible import propose_reversibly


def compile_draw_moves(space: DesignSpace) -> None:
    """Begin `compile_draws`, while another process compiles the exact scores."""
    assert isinstance(space, TrialSpace)
    genomes, rng = space.genomes, np.random.default_rng(0)
    genes, predictability = genomes.random(rng), genomes.predictability
    moves, patterns = draw_moves(genomes, np.ones(len(space.task.kinds))), predictability.new_patterns()
    rules, order, sides = genomes.shuffler.rules, genomes.shuffler.loaded(genes[:, 0])[0], np.array([genes, genes])
    compile_for(propose_reversibly, genomes.templates, rules, order, moves, sides, new_stream(rng))
    compile_for(keeps_rules, rules, moves.items, order, sides, moves.stretches)
    # The tests of predictability come last, as a further process may be compiling their sums.
    penalty = predictability.penalty(patterns, genes, predictability.equal_weights(1.0), rough=True)
    compile_for(penalty_after, genomes.templates, penalty, patterns, genes, moves.stretches)


def compile_draws(space: DesignSpace) -> None:
    assert isinstance(space, TrialSpace)
    objective, rng = space.objective_of_one_shape(), np.random.default_rng(0)
    genes = space.genomes.random(rng)
    criterion = FixedCriterion(objective, fixed_points(objective, [genes]))
    sampler = Sampler(criterion, TaskEffects(space.genomes, genes, False), None, np.ones(len(space.task.kinds)))
    sampler.run(space.genomes, genes, rng, 1, 1, Tilt(), np.inf)
