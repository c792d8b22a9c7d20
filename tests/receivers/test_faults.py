"""What real radios do to a frame: trusted ones are right, and a bad one loses nothing else."""

import tracemalloc
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy import linalg, special

import onebitprq as ob
from air import Air, gaussian, through
from onebitprq import diagnostics
from onebitprq.streams.clock import SampleClock, Time

GRID = ob.Ofdm(64, 16, [k for k in range(-26, 27) if k])
GAP, FRAMES = 90, 3


class Outcome(NamedTuple):
    found: ob.Reception
    llrs: np.ndarray  # (F, B, K, bits), positive where they are right

    def is_honest(self, part=slice(None)):
        llrs = self.llrs[part]
        wrong = np.sum(llrs < 0) + np.sum(llrs == 0) / 2
        return wrong <= 20 + 3 * special.expit(-abs(llrs)).sum()


def outcome(tx=None, rx=None, antennas=40, users=2, order=16, snr=15, bits=1, **more):
    """`tx` and `rx` spoil the signals, given the share of its frame at which each row lies."""
    grid, taps, rng = more.get("grid"), more.get("taps", 1), np.random.default_rng(7)
    pilots = ob.default_pilots(more.get("pilots", 240 if grid else 24), users, grid)
    shape = (8, len(grid.carriers)) if grid else (300,)
    sent = rng.choice(ob.qam_points(order), (FRAMES, *shape, users))
    frames = [np.concatenate([pilots, grid.modulate(x) if grid else x]) for x in sent]
    x, length = np.pad(frames, ((0, 0), (GAP, 0), (0, 0))).reshape(-1, users), len(frames[0])
    x = np.pad(x, ((0, GAP), (0, 0)))
    place = ((np.arange(len(x)) - GAP) % (GAP + length) / length)[:, None]
    y = through(gaussian(rng, taps, antennas, users, variance=1 / taps), tx(x, place) if tx else x)
    y += gaussian(rng, *y.shape, variance=10 ** (-snr / 10))
    thresholds = gaussian(rng, antennas, variance=more.get("dither", 0.3 * (bits == 1)))
    r = ob.quantize(rx(y, place) if rx else y, thresholds, bits)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ob.Diagnostic)
        found = ob.receive(r, pilots, length, order, adc_bits=bits, ofdm=grid, soft=True)
    assert len(found.starts) == FRAMES
    signs = 2.0 * ob.symbols_to_bits(sent.reshape(FRAMES, -1, users), order) - 1
    return Outcome(found, (found.llrs * signs).reshape(FRAMES, signs.shape[1], users, -1))


def phase_step(degrees):
    return lambda y, place: y * np.exp(1j * np.radians(degrees) * (place > 0.6))


def echo(share):
    return lambda x, _: x + share * np.roll(x, 1, axis=0)


def tone(y, _):
    return y + np.exp(1j * (0.4 * np.arange(len(y))[:, None] + np.arange(y.shape[1]) ** 2))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param({"rx": phase_step(55)}, id="phase step"),
        pytest.param({"rx": phase_step(-120), "order": 4}, id="phase step in QPSK"),
        pytest.param({"rx": phase_step(60), "grid": GRID, "taps": 3}, id="phase step in OFDM"),
        pytest.param({"tx": lambda x, place: x * (place < 0.4), "order": 4}, id="early end"),
        pytest.param({"rx": lambda y, place: y * (abs(place - 0.6) > 0.05)}, id="zeros"),
        pytest.param({"tx": echo(0.35)}, id="echo"),
        pytest.param({"rx": tone}, id="tone"),
        pytest.param(
            {"rx": lambda y, x: np.delete(y, np.flatnonzero(x == 0.75), 0), "grid": GRID},
            id="lost sample in OFDM",
        ),
    ],
)
def test_a_spoiled_frame_is_not_trusted_and_its_llrs_are_still_honest(case):
    got = outcome(**case)
    assert not got.found.trusted.any()
    assert all(got.found.reasons)
    assert got.is_honest()


@pytest.mark.parametrize(
    "case",
    [
        pytest.param({"tx": lambda x, _: x + 0.03 * x.conj(), "bits": np.inf}, id="IQ image"),
        pytest.param({"rx": lambda y, _: y * np.geomspace(0.4, 2, 40), "bits": np.inf}, id="gains"),
        pytest.param({"tx": echo(0.05), "bits": np.inf}, id="faint echo"),
        pytest.param({"rx": lambda y, x: y * 1.1 ** (x > 0.5), "bits": np.inf}, id="gain step"),
        pytest.param({"antennas": 128, "order": 4, "snr": 40, "dither": 0}, id="no noise"),
        pytest.param(
            {"antennas": 128, "order": 4, "grid": GRID, "pilots": 80}, id="short flat preamble"
        ),
        pytest.param(
            {"antennas": 128, "users": 1, "snr": 25, "dither": 0.8, "taps": 2}
            | {"grid": ob.Ofdm(64, 8), "pilots": 72},
            id="saturated comparators",
        ),
    ],
)
def test_a_sound_frame_is_trusted_and_decoded(case):
    got = outcome(**case)
    assert got.found.reasons == [""] * FRAMES
    assert np.mean(got.llrs <= 0) < 1e-3
    assert special.expit(-abs(got.llrs)).mean() < 3e-3


def test_only_the_user_and_the_stretch_that_went_wrong_are_erased():
    got = outcome(tx=lambda x, place: x * ((place < 0.5) | [False, True]), order=4)
    assert all(x.startswith("user 0's") and x.endswith("299 are silent") for x in got.found.reasons)
    assert not got.llrs[:, 140:, 0].any()  # row 162 of 324, less the pilots
    assert got.llrs[:, :125, 0].min() > 0
    assert np.mean(got.llrs[:, :, 1] > 0) > 0.99
    assert got.is_honest()


@pytest.mark.parametrize("grid", [None, GRID])
@pytest.mark.parametrize(("size", "rows"), [(1e6, 1), (1e30, 1), (1e6, 150), (1e30, 150)])
def test_a_wild_sample_costs_no_other_frame(grid, size, rows):
    def spoiled(y, place):
        y[np.flatnonzero(place == 0)[1] + 100 :][:rows, 3] = size
        return y

    got = outcome(rx=spoiled, bits=np.inf, grid=grid)
    assert got.found.trusted[[0, 2]].all()
    assert got.llrs[[0, 2] if rows > 1 else slice(None)].min() > 0
    assert got.is_honest(1)


ZADOFF_CHU = np.exp(-1j * np.pi * np.outer(np.arange(31) * np.arange(1, 32), [3, 7]) / 31)


@pytest.mark.parametrize(
    ("pilots", "figures"),
    [
        (linalg.hadamard(32)[:, 1:3], {"subject": "spectrum"}),
        (ZADOFF_CHU, {"subject": "offset", "offset": pytest.approx(3 / 31)}),
        (ob.default_pilots(16, 2), None),
    ],
)
def test_pilots_that_hide_a_fault_draw_a_warning(pilots, figures):
    with pytest.warns(ob.Diagnostic) as caught:
        ob.receive(np.full((9, 32), 1 + 1j), pilots, 100)
    given = [x.message.figures for x in caught if x.category is diagnostics.AmbiguousPilots]
    assert given == [figures] * bool(figures)


def test_thousands_of_pilots_need_little_memory():
    air = Air(16, 2, 4, 10, num_pilots=3200, largest_offset=0)
    sent = air.send(1)
    tracemalloc.start()
    found, peak = air.receive(sent.r), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found.starts, sent.starts)
    assert peak < 3200**2 * 8 / 2  # half of one matrix of pilots by pilots


@pytest.mark.parametrize(("rate", "second"), [(1e6, False), (None, True)])
def test_the_clock_sees_one_lost_sample_at_any_date(rate, second):
    clock, date = SampleClock(), 1_800_000_000
    clock.rate = rate
    times = [(0, 0, 0.9995), (1000, 1, 0.0005), (2000, 1, 0.0015), (3000, 1, 0.002501)]
    jumps = [clock.jumps_at(item, Time(date + whole, part)) for item, whole, part in times]
    assert jumps == [False, second, False, True]
