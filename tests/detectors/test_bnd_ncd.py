import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.detectors import bnd
from onebitprq.detectors.steps.options import Options
from onebitprq.link.qam import qam_of
from onebitprq.link.realform import to_complex, to_real
from onebitprq.link.state import Model
from support import BACKENDS, assert_neighbours, burst, bursts, figures_of, log_likelihoods


def objective(x, r, link, order):
    """The paper's J, with its default damping and penalty."""
    antennas, users = link.csi.shape
    damped = max(link.noise_var, 10 ** (-(20 - 160 * users / antennas) / 10))
    z = np.sqrt(2 / damped) * to_real(link.csi @ to_complex(x) - link.thresholds)
    excess = np.maximum(abs(x) - ob.qam_points(order).real.max(), 0)
    return stats.norm.logcdf(to_real(r) * z).sum() - 10 * np.sum(excess**2)


def test_gradient_and_hessian_match_finite_differences():
    r, link, _ = burst(vectors=1)
    x = np.array([0.3, -1.2, 1.1, 0.1])

    def derivatives(x):
        found = bnd.derivatives(x[None], to_real(r), Model(link), qam_of(16), Options())
        return [each[0] for each in found]

    gradient, hessian = derivatives(x)
    numeric = optimize.approx_fprime(x, objective, 1e-7, r[0], link, 16)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-4)
    columns = [(derivatives(x + 1e-6 * step)[0] - gradient) / 1e-6 for step in np.eye(4)]
    np.testing.assert_allclose(hessian, columns, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_bnd_finds_scipys_optimum(backend):
    r, link, _ = burst(antennas=64, users=3, vectors=5)
    found = ob.equalize(r, link, tolerance=1e-10, backend=backend)
    for row, estimate in zip(r, found, strict=True):
        best = optimize.minimize(lambda x, row=row: -objective(x, row, link, 16), np.zeros(6)).x
        np.testing.assert_allclose(to_real(estimate), best, atol=1e-3)


def algorithm_2(r, estimate, link, order, list_size, most):
    """For one vector, as the paper prints it."""
    levels = np.unique(ob.qam_points(order).real.round(12))
    x, gamma = to_real(estimate), (levels[1] - levels[0]) / 4
    distance = abs(x[:, None] - (levels[1:] + levels[:-1]) / 2).min(axis=1)
    while np.sum(distance <= gamma) > most:
        gamma *= 0.95
    nearest = [levels[np.argsort(abs(levels - value))] for value in x]
    sets = [each[: 1 + int(d <= gamma)] for each, d in zip(nearest, distance, strict=True)]
    candidates = to_complex(np.array(list(itertools.product(*sets[::-1])))[:, ::-1])
    codewords = to_real(ob.quantize(candidates @ link.csi.T, link.thresholds))
    hamming = np.sum(codewords != to_real(r), axis=1)
    kept = candidates[[0, *1 + np.argsort(hamming[1:], kind="stable")[: list_size - 1]]]
    return kept[log_likelihoods(r[None], link, kept).argmax()]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("list_size", "most", "snr_db"),
    [(None, None, 15), (3, 5, 15), (1, 2, 15), (None, None, -5), (None, None, 25), (16, 6, 35)],
)
def test_ncd_is_algorithm_2(backend, list_size, most, snr_db):
    r, link, _ = burst(antennas=40, users=4, order=64, snr_db=snr_db, vectors=100)
    estimates = ob.equalize(r, link, 64, backend=backend)
    settings = (link, 64, list_size or 8, most or 4)
    wanted = [algorithm_2(*pair, *settings) for pair in zip(r, estimates, strict=True)]
    found = ob.detect(r, link, 64, backend=backend, list_size=list_size, max_unreliable=most)
    np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("antennas", "users", "order", "snr_db"),
    [(128, 8, 16, 30), (128, 8, 16, 0), (33, 1, 4096, 30), (131, 5, 256, 80), (200, 17, 4, -10)],
)
def test_kernels_decide_as_numpy_does(antennas, users, order, snr_db):
    r, links, _ = bursts(4, antennas=antennas, users=users, order=order, snr_db=snr_db, vectors=250)
    slow, fast = (ob.detect(r, links, order, backend=name) for name in ("numpy", "numba"))
    assert np.mean(np.all(slow == fast, axis=-1)) >= 0.999
    assert_neighbours(slow, fast, order)


@pytest.mark.parametrize("backend", BACKENDS)
def test_estimates_on_a_boundary_do_not_hang_ncd(backend):
    silent = ob.LinkState(np.zeros((16, 2)), None, 0.01)
    assert np.isfinite(ob.detect(np.full((3, 16), 1 + 1j), silent, backend=backend)).all()


def test_heavy_damping_draws_a_warning():
    r, link, _ = burst(users=8, order=4)
    found = figures_of(diagnostics.DoubtfulSetting, lambda: ob.detect(r, link, 4))
    assert found == [{"setting": "damping_snr_db"}]
