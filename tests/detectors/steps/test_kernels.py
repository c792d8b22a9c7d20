"""The kernels' building blocks, against SciPy and NumPy in double precision."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from onebitprq.compiled.lanes import WIDTH, load, store
from onebitprq.compiled.tiles import ROW_BLOCK, multiply
from onebitprq.detectors.steps.kernels import probit, products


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


@numba.njit
def there_and_back(csi, x):
    work = products.new_products(*csi.shape)
    products.set_products(work, csi)
    products.forward(work, x)
    y, back = np.empty((2, len(csi), WIDTH), np.float32), np.empty_like(x)
    for n in range(len(csi)):
        real, imag = products.get_y(work, n)
        store(y[0], n, 0, real)
        store(y[1], n, 0, imag)
        products.set_y(work, n, real, imag)
    products.adjoint(work, back)
    return y, back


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


@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (5, 3), (16, 8), (37, 13)])
def test_three_real_products_make_numpys_complex_ones(antennas, users):
    rng = np.random.default_rng(users)
    csi = rng.standard_normal((antennas, 2 * users), np.float32).view(np.complex64)
    x = rng.standard_normal((2 * users, WIDTH), np.float32)
    y, back = there_and_back(csi, x)
    expected = csi.astype(complex) @ (x[:users] + 1j * x[users:])
    for real, imag, truth in [(*y, expected), (*np.split(back, 2), csi.conj().T @ expected)]:
        np.testing.assert_allclose(real + 1j * imag, truth, atol=1e-5 * np.abs(truth).max())
