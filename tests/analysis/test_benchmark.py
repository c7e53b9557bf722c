import numpy as np
import pytest

from analysis.benchmark.common import changed, command, problem_of
from analysis.benchmark.dense import DenseProblem


@pytest.mark.parametrize(("name", "strategy"), [("paper-q1", "full"), ("paper-q3", "cyclic")])
def test_the_dense_stand_in_scores_as_the_kernels_do(name, strategy):
    compiled = problem_of(changed(name, search={"method": "ga", "strategy": strategy}))
    dense = DenseProblem(compiled.objective.scorer.model, compiled.objective.scorer.grid, compiled.designs)
    for genome in compiled.seeds(np.random.default_rng(0), 6):
        assert dense.fitness(genome, -np.inf) == pytest.approx(compiled.fitness(genome, -np.inf), rel=1e-9)


def test_a_failed_command_is_not_timed():
    with pytest.raises(RuntimeError, match=r"missing\.toml"):
        command("run", "missing.toml", "--out", "nowhere")
