import numpy as np
import pytest
from scipy import special

import onebitprq as ob
from support import (
    BACKENDS,
    all_vectors,
    bit_errors,
    bits_of,
    burst,
    bursts,
    exact_llrs,
    log_likelihoods,
    python,
)


@pytest.mark.parametrize(("order", "users", "snr_db"), [(16, 2, 10), (4, 4, 0), (64, 1, 20)])
def test_ml_is_brute_force(order, users, snr_db):
    r, link, _ = burst(16, users, order, snr_db)
    candidates = all_vectors(order, users)
    wanted = candidates[log_likelihoods(r, link, candidates).argmax(axis=1)]
    np.testing.assert_allclose(ob.detect(r, link, order, "ml"), wanted)


@pytest.mark.parametrize("detector", ["ml", "near-ml"])
def test_of_candidates_that_break_no_sign_the_safest_wins(detector):
    link = ob.LinkState([[1]], [0], 1e-8)
    corner = ob.qam_points(16).real.max() * (1 - 1j)
    assert ob.detect([[1 - 1j]], link, 16, detector)[0, 0] == pytest.approx(corner)


def test_ml_refuses_a_large_search():
    r, link, _ = burst(users=8)
    with pytest.raises(ob.InputError, match=r"16\^8 vectors.*use near-ml"):
        ob.detect(r, link, 16, "ml")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("snr_db", "variance"), [(0, 0), (30, 0), (30, 0.3)])
def test_near_ml_is_within_five_percent_of_ml(backend, snr_db, variance):
    r, links, sent = bursts(20, antennas=16, users=3, snr_db=snr_db, variance=variance)
    exact = bit_errors(ob.detect(r, links, 16, "ml"), sent, 16)
    assert exact > 200
    assert bit_errors(ob.detect(r, links, 16, "near-ml", backend=backend), sent, 16) <= 1.05 * exact


def test_near_ml_is_near_the_bound_and_far_ahead_of_the_paper():
    r, links, sent = bursts(1000, antennas=128, users=8, order=64, vectors=12)
    near, paper = (bit_errors(ob.detect(r, links, 64, x), sent, 64) for x in ("near-ml", "bnd+ncd"))
    bound = bit_errors(ob.ml_bound(r, links, sent, 64), sent, 64)
    assert 150 < bound <= near <= 1.2 * bound
    assert paper > 10 * near


def test_the_bound_keeps_only_vectors_on_which_ml_errs():
    r, links, sent = bursts(10, antennas=16, users=3)
    bound = ob.ml_bound(r, links, sent, list_width=1)
    narrow, exact = ob.detect(r, links, 16, "near-ml", list_width=1), ob.detect(r, links, 16, "ml")
    bound, narrow, exact = (np.any(abs(x - sent) > 1e-6, axis=-1) for x in (bound, narrow, exact))
    assert 0 < bound.sum() < narrow.sum()
    assert exact[bound].all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_llrs_match_the_exact_posterior(backend):
    r, link, _ = burst(16, 2, snr_db=3)
    found, exact = ob.llrs(r, link, list_width=256, backend=backend), exact_llrs(r, link, 16)
    np.testing.assert_allclose(found.clip(-10, 10), exact.clip(-10, 10), atol=0.05)
    # Further out a bit's rivals leave the list, and the Gaussian stands in for them.
    np.testing.assert_allclose(found, exact, rtol=0.3, atol=0.05)


@pytest.mark.parametrize(
    ("antennas", "users", "order", "snr_db", "frames"),
    [(64, 8, 16, 0, 150), (128, 8, 64, 30, 1500), (64, 4, 256, 10, 200), (32, 8, 64, 30, 50)],
)
def test_llrs_are_calibrated(antennas, users, order, snr_db, frames):
    r, links, sent = bursts(frames, antennas=antennas, users=users, order=order, snr_db=snr_db)
    llrs = ob.llrs(r, links, order)
    wrong, predicted = (llrs > 0) != bits_of(sent, order), special.expit(-abs(llrs))
    decades = np.floor(np.log10(predicted))
    full = [decades == each for each in np.unique(decades) if wrong[decades == each].sum() >= 100]
    assert len(full) >= 2
    assert all(0.5 < wrong[each].sum() / predicted[each].sum() < 2 for each in full)


@pytest.mark.parametrize(("order", "snr_db"), [(16, 0), (256, 10), (64, 30)])
def test_the_kernel_gives_numpys_llrs(order, snr_db):
    r, link, _ = burst(61, 3, order, snr_db)
    slow, fast = (ob.llrs(r, link, order, backend=name) for name in ("numpy", "numba"))
    assert np.mean(abs(slow - fast) < 0.02) > 0.99
    # The rest have lists that end in another candidate, whose weight is small.
    np.testing.assert_allclose(special.expit(fast), special.expit(slow), atol=0.01)


def test_csi_error_counts_as_noise():
    r, link, _ = burst(snr_db=10)
    inexact = ob.LinkState(link.csi, link.thresholds, 0.1, csi_error_var=0.05)
    noisier = ob.LinkState(link.csi, link.thresholds, 0.1 + 2 * 0.05)
    np.testing.assert_allclose(ob.llrs(r, inexact), ob.llrs(r, noisier), atol=1e-3)
    assert abs(ob.llrs(r, inexact)).mean() < abs(ob.llrs(r, link)).mean()


def test_thirty_two_users_run_in_bounded_memory():
    done = python(
        "import re, onebitprq as ob\n"
        "ber = ob.sweep(antennas=256, users=32, snr=30, detector='near-ml', frames=5, jobs=1)\n"
        "status = open('/proc/self/status').read()\n"
        "print(ber.points[0]['ber'], re.search(r'VmHWM:\\s*(\\d+)', status)[1])"
    )
    ber, kilobytes = map(float, done.out.split())
    assert ber < 1e-3
    assert kilobytes < 500_000
