from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import onebitprq as ob
from onebitprq.link.random import Purpose, fill_with_noise, stream
from onebitprq.link.thresholds import ThresholdPlan


def test_noise_is_white_and_gaussian_into_its_tails():
    noise = np.empty((4000, 1000), np.complex64)
    fill_with_noise(stream(0, Purpose.CHANNEL_AND_NOISE, 0), noise, 2.0)
    parts = noise.view(np.float32).ravel().astype(float)
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 37), np.inf]
    expected = len(parts) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(parts, edges)[0], expected).pvalue > 1e-3
    for values in (parts, parts**2):
        for lag in (1, 2, 2000):
            assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 4 / len(values) ** 0.5


def test_the_extreme_random_words_give_finite_noise():
    words, noise = np.array([0, 2**64 - 1], np.uint64), np.empty(2, np.complex64)
    rng = SimpleNamespace(bit_generator=SimpleNamespace(random_raw=lambda shape: words))
    fill_with_noise(rng, noise, 1.0)
    np.testing.assert_allclose(abs(noise) ** 2, [33 * np.log(2), 0], atol=1e-5)


@pytest.mark.parametrize(
    ("antennas", "users", "noise_var", "variance"),
    [(400, 1, 0.5, 1.5), (128, 8, 0.001, 0.399), (100, 4, 0.6, 0)],
)
def test_thresholds_follow_the_papers_rule_exactly(antennas, users, noise_var, variance):
    tau = ThresholdPlan(antennas, users).draw(0, noise_var)
    assert np.mean(abs(tau) ** 2) == pytest.approx(variance, rel=1e-5)


def test_the_threshold_rule_is_the_papers():
    threshold_snr_db = 5 * np.log10(100 * 4 / 128)
    assert ob.prq_variance(128, 4, 0.001) == pytest.approx(10 ** (-threshold_snr_db / 10) - 0.001)
    assert ob.prq_variance(128, 4, 1.0) == 0


def test_thresholds_change_only_with_redraw():
    fixed, redrawn = ThresholdPlan(64, 2), ThresholdPlan(64, 2, redraw=True)
    assert np.all(fixed.draw(0, 0.01) == fixed.draw(5, 0.01))
    assert np.all(redrawn.draw(0, 0.01) != redrawn.draw(5, 0.01))


def test_threshold_errors_have_their_variance_and_outlast_a_redraw():
    plan = ThresholdPlan(8000, 1, redraw=True, error_var=0.09)
    errors = [plan.with_errors(tau) - tau for tau in (plan.draw(0, 0.1), plan.draw(1, 0.1))]
    np.testing.assert_allclose(*errors, atol=1e-5)
    assert np.var(errors[0]) == pytest.approx(0.09, rel=0.05)


def test_a_sample_on_its_threshold_gives_plus_one():
    r = ob.quantize([[0.5 - 1j, -0.0, 0.4999]], [0.5 - 1j, 0, 0.5 + 1e-9j])
    assert r.tolist() == [[1 + 1j, 1 + 1j, -1 - 1j]]


def test_default_pilots_are_orthogonal_with_equal_power():
    pilots = ob.default_pilots(20, 4)
    np.testing.assert_allclose(pilots.conj().T @ pilots, 20 * np.eye(4), atol=1e-3)
    np.testing.assert_allclose(np.sum(abs(pilots) ** 2, axis=1), 4, rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], None, 1), "csi has shape"),
        (([[np.nan]], None, 1), "csi holds .*nan"),
        (([[1], [1]], [0, 0, 0], 1), "2 values, one for each antenna"),
        (([[1]], None, 0), "noise_var is 0"),
        (([[1]], None, 1, -1), "csi_error_var is -1"),
        (([["a"]], None, 1), "array of numbers"),
    ],
)
def test_a_bad_link_is_refused(arguments, message):
    with pytest.raises(ob.InputError, match=message):
        ob.LinkState(*arguments)
