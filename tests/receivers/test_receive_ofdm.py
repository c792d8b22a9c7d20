import dataclasses

import numpy as np
import pytest
from scipy import special

import onebitprq as ob
from air import Air, gaussian, signs, through
from onebitprq import diagnostics
from receiving import frames_in_chunks
from support import BACKENDS, bit_errors

pytestmark = pytest.mark.filterwarnings("error")
PILOT_BINS = [-21, -7, 7, 21]
DATA_BINS = [each for each in range(-26, 27) if each not in (0, *PILOT_BINS)]
GRID = ob.Ofdm(64, 16, DATA_BINS, PILOT_BINS, [1, 1, 1, -1])
AIR = Air(32, 2, 16, 10, 320, 10, 2e-4, ofdm=GRID, delay_profile=np.ones(4))


def assert_near_the_truth(air, sent, found):
    """Twice the errors of ep on frequency with the true link at most, and LLRs that know them."""
    assert abs(found.starts - sent.starts).max() <= 2
    least = bit_errors(air.told_decisions(sent, estimating=False), sent.sent, air.order)
    errors = bit_errors(found.symbols, sent.sent, air.order)
    assert errors <= 2 * least + 4 * np.sqrt(2 * least + 4)
    assert errors < 40 or 0.5 < special.expit(-abs(found.llrs)).sum() / errors < 2
    assert found.trusted.all()


@pytest.mark.parametrize(
    "changes",
    [
        {"largest_offset": 2e-3},
        {"delay_profile": [1]},
        {"delay_profile": np.ones(17), "longest_gap": 0},
        {"delay_profile": [0.1, 0, 0, 0, 0, 1, 0.5, 0, 0, 0, 0, 0, 0.3]},
        {"users": 1, "num_pilots": 160, "antennas": 16},
        {"snr_db": -5, "order": 4},
        {"vectors": 1},
        {"vectors": 40, "phase_walk": 1e-5},
        {"num_pilots": 301, "own_pilots": gaussian(np.random.default_rng(0), 301, 2)},
        {"ofdm": ob.Ofdm(60, 4), "num_pilots": 256, "unit": 1e-4},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_frames_are_received_nearly_as_well_as_with_the_true_link(changes):
    air = dataclasses.replace(AIR, **changes)
    sent = air.send(2)
    assert_near_the_truth(air, sent, air.receive(sent.r))


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_link_and_the_offsets_are_the_true_ones(backend):
    air = dataclasses.replace(AIR, unit=30, threshold_error=0.05)
    sent = air.send(1)
    found = air.receive(sent.r, thresholds=sent.nominal, backend=backend)
    taps, true = found.links[0].csi, sent.links[0].csi
    assert found.starts == sent.starts
    assert np.linalg.norm(taps[:4] - true) + np.linalg.norm(taps[4:]) < 0.3 * np.linalg.norm(true)
    np.testing.assert_allclose(found.frequency_offsets[0], sent.offsets, atol=2e-5)


def test_nothing_depends_on_the_chunks_and_no_frame_waits_for_the_end():
    air = dataclasses.replace(AIR, vectors=2)
    sent = air.send(3)
    frames = frames_in_chunks(air, sent.r, range(7, len(sent.r), 7))
    np.testing.assert_array_equal([frame.llrs for frame in frames], air.receive(sent.r).llrs)


def test_a_transmitter_that_overflows_costs_few_errors():
    rng, air = np.random.default_rng(0), dataclasses.replace(AIR, antennas=8, order=4)
    data = rng.choice(ob.qam_points(4), (20, 48, 2))
    x = np.concatenate([air.pilots, GRID.modulate(data)])
    clean = through(taps := gaussian(rng, 3, 8, 2, variance=1 / 3), x)
    x[320 + 40 :: 160, 1] += 3
    errors = [
        bit_errors(air.receive(r, adc_bits=2).symbols, data.reshape(1, -1, 2), 4)
        for air in [dataclasses.replace(air, vectors=20)]
        for r in (ob.quantize(y, None, 2, 0.9) for y in (clean, through(taps, x)))
    ]
    assert errors[1] <= errors[0] + 5


def test_a_silent_user_and_lost_samples_are_reported():
    air = dataclasses.replace(AIR, users=3, longest_gap=0)
    sent = air.send(3, gains=np.array([1, 0, 1]))
    with pytest.warns((diagnostics.SilentUser, diagnostics.UntrustedFrame)):
        found = air.receive(np.delete(sent.r, np.s_[1700:1730], axis=0))
    np.testing.assert_array_equal(found.starts, sent.starts - [0, 0, 30])
    assert found.trusted.tolist() == [True, False, True]
    assert found.silent.tolist() == [[False, True, False]] * 3


def test_a_preamble_on_another_scale_draws_a_warning():
    with pytest.warns(diagnostics.Diagnostic) as caught:
        ob.receive(np.full((9, 32), 1 + 1j), AIR.pilots / 8, AIR.frame_len, ofdm=GRID)
    power = caught.pop(diagnostics.DoubtfulSetting).message.figures["pilot_power"]
    assert power == pytest.approx(1 / 64, rel=0.1)


def test_ofdm_that_is_taken_for_narrowband_draws_a_warning():
    air = dataclasses.replace(AIR, vectors=60, delay_profile=[1], order=4)
    with pytest.warns(UserWarning) as caught:
        ob.receive(air.send(1).r, air.pilots, air.frame_len, order=4)
    assert caught.pop(diagnostics.LooksLikeOfdm).message.figures == {"fft_len": 64}


def test_a_wrong_order_is_not_trusted():
    with pytest.warns(diagnostics.UntrustedFrame):
        assert not dataclasses.replace(AIR, order=4).receive(AIR.send(1).r).trusted.any()


@pytest.mark.parametrize("users", [0, 1, 2])
def test_nothing_is_found_where_there_is_no_preamble(users):
    rng = np.random.default_rng(0)
    x = GRID.modulate(rng.choice(ob.qam_points(16), (800, 48, 2))) * (np.arange(2) < users)
    r = signs(through(gaussian(rng, 2, 32, 2), x) + gaussian(rng, len(x), 32, variance=0.01))
    with pytest.warns(diagnostics.NoFrameFound):
        assert AIR.receive(r).symbols.shape == (0, 480, 2)


@pytest.mark.parametrize(
    ("pilots", "frame_len", "message"),
    [(AIR.pilots, 1000, "no whole number of OFDM symbols"), (AIR.pilots[:40], 200, "at least 68")],
)
def test_a_bad_frame_is_refused(pilots, frame_len, message):
    with pytest.raises(ob.InputError, match=message):
        ob.receive(np.full((9, 32), 1 + 1j), pilots, frame_len, ofdm=GRID)
