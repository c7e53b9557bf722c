import numpy as np
import pytest

from analysis.benchmark import growth, islands

pytestmark = pytest.mark.usefixtures("few_random_designs")


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(islands, "GENERATIONS", 2)
    monkeypatch.setattr(islands, "WORK_SHARE", 0.005)
    monkeypatch.setattr(growth, "WORK", 1e7)


def test_islands_that_never_meet_can_be_split_into_smaller_searches():
    one, three = (islands._island_bests("four-conditions", count, {"migrants": 0}) for count in (1, 3))
    assert three[:1] == one
    assert len(np.unique(three)) == 3


def test_the_surrogate_spares_most_moves_the_exact_score():
    share_scored = growth._pace(regressors=4, trials=96, runs=1, analysis="spm")[1]
    assert 0 < int(share_scored.rstrip("%")) < 50
