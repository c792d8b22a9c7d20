import math

import numpy as np
import pytest
from scipy import optimize

import onebitprq as ob
from onebitprq.link.adc import Adc
from support import log_probability


@pytest.mark.parametrize("bits", [1, 2, 3, 7])
def test_a_sample_names_its_interval_and_an_edge_belongs_to_the_upper(bits):
    edges = (np.arange(2**bits - 1) - (2 ** (bits - 1) - 1)) * 0.25
    y = np.concatenate([np.random.default_rng(0).normal(0, 2**bits / 8, 500), edges])
    r = ob.quantize((y + 0.5 - 1j * y)[:, None], [0.5], bits, 0.25 if bits > 1 else None)[:, 0]
    np.testing.assert_array_equal(r.real, 2 * np.digitize(y, edges) + 1 - 2**bits)
    np.testing.assert_array_equal(r.imag, 2 * np.digitize(-y, edges) + 1 - 2**bits)


def test_unquantized_samples_are_the_differences():
    assert ob.quantize([[1.5 - 2j]], [0.25j], math.inf).tolist() == [[1.5 - 2.25j]]


@pytest.mark.parametrize(("bits", "step"), [(1, 1), (2, 1), (3, 0.25), (3, 6), (7, 0.05)])
def test_the_likelihood_and_its_derivatives_are_the_intervals(bits, step):
    rng, adc, h = np.random.default_rng(0), Adc.checked(bits, step), 1e-3
    r = 2.0 * rng.integers(2**bits, size=(400, 1)) + 1 - 2**bits
    offsets = r * step / 2 + rng.normal(0, 3, r.shape)
    before, at, after = (log_probability(r, offsets + d, 1, bits, step) for d in (-h, 0, h))
    slope, curvature = adc.derivatives(r, offsets, 1)
    np.testing.assert_allclose(slope, (after - before) / (2 * h), atol=1e-4)
    np.testing.assert_allclose(curvature, (2 * at - after - before) / h**2, atol=1e-4)
    change = np.exp(adc.log_cost(r, offsets + h, 1)) - np.exp(adc.log_cost(r, offsets, 1))
    np.testing.assert_allclose(change, (at - after)[:, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("bits", "step", "message"),
    [
        (8, 1, "adc_bits is 8"),
        (1.5, 1, "math.inf"),
        (2, None, "adc_step is missing"),
        (2, 0, "is 0"),
    ],
)
def test_a_bad_adc_is_refused(bits, step, message):
    with pytest.raises(ob.InputError, match=message):
        ob.LinkState([[1]], None, 1, adc_bits=bits, adc_step=step)


@pytest.mark.parametrize("bits", range(2, 8))
def test_the_default_step_distorts_a_gaussian_least(bits):
    y = np.linspace(-8, 8, 400_001)

    def distortion(step):
        r = ob.quantize(y[:, None], adc_bits=bits, adc_step=step).real.ravel()
        return (r * step / 2 - y) ** 2 @ np.exp(-(y**2) / 2)

    best = optimize.minimize_scalar(distortion, bounds=(0.02, 1.5), method="bounded").x
    assert Adc.for_power(bits, None, 2.0).width == pytest.approx(best, rel=2e-3)
