import math

import numpy as np
import pytest

import onebitprq as ob

LINK = {"antennas": 24, "users": 2, "fft_len": 32, "cp_len": 4, "carriers": "-12:11", "jobs": 1}


def errors(**settings):
    return [row["bit_errors"] for row in ob.sweep(**LINK | settings).points]


def test_unquantized_qpsk_has_the_textbook_rayleigh_error_rate_at_its_ebn0():
    alone = {"antennas": 1, "users": 1, "order": 4, "adc_bits": math.inf, "taps": 5}
    run = {"ebn0": 5, "frame_len": 72, "frames": 600, "detector": ["zf", "genie"]}
    expected = (1 - math.sqrt(1 / (1 + 10**-0.5))) / 2
    for row in ob.sweep(**LINK | alone | run).points:
        assert row["bits"] == 600 * 2 * 24 * 2
        assert row["ber"] == pytest.approx(expected, rel=0.1)


def test_knowing_more_leaves_fewer_errors():
    run = {"taps": 3, "snr": 5, "frames": 12}
    genie, told, linear = errors(detector=["genie", "ep", "bzf"], **run)
    rows = ob.sweep(**LINK, **run, pilots=36, cases=[{"reestimate": 2}, {}]).points
    assert [row["detector"] for row in rows] == ["ep", "ep"]
    assert 0 < genie < told < min(linear, rows[0]["bit_errors"])
    assert rows[0]["bit_errors"] < rows[1]["bit_errors"]
    assert rows[0]["nmse_db"] < rows[1]["nmse_db"] - 3 < -8


def test_sync_pairs_frames_whose_first_path_is_late():
    channel = np.random.default_rng(0).normal(size=(8, 3, 24, 2, 2)) @ [1, 1j]
    channel[:, :2] = 0
    run = {"order": 4, "snr": 10, "pilots": 144, "idle_len": 20, "frames": 4, "sync": True}
    (row,) = ob.sweep(
        **LINK, **run, channel=channel, channel_axes="dtau", channel_scale="user"
    ).points
    assert (row["missed_frames"], row["false_frames"]) == (0, 0)
    assert row["ber"] < 1e-3


def test_a_folder_resumes_and_grows_by_taps(tmp_path):
    run = {"snr": 0, "pilot_carriers": [14], "pilot_symbols": ["1j"]}
    errors(out=tmp_path, taps=1, frames=2, **run)
    grown = errors(out=tmp_path, taps=[1, 4], frames=3, **run)
    assert grown == errors(taps=[1, 4], frames=3, **run)
    assert grown[0] != grown[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detector": "near-ml"}, "near-ml is defined for narrowband"),
        ({"detector": "ml-bound"}, "use genie"),
        ({"taps": 6}, "6 taps, and a prefix of 4"),
        ({"frame_len": 100}, "no whole number of OFDM symbols"),
        ({"fft_len": None, "cp_len": None, "carriers": None, "detector": "genie"}, "OFDM only"),
    ],
)
def test_what_does_not_fit_is_refused(settings, message):
    with pytest.raises(ob.InputError, match=message):
        errors(snr=0, frames=1, **settings)
