"""What cheap radios do: shaped pulses at any timing, large frequency offsets, and slow clocks."""

import numpy as np
import pytest
from scipy import signal, special

import onebitprq as ob
from air import gaussian, through
from onebitprq import diagnostics
from onebitprq.formats.frame_format import layout_in
from onebitprq.receivers.self_calibrating.receiver import SelfCalibratingReceiver
from onebitprq.streams.chunks import Chunk

pytestmark = pytest.mark.filterwarnings("error")
GRID = ob.Ofdm(64, 16, [k for k in range(-26, 27) if k])
FORMATS = {
    "symbol rate": ob.FrameFormat(2, 300, 16, code_rate=0.5),
    "OFDM": ob.FrameFormat(2, 800, 16, ofdm=GRID, code_rate=0.5),
    "pulses": ob.FrameFormat(2, 300, 16, code_rate=0.5, samples_per_symbol=2),
    "8 samples a symbol": ob.FrameFormat(2, 200, 16, None, None, 0.5, 8, rolloff=0.2),
}


def on_air(form, frames=2, offsets=0, delays=0, taps=1, snr_db=12, clock=0, gap=70):
    """Payloads, and the signs at 24 antennas. `delays` are in samples."""
    rng = np.random.default_rng(0)
    payloads = rng.integers(2, size=(frames, form.num_users, form.payload_bits))
    x = np.pad(form.modulate(payloads), ((0, 0), (gap, gap), (0, 0))).reshape(-1, form.num_users)
    times, finer = np.arange(len(x))[:, None], signal.resample(x, 32 * len(x), axis=0)
    places = np.broadcast_to(32 * (times * (1 - np.array(clock)) - delays), x.shape)
    x = np.stack(
        [np.interp(t, range(len(finer)), u) for t, u in zip(places.T, finer.T, strict=True)], 1
    )
    x *= np.exp(2j * np.pi * times * offsets)
    y = through(gaussian(rng, taps, 24, form.num_users, variance=1 / taps), x)
    return payloads, ob.quantize(y + gaussian(rng, *y.shape, variance=10 ** (-snr_db / 10)))


def assert_decoded(found, payloads):
    assert found.crc_ok.all()
    np.testing.assert_array_equal(found.payloads, payloads)


@pytest.mark.parametrize("common", [0.05, -0.031])
@pytest.mark.parametrize("name", FORMATS)
def test_the_default_preamble_is_found_at_20_ppm(name, common):
    offsets = common + np.array([1e-4, -2e-4])
    payloads, r = on_air(FORMATS[name], offsets=offsets)
    found = ob.receive(r, frame_format=FORMATS[name])
    assert_decoded(found, payloads)
    np.testing.assert_allclose(found.frequency_offsets, [offsets] * 2, atol=5e-5)


@pytest.mark.parametrize("grid", [None, GRID])
def test_other_pilots_need_max_frequency_offset(grid):
    form = ob.FrameFormat(2, 640, 4, pilots=160 if grid else 32, ofdm=grid, code_rate=0.5)
    payloads, r = on_air(form, offsets=-0.03)
    with pytest.warns(diagnostics.NoFrameFound):
        ob.receive(r, frame_format=form)
    assert_decoded(ob.receive(r, frame_format=form, max_frequency_offset=0.035), payloads)


@pytest.mark.parametrize("delays", [(0.3, 0.3), (0.5, 1.5), (4.25, 0.25)])
@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_each_user_has_its_own_timing(delays, backend):
    form = FORMATS["pulses"]
    payloads, r = on_air(form, delays=delays)
    found = ob.receive(r, frame_format=form, backend=backend)
    assert_decoded(found, payloads)
    peak = 70 + 16 + min(delays)  # after the gap, and a tail of 8 symbols
    np.testing.assert_allclose(found.starts, [peak, peak + len(r) / 2], atol=0.51)


@pytest.mark.parametrize("delays", [0, (2.5, 3)])
def test_plain_pilots_are_found_from_the_first_sample_to_the_last(delays):
    form = ob.FrameFormat(2, 300, 4, pilots=48, code_rate=0.5, samples_per_symbol=2)
    payloads, r = on_air(form, delays=delays, gap=0)
    assert_decoded(ob.receive(r, frame_format=form), payloads)


@pytest.mark.parametrize("name", FORMATS)
def test_a_warm_start_costs_no_block_when_the_link_changes(name):
    form = FORMATS[name]
    parts = on_air(form, 9, offsets=0.01), on_air(form, 2, offsets=(0.0105, 0.009))
    payloads, r = map(np.concatenate, zip(*parts, strict=True))
    alone, shared = (ob.receive(r, frame_format=form, soft=True, num_threads=x) for x in (1, 2))
    assert_decoded(alone, payloads)
    np.testing.assert_array_equal(shared.llrs, alone.llrs)


@pytest.mark.parametrize("name", FORMATS)
def test_frames_may_touch_each_other_and_both_ends_whatever_the_chunks(name):
    form = FORMATS[name]
    payloads, r = on_air(form, frames=3, offsets=0.02, gap=0)
    whole = ob.receive(r, frame_format=form, soft=True)
    assert_decoded(whole, payloads)
    receiver = SelfCalibratingReceiver(24, layout_in(form))
    chunks = (Chunk(first, r[first : first + 37]) for first in range(0, len(r), 37))
    frames = [frame for chunk in chunks for frame in receiver.push(chunk)]
    np.testing.assert_array_equal([frame.llrs for frame in frames], whole.llrs)


def test_uncoded_pulses_have_honest_llrs_through_echoes_and_many_blocks():
    form = ob.FrameFormat(2, 4500, 16, samples_per_symbol=2)
    payloads, r = on_air(form, frames=1, delays=(0.4, 2), taps=3, snr_db=6, offsets=(1e-4, 0))
    found = ob.receive(r, frame_format=form, soft=True)
    llrs = found.llrs.reshape(-1, 2, 4).swapaxes(0, 1).reshape(2, -1)
    errors = np.sum((llrs > 0) != payloads[0])
    assert found.trusted.all()
    assert errors < 0.03 * payloads.size
    assert 0.5 < special.expit(-abs(llrs)).sum() / errors < 2


@pytest.mark.parametrize(("step", "rolloff"), [(2, 0.1), (3, 0.35), (8, 1)])
def test_the_pulses_have_unit_energy_and_do_not_interfere(step, rolloff):
    form = ob.FrameFormat(1, 2, 4, [[1]], samples_per_symbol=step, rolloff=rolloff)
    (x,) = form.modulate([[[1, 1]]])[..., 0] + form.modulate([[[0, 0]]])[..., 0]  # the pilot, twice
    matched = np.correlate(x, x, "full")[len(x) - 1 :: step] / 4
    np.testing.assert_allclose(matched, np.arange(len(matched)) == 0, atol=0.01)


def test_a_clock_that_is_40_ppm_off_costs_nothing_in_a_long_frame():
    form = ob.FrameFormat(2, 123 * 80, 16, ofdm=GRID)
    errors = []
    for clock in (0, (4e-5, -4e-5)):
        payloads, r = on_air(form, frames=1, taps=4, clock=clock, snr_db=8)
        bits = ob.symbols_to_bits(ob.receive(r, frame_format=form).symbols[0].T, 16)
        errors.append(np.sum(bits != payloads[0]))
    assert errors[1] < 1.2 * errors[0] + 4 * np.sqrt(errors[0] + 1)


@pytest.mark.parametrize("name", FORMATS)
def test_noise_holds_no_frame(name):
    r = ob.quantize(gaussian(np.random.default_rng(0), 50_000, 8), np.linspace(-1, 1, 8))
    with pytest.warns(diagnostics.NoFrameFound):
        ob.receive(r, frame_format=FORMATS[name])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples_per_symbol": 9}, "samples_per_symbol is 9"),
        ({"samples_per_symbol": 2, "rolloff": 0}, "rolloff is 0"),
        ({"samples_per_symbol": 2, "ofdm": GRID}, "OFDM has no pulses"),
    ],
)
def test_impossible_pulses_are_refused(arguments, message):
    with pytest.raises(ob.InputError, match=message):
        ob.FrameFormat(2, 800, **arguments)
