import numpy as np
import pytest

import onebitprq as ob
from onebitprq import diagnostics
from support import BACKENDS, bit_errors, burst, figures_of, normal

PILOTS = ob.default_pilots(20, 4)


def estimated(frame, pilots=PILOTS, **more):
    r, link, _ = frame
    return ob.estimate_channel(r[: len(pilots)], pilots, link.thresholds, link.noise_var, **more)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_estimate_is_the_posterior_mean_by_importance_sampling(backend):
    pilots = ob.default_pilots(4, 1)
    frame = burst(antennas=5, users=1, snr_db=3, vectors=0, pilots=pilots)
    rng = np.random.default_rng(1)
    h = normal(rng, 400_000, 1)
    y = h * pilots.T + normal(rng, 400_000, 4, variance=frame.link.noise_var)
    wanted = [
        h[np.all(ob.quantize(y, [tau] * 4) == seen, axis=1)].mean()
        for tau, seen in zip(frame.link.thresholds, frame.r.T, strict=True)
    ]
    np.testing.assert_allclose(
        estimated(frame, pilots, backend=backend).csi[:, 0], wanted, atol=0.05
    )


def test_twenty_pilots_serve_16_qam():
    error = power = errors = 0
    for seed in range(300):
        frame = burst(128, 4, variance=0.565, vectors=100, seed=seed, pilots=PILOTS)
        link = estimated(frame)
        error += np.sum(abs(link.csi - frame.link.csi) ** 2)
        power += np.sum(abs(frame.link.csi) ** 2)
        errors += bit_errors(ob.detect(frame.r[20:], link, 16, "near-ml"), frame.sent[20:], 16)
    assert 10 * np.log10(error / power) <= -10
    assert errors / (300 * 100 * 16) <= 4e-4


def test_the_kernel_gives_numpys_estimate():
    frame = burst(37, 4, vectors=0, pilots=PILOTS)
    slow, fast = (estimated(frame, backend=name) for name in ("numpy", "numba"))
    np.testing.assert_allclose(fast.csi, slow.csi, atol=1e-3)
    assert fast.csi_error_var == pytest.approx(slow.csi_error_var, rel=1e-3)


def test_estimating_again_with_the_data_gains_ten_decibels():
    frame = burst(128, 4, vectors=400, pilots=PILOTS)
    first, second = estimated(frame), estimated(frame, data=frame.r[20:])
    before, after = (np.sum(abs(each.csi - frame.link.csi) ** 2) for each in (first, second))
    assert after < before / 10


def test_any_amplitude_unit_will_do_and_a_wrong_one_draws_a_warning():
    frame = burst(128, 4, vectors=0, pilots=PILOTS)
    in_volts = (frame.r, PILOTS, frame.link.thresholds * 1e-3, frame.link.noise_var * 1e-6)
    scaled = ob.estimate_channel(*in_volts, channel_power=1e-6)
    np.testing.assert_allclose(scaled.csi * 1e3, estimated(frame).csi, atol=1e-3)
    found = figures_of(diagnostics.PoorChannelEstimate, lambda: ob.estimate_channel(*in_volts))
    assert 1e-7 <= found[0]["channel_power"] < 1e-5


def test_wrong_pilots_draw_a_warning():
    frame = burst(128, 4, variance=0, vectors=20)
    assert {} in figures_of(diagnostics.PoorChannelEstimate, lambda: estimated(frame))


@pytest.mark.parametrize(
    ("pilots", "noise_var", "message"),
    [
        (PILOTS[:5], 1, "pilots .5, 4"),
        (PILOTS * [1, 0, 1, 1], 1, "user 1 are all 0"),
        (PILOTS, None, "noise_var is None"),
    ],
)
def test_bad_input_is_refused(pilots, noise_var, message):
    with pytest.raises(ob.InputError, match=message):
        ob.estimate_channel(burst(vectors=20).r, pilots, noise_var=noise_var)


@pytest.mark.parametrize(("bits", "step"), [(1, None), (3, 0.5), (np.inf, None)])
def test_both_backends_estimate_the_same_taps_behind_any_adc(bits, step):
    rng, grid = np.random.default_rng(0), ob.Ofdm(64, 8)
    pilots, h = ob.default_pilots(288, 2, grid), normal(rng, 16, 2)
    r = ob.quantize(pilots @ h.T + normal(rng, 288, 16, variance=0.3), None, bits, step)
    link = {"ofdm": grid, "adc_bits": bits, "adc_step": step}
    plain, compiled = (
        ob.estimate_channel(r, pilots, None, 0.3, **link, backend=x).csi for x in BACKENDS
    )
    np.testing.assert_allclose(compiled, plain, atol=0.01)
    assert np.mean(abs(plain[0] - h) ** 2) < 0.1
