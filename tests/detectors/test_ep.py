import math

import numpy as np
import pytest
from scipy import special

import onebitprq as ob
from support import BACKENDS, bit_errors, bits_of, burst, bursts, exact_llrs

pytestmark = pytest.mark.filterwarnings("error")


def test_a_crowded_noisy_link_has_fewer_errors_than_near_ml_and_calibrated_llrs():
    r, links, sent = bursts(12, antennas=128, users=48, order=4, snr_db=-12, variance=0, vectors=32)
    ours, near = (bit_errors(ob.detect(r, links, 4, name), sent, 4) for name in ("ep", "near-ml"))
    assert 1000 < ours < near
    llrs = ob.llrs(r, links, 4, detector="ep")
    wrong, predicted = (llrs > 0) != bits_of(sent, 4), special.expit(-abs(llrs))
    assert wrong.sum() == ours
    for decade in (-1, -2):
        each = np.floor(np.log10(predicted)) == decade
        assert 0.75 < wrong[each].sum() / predicted[each].sum() < 1.33


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("order", [4, 16, 256, 4096])
@pytest.mark.parametrize("snr_db", [-10, 10, 30])
def test_one_unquantized_user_gets_the_exact_llrs(backend, order, snr_db):
    y = np.random.default_rng(0).normal(size=(37, 2)).astype(np.float32).view(np.complex64)
    link = ob.LinkState([[1]], None, 10 ** (-snr_db / 10), adc_bits=math.inf)
    found = ob.llrs(y, link, order, detector="ep", backend=backend)
    np.testing.assert_allclose(found, exact_llrs(y, link, order), rtol=0.02, atol=0.02)


@pytest.mark.parametrize("backend", BACKENDS)
def test_llrs_are_near_the_exact_posterior_at_low_snr(backend):
    r, link, _ = burst(64, 2, snr_db=-5)
    found = ob.llrs(r, link, detector="ep", backend=backend)
    errors = abs(special.expit(found) - special.expit(exact_llrs(r, link, 16)))
    assert errors.mean() < 0.01 and errors.max() < 0.07


@pytest.mark.parametrize("order", [4, 64, 4096])
@pytest.mark.parametrize("snr_db", [-15, 10, 60])
def test_the_kernel_gives_numpys_llrs_whatever_the_batch(order, snr_db):
    r, link, _ = burst(61, 3, order, snr_db)
    slow, fast = (ob.llrs(r, link, order, detector="ep", backend=x) for x in ("numpy", "numba"))
    assert np.mean(np.isclose(slow, fast, rtol=0.02, atol=0.02)) > 0.97
    # The rest may have stopped one round apart, which moves a settled estimate little.
    np.testing.assert_allclose(fast, slow, rtol=0.1, atol=0.1)
    np.testing.assert_array_equal(ob.llrs(r[:6:-1], link, order, detector="ep"), fast[:6:-1])
