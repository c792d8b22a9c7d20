import numpy as np
import pytest

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.formats.frame_format import layout_in
from onebitprq.formats.pulses import root_raised_cosine
from onebitprq.simulator.settings import ChannelSettings
from onebitprq.simulator.uplink import Frame, Uplink
from support import command
from sweeping import flags_of

LINK = {"antennas": 24, "users": 2, "order": 4, "snr": 10, "frames": 3}


def point(**settings):
    (row,) = ob.sweep(LINK, jobs=1, **settings).points
    return row


def test_a_user_is_late_by_exactly_its_delay():
    layout = layout_in(ob.FrameFormat(2, 30, 4, pilots=8, samples_per_symbol=2))
    frame = Frame(Uplink(4, layout, ChannelSettings(), user_delays=[0.125, 1.75]), 0)
    sent = np.concatenate([frame.draw_symbols(layout.frame_len), frame.draw_symbols(4)])
    assert not frame.remaining
    symbols = np.concatenate([layout.pilot_symbols, frame.latest_data])
    fine = 2 * root_raised_cosine(8, 0.35, layout.waveform.tail)
    for user, eighths in enumerate([1, 14]):
        wave = np.convolve(np.kron(symbols[:, user], np.arange(8) == 0), fine)
        np.testing.assert_allclose(
            sent[:, user], np.pad(wave, (eighths, 32))[::4][: len(sent)], atol=0.01
        )


@pytest.mark.parametrize(
    "settings",
    [
        {"user_delays": [0.9, 2.9], "pilots": 48},
        {"user_delays": 2, "taps": 3, "idle_len": 30, "frequency_offset": [0.04, 0.0401]},
        {"pilots": 48, "frequency_offset": [0.02, 0.02], "max_frequency_offset": 0.025},
    ],
)
def test_pulses_are_found_and_decoded(settings):
    row = point(samples_per_symbol=2, code_rate=0.5, **settings)
    assert row["sync"] and row["preamble"] == ("pilots" not in settings)
    assert row["frame_len"] == row["pilots"] + 100
    assert (row["missed_frames"], row["false_frames"], row["block_errors"]) == (0, 0, 0)
    samples = 2 * (row["frame_len"] - 1) + 33
    assert row["throughput"] == pytest.approx(row["bits"] / 3 / samples)


def test_each_pulse_shape_of_a_sweep_has_its_own_default_detector():
    rows = ob.sweep(LINK, samples_per_symbol=[1, 2], pilots=48, jobs=1).points
    assert [row["detector"] for row in rows] == ["near-ml", "ep"]
    assert rows[0] == point(sync=True, pilots=48)


def test_the_thresholds_follow_a_samples_power():
    expected = ob.prq_variance(24, 2, 0.01, power=1 / 4)
    assert point(samples_per_symbol=4, snr=20, frames=1)["variance_used"] == pytest.approx(expected)


def test_run_counts_as_a_sweep_does_and_the_results_open():
    settings = {"samples_per_symbol": 2, "rolloff": 0.5, "user_delays": 1, "snr": -3}
    row = point(**settings, out="study")
    report = command("run", "--json", *flags_of(LINK | settings)).json
    assert report["bit_errors"] == row["bit_errors"] > 0
    assert ob.load_results("study").points == [row]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sync": False}, "only sync's receiver takes pulses"),
        ({"user_delays": [0, 2.5]}, "within 2 symbols"),
        ({"user_delays": 3}, "user_delays"),
        ({"taps": 4}, "taps"),
        ({"fft_len": 64}, "OFDM has no pulses"),
        ({"preamble": True, "pilots": 20}, "the preamble has 96"),
    ],
)
def test_impossible_pulses_are_refused(settings, message):
    with pytest.raises(ob.InputError, match=message):
        point(samples_per_symbol=2, **settings)


@pytest.mark.parametrize("name", ["rolloff", "user_delays", "max_frequency_offset"])
def test_a_setting_that_changes_nothing_is_named(name):
    with pytest.warns(diagnostics.UnusedSetting, match=name):
        point(**{name: 0.2})
