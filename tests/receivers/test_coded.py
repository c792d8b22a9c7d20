"""Detector and decoder in turn, from a frame format's own samples to checked payloads."""

import hashlib
import warnings

import numpy as np
import pytest

import onebitprq as ob
from air import gaussian, through
from onebitprq import diagnostics
from onebitprq.formats.frame_format import layout_in

pytestmark = pytest.mark.filterwarnings("error")
GRID = ob.Ofdm(64, 8, range(-24, 24))


def sent_through(form, antennas, snr_db, frames=3, taps=1, spoil=lambda x: x):
    rng = np.random.default_rng(0)
    payloads = rng.integers(2, size=(frames, form.num_users, form.payload_bits))
    x = np.pad(spoil(form.modulate(payloads)), ((0, 0), (40, 10), (0, 0)))
    shape = taps, antennas, form.num_users
    y = np.concatenate([through(gaussian(rng, *shape, variance=1 / taps), each) for each in x])
    return payloads, ob.quantize(y + gaussian(rng, *y.shape, variance=10 ** (-snr_db / 10)))


@pytest.mark.parametrize(
    ("form", "antennas", "taps"),
    [
        (ob.FrameFormat(4, 16 * 72, 64, ofdm=GRID, code_rate=0.5), 16, 4),
        (ob.FrameFormat(4, 600, 16, code_rate=0.65), 16, 1),
    ],
    ids=["OFDM", "narrowband"],
)
def test_further_passes_save_blocks_and_none_is_wrongly_called_good(form, antennas, taps):
    payloads, r = sent_through(form, antennas, 10, frames=6, taps=taps)
    once, often = (ob.receive(r, frame_format=form, turbo_rounds=x) for x in (0, 6))
    for found in (once, often):
        np.testing.assert_array_equal(found.payloads[found.crc_ok], payloads[found.crc_ok])
    assert np.sum(~often.crc_ok) < np.sum(~once.crc_ok) / 2


def test_a_frequency_is_found_where_only_the_code_makes_the_symbols_usable():
    """The pilots alone leave a user's last symbols turned by up to a radian."""
    form = ob.FrameFormat(4, 600, 16, code_rate=0.65)
    found = ob.receive(sent_through(form, 16, 10, frames=12)[1], frame_format=form)
    assert found.crc_ok.mean() > 0.93


@pytest.mark.parametrize(
    ("waveform", "taps", "snrs_db"),
    [
        ({"frame_len": 24 * 72, "ofdm": GRID}, 4, (20, 5, 20)),
        ({"frame_len": 800, "samples_per_symbol": 2}, 1, (10, 2, 15)),
    ],
    ids=["OFDM", "pulses"],
)
def test_frames_that_pass_at_once_report_their_starts_and_the_snr_as_it_changes(
    waveform, taps, snrs_db
):
    """Their pilots alone would put it up to 9 dB off. N0 is held while they agree within 4 dB."""
    form = ob.FrameFormat(2, order=4, code_rate=0.5, **waveform)
    r = np.concatenate([sent_through(form, 32, x, 14, taps)[1] for x in snrs_db])
    found, powers = ob.receive(r, frame_format=form), layout_in(form).waveform.user_powers
    assert found.crc_ok.all()
    assert np.ptp(found.starts - len(r) // len(found.starts) * np.arange(len(found.starts))) == 0
    reported = [10 * np.log10(powers(x.csi).mean() / x.noise_var) for x in found.links]
    np.testing.assert_allclose(reported, np.repeat(snrs_db, 14), atol=4)


def test_a_frame_that_decodes_under_a_wrong_frequency_still_reports_the_right_one():
    form, offsets = ob.FrameFormat(2, 24 * 72, 4, ofdm=GRID, code_rate=0.5), np.zeros((16, 1, 2))
    offsets[10:, :, 0] = 1.5e-4  # by the frame's end, 1.6 radians more than the last frames'
    phasors = np.exp(2j * np.pi * offsets * np.arange(form.frame_len)[:, None])
    found = ob.receive(
        sent_through(form, 32, 20, 16, 3, lambda x: x * phasors)[1], frame_format=form
    )
    assert found.crc_ok.all()
    np.testing.assert_allclose(found.frequency_offsets, offsets[:, 0], atol=1e-5)
    np.testing.assert_allclose([10 * np.log10(x.noise_var) for x in found.links], -20, atol=3)


def test_a_warm_start_passes_no_block_of_a_user_who_has_stopped():
    form, is_sent = ob.FrameFormat(3, 300, 4, code_rate=0.5), np.ones((12, 3), bool)
    is_sent[8:, 1] = False
    payloads, r = sent_through(form, 24, 30, frames=12, spoil=lambda x: x * is_sent[:, None])
    with pytest.warns(diagnostics.SilentUser):
        found = ob.receive(r, frame_format=form)
    np.testing.assert_array_equal(found.crc_ok, is_sent)
    np.testing.assert_array_equal(found.silent, ~is_sent)
    np.testing.assert_array_equal(found.payloads[is_sent], payloads[is_sent])


def test_a_silent_user_passes_no_block_and_costs_the_others_none():
    form = ob.FrameFormat(3, 300, 4, code_rate=0.5)
    payloads, r = sent_through(form, 24, 30, spoil=lambda x: x * [1, 0, 1])
    with pytest.warns(diagnostics.SilentUser):
        found = ob.receive(r, frame_format=form)
    assert found.crc_ok.tolist() == [[True, False, True]] * 3
    np.testing.assert_array_equal(found.payloads[:, ::2], payloads[:, ::2])


def test_the_code_fills_in_a_stretch_that_was_not_sent():
    form = ob.FrameFormat(2, 500, 16, code_rate=0.5)
    gate = (abs(np.arange(500) - 300) > 30)[:, None]
    payloads, r = sent_through(form, 48, 12, spoil=lambda x: x * gate)
    found = ob.receive(r, frame_format=form)
    assert found.crc_ok.all()
    np.testing.assert_array_equal(found.payloads, payloads)


def test_one_users_block_never_passes_as_anothers():
    form = ob.FrameFormat(2, 200, 4, code_rate=0.5)

    def swapped(x):
        return np.concatenate([x[:, :96], x[:, 96:, ::-1]], axis=1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", diagnostics.UntrustedFrame)
        found = ob.receive(sent_through(form, 32, 10, spoil=swapped)[1], frame_format=form)
    assert not found.crc_ok.any()


def test_without_a_code_the_payloads_are_the_symbols_bits():
    form = ob.FrameFormat(2, 60, 16, pilots=24)
    payloads = np.random.default_rng(0).integers(2, size=(1, 2, form.payload_bits))
    (x,) = form.modulate(payloads)
    np.testing.assert_array_equal(x[:24], ob.default_pilots(24, 2))
    np.testing.assert_array_equal(ob.symbols_to_bits(x[24:].T, 16), payloads[0])


@pytest.mark.parametrize("grid", [None, GRID, ob.Ofdm(60, 0, [1, 2, 3]), ob.Ofdm(1024, 72)])
def test_the_default_preamble_has_the_datas_power_and_whole_symbols(grid):
    pilots = ob.FrameFormat(3, 20 * (grid.symbol_len if grid else 10), ofdm=grid).pilots
    power = len(grid.carriers) / grid.fft_len if grid else 1
    np.testing.assert_allclose(np.mean(abs(pilots) ** 2), power, rtol=0.1)
    assert not grid or len(pilots) % grid.symbol_len == 0


def test_the_default_preamble_is_the_one_that_is_on_the_air():
    pilots = [ob.FrameFormat(2, 720, ofdm=grid).pilots for grid in (None, GRID)]
    rounded = np.rint(20 * np.concatenate(pilots).view(np.float32) + 0.123).astype(np.int8)
    assert hashlib.sha256(rounded).hexdigest()[:12] == "e8cc73933d01"


@pytest.mark.parametrize(
    ("beside", "message"),
    [
        ({"order": 16}, "order is 16 and frame_format's is 4"),
        ({"frame_len": 99}, "frame_len is 99"),
        ({"ofdm": GRID}, "ofdm is"),
        ({"pilots": ob.default_pilots(96, 2)}, "pilots differ"),
        ({"turbo_rounds": -1}, "turbo_rounds is -1"),
        ({"frame_format": None}, "give frame_format, or pilots and frame_len"),
        ({"frame_format": 3}, "frame_format is 3"),
    ],
)
def test_what_contradicts_the_format_is_refused(beside, message):
    with pytest.raises(ob.InputError, match=message):
        ob.receive(np.full((9, 8), 1 + 1j), **{"frame_format": ob.FrameFormat(2, 200, 4)} | beside)
