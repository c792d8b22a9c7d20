"""Priors in and extrinsic LLRs out; and the LLRs of the baselines and of a user's own detector."""

import math

import numpy as np
import pytest
from scipy import special

import onebitprq as ob
from support import BACKENDS, bits_of, exact_llrs, normal

GRID = ob.Ofdm(64, 8, [*range(-24, 0), *range(1, 25)], [25], [1j])
ADCS = [(1, None), (2, 1.0), (4, 0.3), (math.inf, None)]
ITERATING = [("near-ml", None, 0), ("near-ml", None, 15), ("ep", None, 0), ("ep", GRID, 10)]
pytestmark = pytest.mark.filterwarnings("error")


def frames(antennas, users, snr_db, grid=None, count=40, adc=(1, None), order=16):
    """Samples, links and bits, with 96 symbols a frame."""
    rng, noise_var, r, links = np.random.default_rng(0), 10 ** (-snr_db / 10), [], []
    sent = rng.choice(ob.qam_points(order), (count, *((2, 48) if grid else (96,)), users))
    adc = dict(zip(("adc_bits", "adc_step"), adc, strict=True))
    for x in sent:
        tau = normal(rng, antennas, variance=0.2)
        if grid:
            h = normal(rng, 4, antennas, users, variance=1 / 4)
            tones = np.zeros((2, 64, users), complex)
            tones[:, grid.carriers], tones[:, 25] = x, 1j
            y = np.einsum("wnk,swk->swn", np.fft.fft(h, 64, axis=0), tones)
            y = np.fft.ifft(y, axis=1, norm="ortho")[:, np.arange(-8, 64)].reshape(-1, antennas)
        else:
            h = normal(rng, antennas, users)
            y = x @ h.T
        r.append(ob.quantize(y + normal(rng, *y.shape, variance=noise_var), tau, **adc))
        links.append(ob.LinkState(h, tau, noise_var, **adc))
    return np.array(r), links, bits_of(sent, order)


def consistent_prior(bits, deviation):
    """Gaussian LLRs that mean what they say: their mean is half their variance."""
    noise = np.random.default_rng(1).normal(size=bits.shape)
    return deviation**2 / 2 * (2 * bits - 1) + deviation * noise


def predicted_over_counted(llrs, bits):
    return special.expit(-abs(llrs)).sum() / np.count_nonzero((llrs > 0) != bits)


def information(llrs, bits):
    return 1 - np.logaddexp(0, llrs * (1 - 2 * bits)).mean() / math.log(2)


@pytest.mark.parametrize("deviation", [0, 2, 10])
@pytest.mark.parametrize("adc", ADCS)
def test_mls_extrinsic_llrs_are_brute_forces(adc, deviation):
    (r,), (link,), (bits,) = frames(6, 2, 5, count=1, adc=adc)
    prior = consistent_prior(bits, deviation)
    found = ob.llrs(r, link, detector="ml", prior=prior)
    np.testing.assert_allclose(found, exact_llrs(r, link, 16, prior), atol=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("adc", ADCS)
def test_near_mls_are_close_to_them(adc, backend):
    (r,), (link,), (bits,) = frames(6, 2, 5, count=1, adc=adc)
    prior = consistent_prior(bits, 2)
    found, exact = ob.llrs(r, link, prior=prior, backend=backend), exact_llrs(r, link, 16, prior)
    assert abs(special.expit(found) - special.expit(exact)).max() < 0.05


def feedback(llrs, prior, bits):
    """The correlation of the two's errors. Near ±50 an LLR shows only its limit less the prior."""
    signs = 2 * bits - 1
    return np.corrcoef(np.minimum(llrs * signs, 20).ravel(), (prior * signs).ravel())[0, 1]


@pytest.mark.parametrize(
    ("detector", "grid", "snr_db"), [("near-ml", None, 0), ("ep", None, 0), ("ep", GRID, 10)]
)
def test_priors_help_and_the_llrs_stay_calibrated_and_extrinsic(detector, grid, snr_db):
    (r, links, bits), gains = frames(16, 4, snr_db, grid), []
    for deviation in (0, 1.5, 3, 6):
        prior = consistent_prior(bits, deviation)
        llrs = ob.llrs(r, links, detector=detector, ofdm=grid, prior=prior)
        assert 0.85 < predicted_over_counted(llrs, bits) < 1.15
        assert not deviation or abs(feedback(llrs, prior, bits)) < 0.03
        gains.append(information(llrs, bits))
    assert np.all(np.diff(gains) > 0)


@pytest.mark.parametrize("deviation", [3, 6])
def test_at_high_snr_near_ml_errs_towards_caution_and_loses_little(deviation):
    """A strong prior drops a bit's rival from the list, and the Gaussian stands in for it."""
    r, links, bits = frames(16, 3, 15, count=20)
    prior = consistent_prior(bits, deviation)
    found, exact = (ob.llrs(r, links, detector=x, prior=prior) for x in ("near-ml", "ml"))
    assert information(found, bits) > information(exact, bits) - 0.01
    assert predicted_over_counted(found, bits) > 0.85 and feedback(found, prior, bits) < 0.03


@pytest.mark.parametrize("adc", [(1, None), (3, 0.6)])
@pytest.mark.parametrize(("detector", "grid", "snr_db"), ITERATING)
def test_the_kernels_take_priors_as_their_twins_do(detector, grid, snr_db, adc):
    r, links, bits = frames(16, 3, snr_db, grid, count=2, adc=adc, order=64)
    settings = {"detector": detector, "ofdm": grid, "prior": consistent_prior(bits, 2.5)}
    twin, kernel = (ob.llrs(r, links, 64, backend=x, **settings) for x in BACKENDS)
    assert abs(special.expit(twin) - special.expit(kernel)).max() < 0.02
    assert np.array_equal(kernel, ob.llrs(r, links, 64, num_threads=2, **settings))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("detector", "grid", "snr_db"), [*ITERATING[1:], ("ml", None, 15)])
def test_priors_of_zero_change_nothing_and_infinite_ones_are_taken(detector, grid, snr_db, backend):
    r, links, bits = frames(16, 2, snr_db, grid, count=2)
    settings = {"detector": detector, "ofdm": grid, "backend": backend}
    plain, zero, known, wrong = (
        ob.llrs(r, links, prior=x, **settings)
        for x in (None, 0 * bits, np.inf * (2 * bits - 1), np.inf * (1 - 2 * bits))
    )
    assert abs(special.expit(zero) - special.expit(plain)).max() < 0.02
    assert information(known, bits) > information(plain, bits)
    assert abs(known).max() <= 50 and abs(wrong).max() <= 50


def test_unfit_priors_are_refused():
    r, links, bits = frames(16, 2, 0, count=1)
    for prior, words in ((bits[0], "shape"), (1j * bits, "real"), (np.nan * bits, "prior")):
        with pytest.raises(ob.InputError, match=words):
            ob.llrs(r, links, prior=prior)
    with pytest.raises(ob.InputError, match="bzf takes no prior"):
        ob.llrs(r, links, detector="bzf", prior=bits)


@pytest.mark.parametrize(
    ("detector", "grid"),
    [
        *((name, None) for name in ("mrc", "bzf", "bmmse", "bnd", "bnd+ncd")),
        *((name, GRID) for name in ("mrc", "bzf", "bmmse")),
    ],
)
def test_the_baselines_llrs_are_calibrated(detector, grid):
    r, links, bits = frames(32, 4, 0, grid, count=20)
    llrs = ob.llrs(r, links, detector=detector, ofdm=grid)
    assert 0.85 < predicted_over_counted(llrs, bits) < 1.15


def test_the_signs_of_a_two_stage_detectors_llrs_are_its_decisions():
    r, links, _ = frames(32, 4, 15, count=5)
    decided = ob.detect(r, links, detector="bnd+ncd")
    assert np.array_equal(ob.llrs(r, links, detector="bnd+ncd") > 0, bits_of(decided, 16))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("detector", "grid"),
    [("mrc", None), ("bzf", None), ("bnd+ncd", None), ("bmmse", GRID), ("mrc", GRID)],
)
def test_a_baseline_knows_nothing_of_a_user_without_a_channel(detector, grid):
    r, (link,), _ = frames(32, 2, 10, grid, count=1)
    link = ob.LinkState(link.csi * [1, 0], link.thresholds, link.noise_var)
    assert abs(ob.llrs(r[0], link, detector=detector, ofdm=grid)[..., 4:]).max() < 1e-3


@pytest.mark.parametrize("grid", [None, GRID])
def test_an_own_soft_detector_is_given_its_frames_prior(grid):
    def own(r, link, order, soft=False, prior=None, ofdm=None):
        assert soft
        return ob.llrs(r, link, order, detector="ep", ofdm=ofdm, prior=prior)

    r, links, bits = frames(16, 2, 0, grid, count=2)
    for prior in (None, consistent_prior(bits, 2)):
        found, wanted = (ob.llrs(r, links, detector=x, ofdm=grid, prior=prior) for x in (own, "ep"))
        np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_an_own_detectors_llrs_are_checked_and_limited():
    (r,), (link,), (bits,) = frames(16, 2, 0, count=1)

    def giving(llrs):
        return lambda r, link, order, soft=False: llrs

    assert np.array_equal(ob.llrs(r, link, detector=giving(1e3 * bits)), 50 * bits)
    with pytest.raises(ob.InputError, match="real LLRs"):
        ob.llrs(r, link, detector=giving(bits))
    with pytest.raises(ob.InputError, match="argument `prior`"):
        ob.llrs(r, link, detector=giving(1.0 * bits), prior=bits)
    with pytest.raises(ob.InputError, match="argument `soft`"):
        ob.llrs(r, link, detector=lambda r, link, order: r[:, :2])
