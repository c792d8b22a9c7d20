import math

import numpy as np
import pytest
from scipy import special

import onebitprq as ob
from air import Air
from onebitprq import diagnostics
from support import (
    BACKENDS,
    all_vectors,
    assert_neighbours,
    bit_errors,
    bits_of,
    log_likelihoods,
    normal,
)

ADCS = [(2, 1.0), (3, 0.5), (7, 0.04), (math.inf, None)]
pytestmark = pytest.mark.filterwarnings("error")


def received(bits, step, snr_db, antennas=6, users=2, vectors=150, unit=1.0, pilots=None):
    rng, noise_var = np.random.default_rng(0), 10 ** (-snr_db / 10)
    H, tau = normal(rng, antennas, users), normal(rng, antennas, variance=0.1)
    sent = rng.choice(ob.qam_points(16), (vectors, users))
    sent = sent if pilots is None else np.concatenate([pilots, sent])
    y = sent @ H.T + normal(rng, len(sent), antennas, variance=noise_var)
    adc = {"adc_bits": bits, "adc_step": step and step * unit}
    link = ob.LinkState(H * unit, tau * unit, noise_var * unit**2, **adc)
    return ob.quantize(y * unit, link.thresholds, **adc), link, sent


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("snr_db", [5, 15])
@pytest.mark.parametrize(("bits", "step"), ADCS)
def test_near_ml_and_its_llrs_are_brute_forces(bits, step, snr_db, backend):
    (r, link, _), candidates = received(bits, step, snr_db, unit=1e-3), all_vectors(16, 2)
    exact = log_likelihoods(r, link, candidates)
    decided = ob.detect(r, link, detector="near-ml", backend=backend)
    assert np.mean(decided != candidates[exact.argmax(axis=1)]) < 0.01
    assert_neighbours(decided, candidates[exact.argmax(axis=1)], 16)
    ones = special.softmax(exact, axis=1) @ bits_of(candidates, 16)
    assert abs(special.expit(ob.llrs(r, link, backend=backend)) - ones).max() < 0.02


@pytest.mark.parametrize(("bits", "step"), ADCS)
def test_the_kernel_decides_as_numpy_does_at_any_snr(bits, step):
    for snr_db in (-10, 30, 90):
        r, link, _ = received(bits, step, snr_db, antennas=17, users=3, vectors=60)
        slow, fast = (ob.detect(r, link, detector="near-ml", backend=x) for x in BACKENDS)
        assert np.mean(slow != fast) < 0.02
        assert_neighbours(slow, fast, 16)


def test_frames_of_one_batch_may_have_different_adcs():
    frames = [received(bits, step, 20, antennas=32) for bits, step in [(1, None), *ADCS]]
    r, links, _ = zip(*frames, strict=True)
    alone = [ob.detect(each, link, detector="near-ml") for each, link, _ in frames]
    np.testing.assert_array_equal(ob.detect(np.array(r), links, detector="near-ml"), alone)


@pytest.mark.parametrize("detector", ["bnd", "bnd+ncd", "bzf+ncd", "obmnet+nns"])
def test_the_one_bit_detectors_refuse_more_bits_by_name(detector):
    r, link, _ = received(2, 1, 10, 128, 8, 4)
    link = ob.LinkState(link.csi, None, 1, adc_bits=2, adc_step=1)
    with pytest.raises(ob.InputError, match="one-bit samples only, and adc_bits is 2") as caught:
        ob.detect(r, link, detector=detector)
    assert str(caught.value).startswith(detector)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("value", [2, 5, 1.5, np.nan])
def test_samples_that_the_adc_cannot_give_are_refused(value, backend):
    r, link, _ = received(2, 1, 10)
    r[7, 3] = value + 1j
    with pytest.raises(ob.InputError, match=r"row 7: .* antenna 3; with adc_bits=2"):
        ob.llrs(r, link, backend=backend)


def test_a_wrong_step_draws_a_warning():
    r, link, _ = received(3, 0.5, 15, antennas=32)
    with pytest.warns(diagnostics.LinkMismatch):
        ob.llrs(r, ob.LinkState(link.csi, link.thresholds, link.noise_var, 0, 3, 2.0))


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_unquantized_channel_estimate_is_lmmse(backend):
    pilots = ob.default_pilots(8, 2)
    r, link, _ = received(math.inf, None, 0, vectors=0, pilots=pilots)
    found = ob.estimate_channel(r, pilots, link.thresholds, 1, adc_bits=math.inf, backend=backend)
    np.testing.assert_allclose(found.csi, (r + link.thresholds).T @ pilots.conj() / 9, atol=0.01)
    assert found.csi_error_var == pytest.approx(1 / 9, rel=0.03)


@pytest.mark.parametrize("step_is_known", [True, False])
@pytest.mark.parametrize(("bits", "step"), ADCS)
def test_the_receiver_is_near_ml_with_the_true_link(bits, step, step_is_known):
    pilots = Air(users=2).pilots
    r, link, sent = received(bits, step, 3, 24, 2, 1200, unit=50, pilots=pilots)
    adc = {"adc_bits": bits, "adc_step": link.adc_step if step_is_known else None}
    found = ob.receive(r, pilots, len(r), **adc, soft=True)
    errors = bit_errors(found.symbols[0], sent[32:], 16)
    assert errors < 1.3 * bit_errors(ob.detect(r[32:], link, detector="near-ml"), sent[32:], 16)
    assert 0.5 < special.expit(-abs(found.llrs)).sum() / errors < 2
    if step_is_known:
        assert np.linalg.norm(found.links[0].csi - link.csi) < 0.1 * np.linalg.norm(link.csi)
        assert found.links[0].noise_var == pytest.approx(link.noise_var, rel=0.25)


@pytest.mark.parametrize("snr_db", [0, 25])
@pytest.mark.parametrize(("bits", "step"), ADCS)
def test_ml_finds_the_likeliest_vector(bits, step, snr_db):
    (r, link, _), candidates = received(bits, step, snr_db, unit=1e3), all_vectors(16, 2)
    best = candidates[log_likelihoods(r, link, candidates).argmax(axis=1)]
    np.testing.assert_allclose(ob.detect(r, link, detector="ml"), best, atol=1e-6)
