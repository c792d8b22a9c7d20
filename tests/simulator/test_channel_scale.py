"""How a channel set is levelled."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import onebitprq as ob
from companion import compiled
from onebitprq.diagnostics import LevelledChannels
from onebitprq.files.channel_sets import load_channels
from support import DATA, command, diversity_ber, normal

DRAWS = normal(np.random.default_rng(0), 20_000, 4)
LINK = {"antennas": 4, "users": 1, "order": 4, "snr": 5, "adc_bits": "inf", "detector": "zf"}
SWEEP = LINK | {"channel": DRAWS, "frames": 40, "jobs": 1}
FLAGS = [word for name, value in LINK.items() for word in (f"--{name.replace('_', '-')}", value)]


def test_a_set_keeps_its_fading_and_the_default_removes_it():
    branches, snr_per_bit = 4, 10**0.5 / 2
    fading = diversity_ber(branches, snr_per_bit)
    steady = stats.norm.sf(math.sqrt(2 * branches * snr_per_bit))
    np.save("h.npy", 1e-4 * DRAWS)
    cases = [{"channel_scale": "set", "frames": 10_000}, {"channel_scale": "user", "frames": 3000}]
    kept, levelled = ob.sweep(SWEEP, channel="h.npy", cases=cases).points
    assert kept["ber"] == pytest.approx(fading, rel=0.1)
    assert levelled["ber"] == pytest.approx(steady, rel=0.25)


def test_a_set_of_impulse_responses_is_scaled_by_one_factor():
    taps = normal(np.random.default_rng(1), 7, 3, 16, 2) * [1, 0.1]
    found = load_channels(taps, 16, 2, axes="dtau", ofdm=ob.Ofdm(32, 8), channel_scale="set")
    np.testing.assert_allclose(found.draws, taps / np.sqrt(3 * np.mean(abs(taps) ** 2)), rtol=1e-5)


@pytest.mark.filterwarnings("error::onebitprq.diagnostics.LevelledChannels")
@pytest.mark.parametrize(("scale", "switch"), [("user", True), ("frame", False)])
def test_power_control_is_two_of_the_scales(scale, switch):
    rows = ob.sweep(SWEEP, power_control=switch, out="out").points
    assert ob.sweep(SWEEP, channel_scale=scale).points == rows
    with pytest.raises(ob.InputError, match="other settings"):
        ob.sweep(SWEEP, channel_scale="set", out="out")


def test_the_default_says_what_it_levelled_even_for_one_user():
    with pytest.warns(LevelledChannels, match="--channel-scale set"):
        rows = ob.sweep(SWEEP).points
    assert rows == ob.sweep(SWEEP, channel_scale="user").points
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        load_channels(DRAWS / abs(DRAWS), 4, 1)  # nothing to level


def test_run_and_sweep_agree():
    np.save("h.npy", DRAWS)
    flags = (*FLAGS, "--channel", "h.npy", "--channel-scale", "set", "--frames", 100, "--json")
    swept = command("sweep", *flags, "--jobs", 1).json["bit_errors"]
    assert command("run", *flags).json["bit_errors"] == swept > 30


def test_scales_are_told_apart_by_one_name():
    results = ob.sweep(SWEEP, cases=[{"channel_scale": x} for x in ("user", "frame", "set")])
    assert repr(results).split()[:2] == ["channel_scale", "errors"]


def test_it_is_refused_beside_power_control():
    for name in ("run", "sweep"):
        command(name, "--channel-scale", "set", "--no-power-control").assert_refused("both given")
    for block in (ob.rayleigh_source, ob.mimo_channel):
        with pytest.raises(ob.InputError, match="both given"):
            block(channel_scale="user", power_control=True)


def test_companion_passes_the_scale_on():
    flowgraph = yaml.safe_load((DATA / "saved_flowgraph.grc").read_text())
    (source,) = (x for x in flowgraph["blocks"] if x["id"] == "onebitprq_rayleigh_source")
    source["parameters"] |= {"channel": "h.npy", "channel_scale": '"set"'}
    Path("saved_flowgraph.grc").write_text(yaml.safe_dump(flowgraph))
    assert 'channel_scale="set"' in compiled("saved_flowgraph.grc").read_text()
