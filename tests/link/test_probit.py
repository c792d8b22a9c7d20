import numpy as np
import pytest
from scipy import special, stats

from onebitprq.link import probit


def test_derivatives_match_finite_differences():
    u, step = np.linspace(-30, 6, 200), 1e-3
    slope, curvature = probit.derivatives(u)
    before, here, after = (special.log_ndtr(u + shift) for shift in (-step, 0, step))
    np.testing.assert_allclose(slope, (after - before) / (2 * step), rtol=1e-4)
    np.testing.assert_allclose(curvature, -(after - 2 * here + before) / step**2, rtol=1e-4)


def test_tails_are_true():
    slope, curvature = probit.derivatives(np.array([-1e8, -1e3, 30, 1e8]))
    np.testing.assert_allclose(slope, [1e8, 1000.000999998, stats.norm.pdf(30), 0], rtol=1e-9)
    np.testing.assert_allclose(curvature[:2], [1, 1 - 1e-6], rtol=1e-8)


def test_candidates_that_break_no_sign_stay_ranked():
    costs = probit.log_cost(np.array([[50.0, 900], [60, 61], [3, -1]]))
    assert costs[1] < costs[0] == pytest.approx(stats.norm.logcdf(-50))
    assert costs[2] == pytest.approx(np.log(-stats.norm.logcdf([3, -1]).sum()))
