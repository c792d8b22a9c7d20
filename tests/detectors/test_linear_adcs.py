"""The linear detectors, ML and the mutual information, with ADCs of any resolution."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import onebitprq as ob
from onebitprq.detectors import linear
from onebitprq.link.adc import Adc
from onebitprq.link.realform import to_real
from onebitprq.link.state import Model
from support import normal


@pytest.mark.parametrize("bits", range(2, 8))
def test_the_default_step_distorts_a_gaussian_least(bits):
    y = np.linspace(-8, 8, 400_001)

    def distortion(step):
        r = ob.quantize(y[:, None], adc_bits=bits, adc_step=step).real.ravel()
        return (r * step / 2 - y) ** 2 @ np.exp(-(y**2) / 2)

    best = optimize.minimize_scalar(distortion, bounds=(0.02, 1.5), method="bounded").x
    assert Adc.for_power(bits, None, 2.0).width == pytest.approx(best, rel=2e-3)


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
    branches, snr = antennas - users + 1, 10**0.2 / 2
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    exact = p**branches * sum(
        math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches)
    )
    assert abs(row["ber"] - exact) < row["ber_high"] - row["ber_low"] < exact / 4


def test_the_information_of_two_bits_is_a_direct_sum():
    link = ob.LinkState([[1]], [0.1 + 0.1j], 0.2, adc_bits=2, adc_step=0.6)
    levels = np.unique(ob.qam_points(16).real.round(9))[:, None]
    edges = np.array([-np.inf, -0.5, 0.1, 0.7, np.inf])
    chances = np.diff(stats.norm.cdf(edges, levels, 0.1**0.5))
    nats = special.entr(chances.mean(axis=0)).sum() - special.entr(chances).sum() / 4
    assert ob.mutual_information(link) == pytest.approx(2 * nats / math.log(2), rel=1e-5)
    with pytest.raises(ob.InputError, match="adc_bits is inf"):
        ob.mutual_information(ob.LinkState([[1]], None, 1, adc_bits=math.inf))
