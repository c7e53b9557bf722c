import pytest


@pytest.fixture(scope="module")
def few_random_designs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", [25])
        yield
