"""ADCs of more bits, from the comparator bank through tags and recordings to the decisions."""

import math
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import through
from support import DATA, command, normal

SIZE = {"num_antennas": 16, "num_users": 2}


def air(unit=1.0):
    """Two frames of 24 pilots and 76 data: y, its tags, and the symbols."""
    rng = np.random.default_rng(0)
    H, sent = unit * normal(rng, 16, 2), rng.choice(ob.qam_points(16), (200, 2))
    sent[:24] = sent[100:124] = ob.default_pilots(24, 2)
    y = (sent @ H.T + unit * normal(rng, 200, 16, variance=0.01)).astype(np.complex64)
    tags = {"frame_len": 100, "num_pilots": 24, "noise_var": 0.01 * unit**2, "csi": H}
    return y, [(row, *tag) for row in (0, 100) for tag in tags.items()], sent


def data_of(items):
    return items[np.arange(len(items)) % 100 >= 24]


@pytest.mark.parametrize("unit", [1, 1e-4])
@pytest.mark.parametrize("bits", [3, 7, math.inf])
def test_samples_are_quantized_recorded_estimated_and_decided(bits, unit):
    y, tags, sent = air(unit)
    r = through(
        ob.prq_comparator_bank(**SIZE, adc_bits=bits, variance=unit**2 / 9), (y, tags), chunk=37
    )
    assert r.tagged("adc_bits") == [(0, bits), (100, bits)]
    step = dict(r.tagged("adc_step")).get(0)
    if bits == 3:
        assert step == pytest.approx(0.586 * unit, rel=0.15)
    np.testing.assert_array_equal(r.items, ob.quantize(y, r.tagged("thresholds")[0][1], bits, step))
    through(ob.recording_sink(num_antennas=16, path="take"), r, outputs=0, chunk=37)
    assert "Infinity" not in Path("take.sigmf-meta").read_text()
    replayed = through(ob.recording_source(path="take"))
    np.testing.assert_array_equal(replayed.items, r.items)
    estimated = through(ob.channel_estimator(**SIZE, channel_power=unit**2), replayed)
    for block in (ob.mimo_detector(**SIZE), ob.mimo_detector(**SIZE, detector="bmmse")):
        np.testing.assert_allclose(
            data_of(through(block, estimated).items), data_of(sent), atol=1e-6
        )
    receiver = ob.uplink_receiver(**SIZE, num_pilots=24, adc_bits=bits, adc_step=step)
    found = through(receiver, replayed)
    np.testing.assert_allclose(found.items, data_of(sent), atol=1e-6)
    assert found.tagged("adc_bits")[0] == (0, bits)
    np.save("sent.npy", sent)
    for flags in ([], ["--sync"], ["--adc-bits", 1]):
        report = command("detect", "take", "--sent", "sent.npy", "--json", *flags).json
        signs = "--adc-bits" in flags
        assert (report["bit_errors"] > 0) == signs
        assert float(report["adc_bits"]) == (1 if signs else bits)


def test_one_bit_is_tagged_only_after_a_change():
    y, tags, _ = air()
    bank, found = ob.prq_comparator_bank(**SIZE), []
    for bits in (1, 2, 1):
        bank.set_adc_bits(bits)
        r = through(bank, (y, tags))
        found.append(({x for _, x in r.tagged("adc_bits")}, r.items.real.max()))
    assert found == [(set(), 1), ({2}, 3), ({1}, 1)]


def test_the_tagger_states_the_adc_of_bare_samples():
    y, tags, _ = air()
    adc = {"adc_bits": 4, "adc_step": 0.3}
    tagged = through(ob.link_tagger(**SIZE, **adc), (ob.quantize(y, **adc), tags))
    estimates = through(ob.linear_equalizer(**SIZE, method="mmse"), tagged).items
    link = ob.LinkState(tagged.tagged("csi")[0][1].reshape(16, 2), None, 0.01, **adc)
    wanted = ob.equalize(tagged.items, link, method="mmse")
    np.testing.assert_allclose(data_of(estimates), data_of(wanted), atol=1e-5)
    for block, words in (
        (ob.bnd_equalizer(**SIZE), "one-bit samples only, and adc_bits is 4"),
        (ob.uplink_receiver(**SIZE, adc_bits=5), "the adc_bits tag is 4 and adc_bits is 5"),
    ):
        with pytest.raises(ob.BlockError, match=words):
            through(block, tagged)


def test_a_recording_that_turns_unquantized_needs_floats_from_the_start():
    y, _, _ = air()
    stream = np.concatenate([ob.quantize(y), y]), [(200, "adc_bits", math.inf)]
    with pytest.raises(ob.BlockError, match=r"give the sink adc_bits=math\.inf"):
        through(ob.recording_sink(num_antennas=16, path="bytes"), stream, outputs=0)
    through(ob.recording_sink(num_antennas=16, path="floats", adc_bits=math.inf), stream, outputs=0)
    np.testing.assert_array_equal(through(ob.recording_source(path="floats")).items, stream[0])


def test_a_recording_of_format_1_1_opens():
    stream = through(ob.recording_source(path=DATA / "recording-1.1"))
    assert stream.tagged("adc_bits") == [(0, math.inf), (2, 2)]
    assert stream.tagged("adc_step") == [(2, 0.5)]
    assert stream.items.ravel().tolist() == [0.25 - 2j, 1.5j, 3 - 1j, -3 + 1j]


@pytest.mark.parametrize("flags", [[], ["--pilots", 16], ["--pilots", 32, "--sync"]])
@pytest.mark.parametrize("bits", [2, "inf"])
def test_run_counts_as_sweep_does(bits, flags):
    system = ("--antennas", 16, "--users", 2, "--snr", 4, "--frames", 8, "--detector", "near-ml")
    given = (*system, "--adc-bits", bits, *flags, "--json")
    ran = command("run", *given).json
    [swept] = command("sweep", *given, "--jobs", 1, "--out", "out").json["points"]
    assert ran["bit_errors"] == swept["bit_errors"] > 0
    assert ran["settings"]["adc_bits"] == swept["adc_bits"] == bits
