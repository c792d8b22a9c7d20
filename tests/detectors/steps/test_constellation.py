import numba
import numpy as np
import pytest

from onebitprq.compiled.lanes import WIDTH, get, put
from onebitprq.detectors.steps import constellation
from onebitprq.detectors.steps.kernels.constellation import level_moments, new_pam
from onebitprq.link.qam import ORDERS, qam_of


@numba.njit
def moments_on_lanes(levels, level_bits, means, variances):
    pam, first, second = new_pam(levels, level_bits), means.copy(), means.copy()
    for row in range(len(means)):
        mean, variance = level_moments(pam, get(means, row), get(variances, row))
        put(first, row, mean)
        put(second, row, variance)
    return first, second


def cavities():
    rng = np.random.default_rng(0)
    means, powers = rng.normal(size=(200, WIDTH)), rng.uniform(-7, 3, (200, WIDTH))
    return means.astype(np.float32), (10**powers).astype(np.float32)


def test_two_levels_give_the_hyperbolic_tangent():
    means, variances = (each.astype(float) for each in cavities())
    level, qpsk = np.sqrt(0.5), qam_of(4)
    wanted = level * np.tanh(level * means / variances)
    found = constellation.level_moments(means, variances, qpsk)
    np.testing.assert_allclose(found, [wanted, 0.5 - wanted**2], atol=1e-9)
    llrs = constellation.demap(means, variances, qpsk).llrs[..., 0]
    np.testing.assert_allclose(llrs, np.clip(2 * level * means / variances, -50, 50), atol=1e-9)


@pytest.mark.parametrize("order", ORDERS)
def test_lanes_give_numpys_moments(order):
    qam, (means, variances) = qam_of(order), cavities()
    found = moments_on_lanes(qam.levels, qam.level_bits, means, variances)
    np.testing.assert_allclose(found, constellation.level_moments(means, variances, qam), atol=1e-4)
