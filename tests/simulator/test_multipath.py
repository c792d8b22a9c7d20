import numpy as np
import pytest
import scipy.signal

import onebitprq as ob
from onebitprq.experiments.assembly import grid_of
from onebitprq.experiments.settings import OFDM
from onebitprq.formats.layout import Layout
from onebitprq.formats.ofdm import waveform_of
from onebitprq.formats.pilots import pilots_for
from onebitprq.link.fading import ChannelSet
from onebitprq.link.qam import qam_of
from onebitprq.simulator.settings import ChannelSettings
from onebitprq.simulator.uplink import Frame, Uplink, receive_segments
from onebitprq.streams.keys import checked
from onebitprq.streams.link_tags import grid_in, grid_tags

GRID = ob.Ofdm(16, 4, range(-5, 5), [7], [1j])


def uplink_of(antennas, users, frame_len=20, num_pilots=0, ofdm=GRID, channels=None, **settings):
    pilots = pilots_for(num_pilots, users, None, ofdm)
    layout = Layout(waveform_of(ofdm), qam_of(16), pilots, frame_len)
    return Uplink(antennas, layout, ChannelSettings(**settings), channels)


def received(uplink, most, compiled=True):
    frame, ys, sent = Frame(uplink, 2), [], []
    while frame.remaining:
        sent.append(frame.draw_symbols(frame.next_rows(most)))
        ys.append(np.empty((len(sent[-1]), uplink.num_antennas), np.complex64))
        if compiled:
            receive_segments([(frame, frame.on_air(sent[-1]))], ys[-1])
        else:
            frame.receive(frame.on_air(sent[-1]), ys[-1])
    return np.concatenate(ys), np.concatenate(sent), frame.taps


@pytest.mark.parametrize("compiled", [True, False])
def test_the_channel_is_a_convolution_however_the_frame_is_cut(compiled):
    offsets = [1e-3, -2e-3]
    impaired = {"frequency_offset": offsets, "user_gains_db": [0, -3], "idle_len": 9}
    uplink = uplink_of(3, 2, 80, num_pilots=20, snr_db=150, taps=5, **impaired)
    y, sent, taps = received(uplink, 1000, compiled)
    x = sent * np.exp(2j * np.pi * np.outer(np.arange(len(sent)), offsets))
    for n in range(3):
        wanted = sum(scipy.signal.lfilter(taps[:, n, k], 1, x[:, k]) for k in range(2))
        np.testing.assert_allclose(y[:, n], wanted, atol=1e-5)
    for most in (1, 3, 23):
        np.testing.assert_array_equal(received(uplink, most, compiled)[0], y)
    data = uplink.layout.waveform.demodulate(sent[20:80])
    assert data.shape == (uplink.layout.num_symbols, 2) == (30, 2)
    assert np.abs(data[..., None] - uplink.layout.qam.points).min(axis=-1).max() < 1e-6


@pytest.mark.parametrize(
    ("profile", "powers"),
    [("uniform", [1, 1, 1]), ("exponential", [100, 10, 1]), ([0, 10, -10], [10, 100, 1])],
)
def test_taps_have_the_profiles_powers(profile, powers):
    taps = Frame(uplink_of(4000, 4, taps=3, delay_profile=profile), 0).csi
    measured = np.mean(np.abs(taps) ** 2, axis=(1, 2))
    np.testing.assert_allclose(measured, np.divide(powers, sum(powers)), rtol=0.04)


def test_stored_taps_are_given_unit_power_in_all():
    stored = ChannelSet(np.full((2, 4, 3, 5), 7.0), levelled=False)
    taps = Frame(uplink_of(3, 2, channels=stored), 0).csi
    np.testing.assert_allclose(taps, np.full((4, 3, 2), 0.5))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"taps": 6}, "make cp_len at least 5"),
        ({"taps": 2, "ofdm": None}, "multipath needs OFDM"),
        ({"frame_len": 50}, "no whole number of OFDM symbols"),
        ({"num_pilots": 8}, "the preamble has 8 samples"),
        ({"taps": 3, "delay_profile": [0, -3]}, "one power in dB for each tap"),
        ({"taps": 3, "channels": ChannelSet(np.ones((1, 2, 3, 2)))}, "2 taps of their own"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(ValueError, match=words):
        uplink_of(3, 2, **{"frame_len": 40} | settings)


def test_a_grid_survives_typing_and_tagging():
    typed = {"fft_len": "16", "cp_len": "4", "carriers": ["-5:-1,", "0 1:4"]}
    typed |= {"pilot_carriers": "7", "pilot_symbols": "0 + 1i"}
    assert grid_of({name: OFDM[name].parse(name, text) for name, text in typed.items()}) == GRID
    assert grid_in({key: checked(key, value) for key, value in grid_tags(GRID).items()}) == GRID
