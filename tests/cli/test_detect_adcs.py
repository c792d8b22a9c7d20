"""Captures of more bits, and quantizing them as they are read."""

import math

import numpy as np
import pytest

import onebitprq as ob
from array_files import warned
from onebitprq.diagnostics import PoorChannelEstimate
from support import command, normal


def capture(bits=math.inf, step=None, unit=1.0, **more):
    rng = np.random.default_rng(0)
    H, sent = unit * normal(rng, 24, 2), rng.choice(ob.qam_points(16), (600, 2))
    y = sent @ H.T + unit * normal(rng, 600, 24, variance=0.3)
    np.savez(
        "c.npz",
        r=ob.quantize(y, None, bits, step if bits < np.inf else None),
        H=H,
        x=sent,
        tau=0,
        **more,
    )
    return y.astype(np.complex64), H


def detected(*flags):
    output = "--out", "o.npy", "--write", "symbols"
    report = command("detect", "c.npz", "--json", *output, *flags).json
    return np.load("o.npy"), report


@pytest.mark.parametrize("bits", [1, 3, math.inf])
def test_a_full_resolution_capture_is_quantized_when_asked(bits):
    y, H = capture(unit=500, noise_var=0.3 * 500**2)
    assert "give --adc-bits" in command("detect", "c.npz").err
    symbols, report = detected("--adc-bits", bits)
    step = report.get("adc_step")
    assert step == (pytest.approx(0.586 * y.real.std(), rel=0.03) if bits == 3 else None)
    link = ob.LinkState(H, None, 0.3 * 500**2, 0, bits, step)
    wanted = ob.detect(ob.quantize(y, None, bits, step), link, detector="near-ml")
    np.testing.assert_allclose(symbols, wanted, atol=1e-6)


@pytest.mark.parametrize(("bits", "step"), [(2, 1.0), (5, 0.2), (math.inf, 1.0)])
def test_a_capture_states_its_adc_and_its_noise_is_estimated(bits, step):
    capture(bits, step, adc_bits=float(bits), adc_step=step)
    stated, report = detected()
    assert report["estimated_noise_var"] == pytest.approx(0.3, rel=0.08)
    capture(bits, step)
    flagged, _ = detected("--adc-bits", bits, *["--adc-step", step] * (bits < 8))
    np.testing.assert_array_equal(stated, flagged)


@pytest.mark.parametrize(
    ("variables", "flags", "words"),
    [
        ({"adc_bits": 3}, [], "does not say the ADC's step"),
        ({"adc_bits": 3}, ["--adc-bits", 2], "--adc-bits is 2 and c.npz says 3"),
        ({}, ["--adc-bits", 2], "odd numbers up to 7"),
        ({}, ["--adc-step", 1], "--adc-step is for 2 to 7 bits"),
        ({}, ["--adc-bits", 8], "use 1 to 7, or inf"),
        ({"adc_bits": 3, "adc_step": 0.5}, ["--detector", "bnd"], "bnd is defined for one-bit"),
    ],
)
def test_doubts_about_the_adc_are_refused(variables, flags, words):
    capture(3, 0.5, **variables)
    outcome = command("detect", "c.npz", *flags)
    assert outcome.status == 2
    assert words in outcome.err


def test_a_wrong_channel_power_is_noticed():
    rng, pilots = np.random.default_rng(0), ob.default_pilots(16, 2)
    sent = np.concatenate([pilots, rng.choice(ob.qam_points(4), (20, 2))])
    np.savez("c.npz", r=300 * sent @ normal(rng, 2, 24), pilots=16, n0=1, order=4, tau=0)
    flags = "--adc-bits", "inf", "--antennas", 24, "--users", 2
    suggested = warned(PoorChannelEstimate, "c.npz", *flags)[0]["channel_power"]
    assert 300**2 / 2 < suggested < 2 * 300**2
