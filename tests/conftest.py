import gc
import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # the tests run two at a time

import pytest
from hypothesis import settings

gc.set_threshold(100_000)  # imports and numba's compiler make millions of objects, and little garbage
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def short_linear_searches():
    """For the linear model's designs that `compare` finds, which take most of its time."""
    from distsearch.evaluation.baselines import SlotBaselines

    with pytest.MonkeyPatch.context() as patch:
        linear = SlotBaselines.linear
        patch.setattr(SlotBaselines, "linear", lambda self, generations=0: linear(self, generations))
        yield


@pytest.fixture(scope="module")
def few_random_designs():
    """A tiny job's gains are otherwise over hundreds, which take longer than all else that it does."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", [25])
        yield
