"""The kernels' building blocks, against SciPy and NumPy in double precision."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from onebitprq.compiled.lanes import WIDTH, load, store
from onebitprq.detectors.kernels import probit
from onebitprq.detectors.kernels.tiles import ROW_BLOCK, multiply


@numba.njit
def derivatives(margins):
    slopes, curvatures = np.empty_like(margins), np.empty_like(margins)
    for row in range(len(margins)):
        u = load(margins, row, 0)
        slope, curvature = probit.derivatives(u, probit.density(u * u))
        store(slopes, row, 0, slope)
        store(curvatures, row, 0, curvature)
    return slopes, curvatures


@numba.njit
def product(matrix, x):
    out = np.empty((len(matrix), WIDTH), np.float32)
    multiply(matrix, x, out)
    return out


def test_probit_derivatives_are_accurate_on_both_sides():
    margins = np.linspace(-100, 9, 100 * WIDTH, dtype=np.float32).reshape(-1, WIDTH)
    u = margins.astype(float)
    slope = np.exp(stats.norm.logpdf(u) - special.log_ndtr(u))
    np.testing.assert_allclose(derivatives(margins), [slope, slope * (u + slope)], rtol=1e-5)


def test_probit_derivatives_reach_their_limits_without_overflow():
    far = np.geomspace(1e3, 1e7, WIDTH, dtype=np.float32)[None]
    np.testing.assert_allclose(derivatives(-far), [far, np.ones_like(far)], rtol=1e-5)
    np.testing.assert_allclose(derivatives(100 * far), 0, atol=1e-14)


@pytest.mark.parametrize("blocks", [1, 2, 3, 5])
def test_a_tile_product_is_numpys(blocks):
    rng = np.random.default_rng(blocks)
    matrix = rng.standard_normal((blocks * ROW_BLOCK, 3 * ROW_BLOCK), np.float32)
    x = rng.standard_normal((3 * ROW_BLOCK, WIDTH), np.float32)
    np.testing.assert_allclose(product(matrix, x), matrix.astype(float) @ x, atol=1e-5)
