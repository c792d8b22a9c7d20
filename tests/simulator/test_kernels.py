import itertools
import os

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.formats.layout import Layout
from onebitprq.formats.waveform import SYMBOL_RATE
from onebitprq.link.qam import qam_of
from onebitprq.link.quantizer import comparator_kernel, compare_segments
from onebitprq.simulator.settings import ChannelSettings
from onebitprq.simulator.uplink import Frame, Uplink, receive_segments, uplink_kernel
from support import COMMAND, normal, process


def received(uplink, cuts):
    """Each cut is one call, which may span frames."""
    frames, ys, sent = (Frame(uplink, index) for index in itertools.count()), [], []
    frame = next(frames)
    for count in cuts:
        segments, row = [], 0
        while row < count:
            frame = frame if frame.remaining else next(frames)
            stop = min(count, row + frame.remaining)
            segments.append((frame, frame.draw_symbols(stop - row)))
            row = stop
        sent.append(np.concatenate([symbols for _, symbols in segments]))
        ys.append(np.empty((count, uplink.num_antennas), np.complex64))
        receive_segments(segments, ys[-1])
    return np.concatenate(ys), np.concatenate(sent)


@pytest.mark.parametrize("snr_db", [-30, 0, 80])
@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (17, 3), (128, 8), (300, 21)])
def test_the_uplink_is_the_model_with_box_and_mullers_noise(antennas, users, snr_db):
    assert uplink_kernel("numba")
    uplink = Uplink.rayleigh(
        antennas, users, 64, 50, snr_db=snr_db, csi_error_var=0.1, seed=antennas
    )
    y, sent = received(uplink, [150])
    for index, rows in enumerate(np.split(np.arange(150), 3)):
        frame = Frame(uplink, index)
        words = frame.noise_rng.bit_generator.random_raw((50, antennas))
        power = -np.log(((words % 2**32).astype(np.float32) + np.float32(0.5)) / 2.0**32)
        noise = np.sqrt(uplink.noise_var * power) * np.exp(2j * np.pi * (words // 2**32) / 2**32)
        wanted = sent[rows].astype(complex) @ frame.taps[0].T + noise
        rounding = 16 * np.finfo(np.float32).eps * np.sqrt(users + uplink.noise_var)
        np.testing.assert_allclose(y[rows], wanted, rtol=0, atol=rounding)

        twin = np.empty((50, antennas), np.complex64)
        Frame(uplink, index).receive(sent[rows], twin)
        np.testing.assert_allclose(y[rows], twin, rtol=0, atol=rounding)


def test_the_uplink_does_not_depend_on_how_it_is_cut():
    layout = Layout(SYMBOL_RATE, qam_of(16), ob.default_pilots(7, 3), 40)
    uplink = Uplink(19, layout, ChannelSettings(snr_db=5))
    whole, cut = (received(uplink, cuts)[0] for cuts in ([130], [1, 2, 36, 1, 55, 35]))
    np.testing.assert_array_equal(whole, cut)


def test_the_extreme_random_words_give_the_extreme_powers():
    for word, power in ((0, 33 * np.log(2)), (2**64 - 1, 0)):
        frame = Frame(Uplink.rayleigh(1, 1, 16, 100, snr_db=0), 0)
        y = np.empty((1, 1), np.complex64)
        record = frame.noise_rng.bit_generator.state
        record["state"]["state"] = np.array([word, 0, 0, 0], np.uint64)  # SFC64 adds them up
        frame.noise_rng.bit_generator.state = record
        receive_segments([(frame, np.zeros((1, 1), np.complex64))], y)
        assert abs(y.item()) ** 2 == pytest.approx(power, abs=1e-5)


@pytest.mark.parametrize("antennas", [1, 17, 128])
def test_comparators_follow_each_segments_thresholds_and_ties_give_plus_one(antennas):
    assert comparator_kernel("numba")
    rng = np.random.default_rng(antennas)
    y, taus = (normal(rng, rows, antennas).round().astype(np.complex64) for rows in (30, 3))
    y.flags.writeable = False
    r = np.empty_like(y)
    compare_segments(y, list(zip((slice(1), slice(1, 12), slice(12, 30)), taus, strict=True)), r)
    above = y - taus.repeat([1, 11, 18], axis=0)
    wanted = np.where(above.real >= 0, 1, -1) + 1j * np.where(above.imag >= 0, 1, -1)
    np.testing.assert_array_equal(r, wanted)


@pytest.mark.parametrize("value", [np.nan, -np.inf, complex(0, np.inf)])
@pytest.mark.parametrize("place", [(0, 0), (3, 20), (8, 36)])
def test_comparators_refuse_what_is_not_finite(place, value):
    y = np.zeros((9, 37), np.complex64)
    y[place] = value
    with pytest.raises(ob.InputError, match=f"row {place[0]}: y holds"):
        compare_segments(y, [(slice(0, 9), np.zeros(37, np.complex64))], np.empty_like(y))


def test_a_flowgraph_counts_the_same_errors_with_numba_switched_off():
    line = (*COMMAND, "run", "--detector", "bzf+ncd", "--snr", -5, "--frames", 20, "--json")
    on, off = (process(*line, env=os.environ | {"NUMBA_DISABLE_JIT": x}) for x in "01")
    assert on.json["user_bit_errors"] == off.json["user_bit_errors"]
    assert on.json["bit_errors"] > 100
    assert off.err.count("unset NUMBA_DISABLE_JIT") == 1
