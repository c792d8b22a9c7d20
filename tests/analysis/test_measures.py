import itertools
import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial import distance

import onebitprq as ob
from onebitprq.analysis.display import interval_text
from onebitprq.analysis.errors import ErrorCounter
from onebitprq.analysis.interval import FrameSums, ber_interval
from onebitprq.link.realform import to_complex, to_real
from support import all_vectors, burst, log_likelihoods


@pytest.mark.parametrize(("antennas", "users", "order"), [(2, 1, 16), (3, 2, 4)])
def test_mutual_information_is_the_direct_sum(antennas, users, order):
    link = burst(antennas, users, snr_db=6).link
    outputs = to_complex(np.array(list(itertools.product([-1, 1], repeat=2 * antennas))))
    given_x = np.exp(log_likelihoods(outputs, link, all_vectors(order, users)))
    direct = np.sum(given_x * np.log2(given_x / given_x.mean(axis=1, keepdims=True))) / order**users
    assert ob.mutual_information(link, order) == pytest.approx(direct)


def test_the_information_of_two_bits_is_a_direct_sum():
    link = ob.LinkState([[1]], [0.1 + 0.1j], 0.2, adc_bits=2, adc_step=0.6)
    levels = np.unique(ob.qam_points(16).real.round(9))[:, None]
    edges = np.array([-np.inf, -0.5, 0.1, 0.7, np.inf])
    chances = np.diff(stats.norm.cdf(edges, levels, 0.1**0.5))
    nats = special.entr(chances.mean(axis=0)).sum() - special.entr(chances).sum() / 4
    assert ob.mutual_information(link) == pytest.approx(2 * nats / math.log(2), rel=1e-5)
    with pytest.raises(ob.InputError, match="adc_bits is inf"):
        ob.mutual_information(ob.LinkState([[1]], None, 1, adc_bits=math.inf))


@pytest.mark.parametrize(("users", "order"), [(1, 16), (2, 4), (3, 16)])
def test_minimum_distance_is_scipys(users, order):
    link = burst(96, users).link
    words = to_real(ob.quantize(all_vectors(order, users) @ link.csi.T, link.thresholds))
    wanted = round(distance.pdist(words, "hamming").min() * 192)
    assert ob.min_hamming_distance(link.csi, link.thresholds, order) == wanted > 0


def test_sums_that_would_never_end_are_refused():
    link = burst(64, 8).link
    with pytest.raises(ob.InputError, match="smaller system"):
        ob.mutual_information(link)
    with pytest.raises(ob.InputError, match="fewer users"):
        ob.min_hamming_distance(link.csi)


def test_with_independent_errors_the_interval_is_nearly_binomial():
    errors = np.random.default_rng(0).binomial(1000, 1e-3, 2000).tolist()
    exact = stats.binomtest(sum(errors), 2_000_000).proportion_ci()
    found = ber_interval(FrameSums.of_equal_frames(errors, 1000), 10)
    np.testing.assert_allclose(found, exact, rtol=0.01)


def test_no_errors_give_a_bound_and_one_unit_says_nothing():
    low, high = ber_interval(FrameSums.of_equal_frames([0] * 1000, 160), 16)
    assert (low, high) == (0, pytest.approx(3 / 1000 / 16, rel=0.01))
    assert ber_interval(FrameSums.of_equal_frames([5], 160), 16) == (0, 1)


def test_an_error_never_lowers_the_upper_limit():
    runs = ([1] * errors + [0] * (200 - errors) for errors in range(200))
    limits = [ber_interval(FrameSums.of_equal_frames(run, 200), 8)[1] for run in runs]
    assert limits == sorted(limits)


def test_the_interval_covers_the_ber_when_a_few_errors_hide_rare_bad_frames():
    rng = np.random.default_rng(0)
    runs = rng.poisson(0.005, (300, 200)) + 25 * (rng.random((300, 200)) < 0.005)
    limits = [ber_interval(FrameSums.of_equal_frames(run, 200), 8)[1] for run in runs.tolist()]
    assert np.mean(np.array(limits) >= 26 * 0.005 / 200) >= 0.95


def test_a_printed_interval_holds_the_exact_one():
    assert interval_text(0.16449, 0.16451) == "1.64e-01 to 1.65e-01"
    assert interval_text(0, 0.3) == "0.00e+00 to 3.00e-01"
    assert interval_text(9.999e-4, 9.9991e-4) == "9.99e-04 to 1.00e-03"


def test_the_interval_covers_the_ber_when_errors_cluster():
    repeats = [{"seed": seed} for seed in range(200)]
    rows = ob.sweep(cases=repeats, snr=30, quantizer="ztq", frame_len=50, frames=40).points
    truth = np.mean([row["ber"] for row in rows])
    assert np.var([row["bit_errors"] for row in rows]) > 3 * truth * rows[0]["bits"]
    assert np.mean([row["ber_low"] <= truth <= row["ber_high"] for row in rows]) >= 0.9


@pytest.mark.parametrize(("users", "bits_per_symbol"), [(3, 4), (2, 2)])
def test_only_counts_of_one_system_are_merged(users, bits_per_symbol):
    def count(users, bits_per_symbol):
        counter = ErrorCounter(users, bits_per_symbol)
        counter.add(np.ones((5, users), np.uint8), [(0, 5)])
        return counter.count()

    both = count(2, 4).merged(count(2, 4))
    assert (both.user_ber, both.ser, both.frames) == ((0.25, 0.25), 1, 2)
    with pytest.raises(ob.InputError, match="same users and modulation"):
        count(2, 4).merged(count(users, bits_per_symbol))
