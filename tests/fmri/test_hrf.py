from dataclasses import replace

import dense
import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.interpolate import CubicSpline

from distsearch import HrfFamily, InputError, register_hrf
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, INVERSE_LOGIT, responses


@pytest.mark.parametrize("family", [DOUBLE_GAMMA, INVERSE_LOGIT], ids=lambda family: family.name)
@pytest.mark.parametrize("shape", [(3.0, -1.0), (6.0, 0.0), (8.3, 1.7), (14.0, 8.0)])
def test_the_peak_is_one_and_the_derivatives_are_right(family, shape):
    assert family.curve(np.linspace(0, 32, 64001), *shape)[:, 0].max() == pytest.approx(1, abs=1e-7)
    family.check_derivatives()


@pytest.mark.parametrize(
    ("curve", "complaint"),
    [
        (lambda t, p1, p6: DOUBLE_GAMMA.curve(t, p1, p6) * [1, 1.01, 1], "not the derivative in p1"),
        (lambda t, p1, p6: DOUBLE_GAMMA.curve(t, p1, p6) * [1, 1, -1], "not the derivative in p6"),
        (lambda t, p1, p6: DOUBLE_GAMMA.curve(t, p1, 0.0) * [1, 1, 0], "does not depend on p6"),
        (lambda t, p1, p6: DOUBLE_GAMMA.curve(t, p1, p6)[:, 0], "shape"),
    ],
)
def test_a_wrong_family_is_refused(curve, complaint):
    with pytest.raises(InputError, match=complaint):
        register_hrf(HrfFamily("wrong", curve))


def test_the_fingerprint_follows_the_curves_and_not_the_name():
    assert replace(DOUBLE_GAMMA, name="other").fingerprint() == DOUBLE_GAMMA.fingerprint()
    assert replace(DOUBLE_GAMMA, curve=INVERSE_LOGIT.curve).fingerprint() != DOUBLE_GAMMA.fingerprint()


@pytest.mark.parametrize("shape", [(6.0, -2.0), (4.0, -1.0), (7.3, 1.7)])
def test_a_lasting_stimulus_is_the_integral_of_impulses(shape):
    lags, duration = np.array([0.0, 1.3, 4.0, 9.5, 35.0]), 4.0
    expected, _ = quad_vec(lambda u: dense.double_gamma(lags - u, *shape), 0, duration, epsabs=1e-8)
    assert responses(DOUBLE_GAMMA, np.array([shape]), lags, duration)[0] == pytest.approx(expected, abs=1e-6)


def test_areas_are_those_of_scipys_spline():
    shapes, mesh = np.array([[3.0, -2.0], [6.5, 0.31]]), np.linspace(-2, 9.025, 442)
    lags = np.array([-1.99, 0.0, 4.321, 9.01])
    area = CubicSpline(mesh, DOUBLE_GAMMA.curves(shapes, mesh), axis=1).antiderivative()
    expected = area(lags) - area(np.maximum(lags - 1.5, -2))
    np.testing.assert_allclose(responses(DOUBLE_GAMMA, shapes, lags, 1.5), expected, atol=1e-12, rtol=0)
