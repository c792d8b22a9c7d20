"""The linear detectors, with ADCs of any resolution."""

import math

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.detectors import linear
from onebitprq.link.realform import to_real
from onebitprq.link.state import Model
from support import diversity_ber, normal


@pytest.mark.parametrize(("bits", "step"), [(1, None), (2, 1.0), (4, 0.3)])
def test_bussgangs_gain_bias_and_covariance_are_those_measured(bits, step):
    rng, count = np.random.default_rng(0), 200_000
    link = ob.LinkState(normal(rng, 4, 2), normal(rng, 4, variance=0.5), 0.3, 0, bits, step)
    y = normal(rng, count, 2) @ link.csi.T + normal(rng, count, 4, variance=0.3)
    r, y, model = to_real(ob.quantize(y, link.thresholds, bits, step)), to_real(y), Model(link)
    (gain, bias), error = linear.bussgang(model), 5 * r.std(axis=0, dtype=float).max() / count**0.5
    assert model.unit == 1
    np.testing.assert_allclose(bias, r.mean(axis=0, dtype=float), atol=error)
    measured = np.mean((r - bias) * y, axis=0) / y.var(axis=0)
    np.testing.assert_allclose(gain, measured, atol=error / y.std(axis=0).min())
    covariance = np.cov(r.T)
    np.testing.assert_allclose(
        linear.sample_covariance(model), covariance, atol=covariance.max() / 70
    )


def test_one_bit_bmmse_follows_the_arcsine_law():
    rng = np.random.default_rng(0)
    link = ob.LinkState(normal(rng, 16, 3), None, 0.3)
    r, H = ob.quantize(normal(rng, 20, 16)), Model(link).H
    covariance = H @ H.T + 0.3 * np.eye(32)
    rms = np.sqrt(covariance.diagonal())
    A = 2 / math.sqrt(math.pi) * H / rms[:, None]
    W = np.linalg.solve(2 / np.pi * np.arcsin((covariance / np.outer(rms, rms)).clip(-1, 1)), A).T
    found = to_real(ob.equalize(r, link, method="bmmse"))
    np.testing.assert_allclose(found, to_real(r) @ W.T / np.diag(W @ A), atol=2e-3)


@pytest.mark.parametrize("method", ["zf", "bzf", "mmse", "bmmse"])
@pytest.mark.parametrize(("bits", "step"), [(7, 1e-4), (math.inf, None)])
def test_fine_samples_give_the_textbook_filters_in_any_unit(method, bits, step):
    rng = np.random.default_rng(1)
    H, tau, n0 = 1e-3 * normal(rng, 12, 3), 3e-4 * normal(rng, 12), 5e-7
    y = rng.choice(ob.qam_points(4), (30, 3)) @ H.T + normal(rng, 30, 12, variance=n0)
    W = np.linalg.solve(H.conj().T @ H + n0 * ("mmse" in method) * np.eye(3), H.conj().T)
    r, link = ob.quantize(y, tau, bits, step), ob.LinkState(H, tau, n0, 0, bits, step)
    found = ob.equalize(r, link, method=method)
    np.testing.assert_allclose(found, y @ W.T / np.diag(W @ H), atol=0.06 if step else 1e-5)


@pytest.mark.parametrize(("detector", "antennas", "users"), [("zf", 6, 4), ("mrc", 3, 1)])
def test_unquantized_errors_match_the_closed_form(detector, antennas, users):
    """QPSK in Rayleigh fading, with N − K + 1 branches of diversity."""
    [row] = ob.sweep(
        antennas=antennas,
        users=users,
        order=4,
        snr=2,
        adc_bits=math.inf,
        detector=detector,
        frames=3000,
        frame_len=10,
        jobs=1,
    ).points
    exact = diversity_ber(antennas - users + 1, 10**0.2 / 2)
    assert abs(row["ber"] - exact) < row["ber_high"] - row["ber_low"] < exact / 4
