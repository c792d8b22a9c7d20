from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import signal

import onebitprq as ob
from array_files import run_detect, save, warned
from onebitprq.cli import sync_advice
from onebitprq.diagnostics import LinkMismatch, LooksLikeOfdm, NeedsSync
from onebitprq.files import lazy_arrays
from onebitprq.files.recordings.writer import RecordingWriter
from onebitprq.streams.link_tags import grid_tags
from support import bit_errors, command, normal

TONES = {
    "carriers": np.r_[-12:-5, -4:0, 1:5, 6:13],
    "pilot_carriers": np.array([-5, 5]),
    "pilot_symbols": np.array([1, -1j]),
}
GRID = ob.Ofdm(32, 4, **TONES)
SIZES = {"fft_len": 32, "cp_len": 4}
TYPED = ("--carriers", "-12:-6,-4:-1,1:4,6:12", "--pilot-carriers", "-5,5", "--pilot-symbols")
PREAMBLE, N0, FRAME_LEN = ob.default_pilots(144, 2, ofdm=GRID), 0.3, 144 + 5 * 36

rng = np.random.default_rng(0)
TAPS, TAU = normal(rng, 3, 24, 2, variance=1 / 3), normal(rng, 24, variance=0.2)
DATA = rng.choice(ob.qam_points(16), (2, 5, 22, 2))
SYMBOLS = DATA.reshape(10, 22, 2)


def sent_with(preamble, gap=0):
    parts = [part for x in DATA for part in (np.zeros((gap, 2)), preamble, GRID.modulate(x))]
    return np.concatenate([*parts, np.zeros((gap, 2))])


def heard(sent):
    y = signal.fftconvolve(sent[:, None], TAPS, axes=0).sum(axis=2)[: len(sent)]
    return y + normal(np.random.default_rng(1), *y.shape, variance=N0)


BARE, FRAMED = (ob.quantize(heard(sent_with(x)), TAU) for x in (PREAMBLE[:0], PREAMBLE))
KNOWN = {"samples": BARE, "csi": TAPS, "thresholds": TAU, "noise_var": N0, "sent": SYMBOLS}
WITH_PREAMBLE = {
    **{"samples": FRAMED, "preamble": PREAMBLE, "thresholds": TAU, "sent": DATA},
    **{"frame_len": FRAME_LEN, **SIZES, **TONES},
}


def detected(path, *flags):
    outcome, warnings = run_detect(path, "--write", "symbols", "--out", "out.npy", "--json", *flags)
    assert warnings == []
    return np.load("out.npy"), outcome.json


def assert_decides(wanted, path, *flags):
    symbols, report = detected(path, *flags)
    np.testing.assert_allclose(symbols, wanted.reshape(-1, 2), atol=1e-6)
    assert 0 < report["bit_errors"] == bit_errors(symbols, DATA.reshape(-1, 2), 16) < 150


@pytest.fixture(scope="module")
def wanted():
    return ob.detect(BARE, ob.LinkState(TAPS, TAU, N0), 16, "ep", ofdm=GRID)


def test_the_grid_comes_from_variables_flags_or_files(wanted):
    assert_decides(wanted, save("npz", **KNOWN, **SIZES, **TONES))
    sizes, path = ("--fft-len", 32, "--cp-len", 4), save("npz", **KNOWN, bins=TONES["carriers"])
    assert_decides(wanted, path, *sizes, *TYPED, "1,-1i")
    np.savetxt("values.txt", TONES["pilot_symbols"])
    assert_decides(wanted, path, *sizes, "--carriers", "bins", *TYPED[2:], "values.txt")


@pytest.mark.parametrize(
    "changes",
    [
        {"sent": SYMBOLS.reshape(-1, 2)},
        {"sent": SYMBOLS.T, "samples": BARE.T},
        {"sent": sent_with(PREAMBLE[:0]), "order": 16},
        {"sent": DATA, "csi": np.stack([TAPS, TAPS]), "samples": BARE.reshape(2, -1, 24)},
        {"csi": TAPS.transpose(1, 2, 0)},
    ],
)
def test_each_way_of_saving_gives_the_same_symbols(wanted, changes):
    assert_decides(wanted, save("npz", **(KNOWN | changes), **SIZES, **TONES))


def test_blocks_of_the_file_may_end_inside_symbols(monkeypatch):
    path = save("npz", **WITH_PREAMBLE, noise_var=N0)
    frames = FRAMED.reshape(2, -1, 24)
    links = [
        ob.estimate_channel(x[:144], PREAMBLE, TAU, N0, data=x[144:], ofdm=GRID) for x in frames
    ]
    monkeypatch.setattr(lazy_arrays, "BLOCK_VALUES", 24 * 50)
    assert_decides(ob.detect(frames[:, 144:], links, ofdm=GRID), path, "--reestimate")


@pytest.mark.parametrize("flags", [(), ("--csi", "taps")])
def test_the_noise_is_estimated_from_the_preamble_or_with_the_taps(flags):
    _, report = detected(save("npz", **WITH_PREAMBLE, taps=TAPS), *flags)
    assert abs(10 * np.log10(report["estimated_noise_var"] / N0)) < 1.5


@pytest.mark.parametrize("sent", [SYMBOLS, sent_with(PREAMBLE, gap=50)])
def test_sync_quantizes_a_capture_and_gives_what_receive_does(sent):
    y = heard(sent_with(PREAMBLE, gap=50))
    found = ob.receive(ob.quantize(y), PREAMBLE, FRAME_LEN, ofdm=GRID)
    path = save("npz", y=y, preamble=PREAMBLE, sent=sent, **SIZES, **TONES)
    flags = "--sync", "--frame-len", FRAME_LEN, "--adc-bits", 1, "--order", 16
    assert_decides(found.symbols, path, *flags)


def test_ofdm_never_passes_for_narrowband():
    command("detect", save("npz", **KNOWN, **TONES)).assert_refused("is OFDM", "--fft-len")
    command("detect", save("npz", **KNOWN), "--cp-len", 4).assert_refused("--fft-len")
    flat = {"samples": BARE, "csi": TAPS[0], "thresholds": TAU, "noise_var": N0, "order": 16}
    assert {"fft_len": 32} in warned(LooksLikeOfdm, save("npz", **flat, nfft=32))
    assert not warned(LooksLikeOfdm, save("npz", **flat, nfft=32), "--fft-len", 0)


def test_cyclic_prefixes_give_away_a_capture_that_has_no_grid():
    rng = np.random.default_rng(2)
    data = rng.choice(ob.qam_points(16), (80, 64, 2))
    flat = {"csi": TAPS[0], "thresholds": TAU, "noise_var": N0, "order": 16}

    def warnings_for(sent):
        path = save("npz", samples=ob.quantize(sent @ TAPS[0].T, TAU), **flat)
        return warned(LooksLikeOfdm, path, "--detector", "zf")

    assert warnings_for(ob.Ofdm(64, 16).modulate(data)) == [{"fft_len": 64}]
    assert not warnings_for(data.reshape(-1, 2))
    assert not warnings_for(np.tile(data[0], (80, 1)))


def test_padding_is_skipped():
    padded = np.concatenate([BARE, np.full((7, 24), np.nan)])
    done = command(
        "detect", save("npz", **(KNOWN | {"samples": padded}), **SIZES, **TONES), "--json"
    )
    _, whole = detected(save("npz", **KNOWN, **SIZES, **TONES))
    assert (done.json["skipped_rows"], done.json["bit_errors"]) == (7, whole["bit_errors"])


def test_what_does_not_fit_the_grid_is_refused():
    def outcome(*flags, **changes):
        return command("detect", save("npz", **(KNOWN | SIZES | TONES | changes)), *flags)

    outcome("--cp-len", 1, sent=[], order=16, samples=BARE[:330]).assert_refused("3 taps")
    outcome("--detector", "near-ml").assert_refused("narrowband links only")
    outcome(samples=BARE[:-1]).assert_refused("no whole number of OFDM symbols")
    outcome(sent=SYMBOLS[:9]).assert_refused("9 OFDM symbols")
    outcome("--carriers", "1:4,4").assert_refused("twice")
    holed = np.where(np.arange(360)[:, None] == 40, np.nan, BARE)
    outcome(samples=holed).assert_refused("NaN rows within an OFDM symbol")
    np.save("bins.npy", TONES["carriers"])
    outcome("--carriers", "bins.npy", "--out", "bins.npy").assert_refused("is an input")
    assert Path("bins.npy").exists()


@pytest.mark.parametrize("delay", [0, 2])
def test_sync_pairs_frames_whose_first_path_comes_late(delay):
    sent = sent_with(PREAMBLE, gap=50)
    r = ob.quantize(np.roll(heard(sent), delay, axis=0))
    path = save("npz", r=r, tau=0 * TAU, preamble=PREAMBLE, sent=sent, order=16, **SIZES, **TONES)
    symbols, report = detected(path, "--sync", "--frame-len", FRAME_LEN)
    assert report["starts"] == [50 + delay, 100 + FRAME_LEN + delay]
    assert report["frames_compared"] == 2
    assert report["bit_errors"] == bit_errors(symbols, DATA.reshape(-1, 2), 16) < 150


def test_taps_that_do_not_fit_are_warned_of():
    path = save("npz", **(KNOWN | {"csi": TAPS.conj()}), **SIZES, **TONES)
    assert "csi is conjugated" in warned(LinkMismatch, path)[0]["causes"]


def test_a_late_frame_calls_for_sync():
    r = ob.quantize(heard(sent_with(PREAMBLE, gap=36)), TAU)[: 2 * FRAME_LEN]
    changes = {"samples": r, "sent": None, "noise_var": N0, "order": 16}
    with mock.patch.object(sync_advice, "_WORST_BER", 0.1):
        [figures] = warned(NeedsSync, save("npz", **WITH_PREAMBLE | changes))
    assert figures["start"] == 36


def test_sync_counts_a_missed_frame_of_a_sent_waveform():
    sent = sent_with(PREAMBLE, gap=50)
    r = ob.quantize(heard(np.where(np.arange(len(sent))[:, None] < 50 + FRAME_LEN, 0, sent)))
    path = save("npz", r=r, preamble=PREAMBLE, sent=sent, order=16, **SIZES, **TONES)
    _, report = detected(path, "--sync", "--frame-len", FRAME_LEN)
    assert report["frames"] == 1
    assert report["ber_with_missed"] == pytest.approx((report["ber"] + 1 / 2) / 2)


@pytest.mark.parametrize("sent", [DATA, sent_with(PREAMBLE)], ids=["by tone", "by sample"])
@pytest.mark.parametrize("flags", [(), ("--sync",)])
def test_a_recording_gives_what_its_capture_does(sent, flags, monkeypatch):
    monkeypatch.setattr(lazy_arrays, "BLOCK_VALUES", 24 * 50)  # reads end inside symbols
    tags = {"frame_len": FRAME_LEN, "num_pilots": 144, "order": 16, "noise_var": N0}
    tags |= grid_tags(GRID) | {"thresholds": TAU}
    writer = RecordingWriter("take", 24, 2)
    writer.open()
    writer.append(FRAMED, [(0, key, value) for key, value in tags.items()])
    writer.close()
    np.save("sent.npy", sent)
    wanted, _ = detected(save("npz", **WITH_PREAMBLE, noise_var=N0), *flags)
    assert_decides(wanted, "take", "--sent", "sent.npy", *flags)


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("by_tone", [False, True])
def test_one_users_sent_symbols_with_as_many_tones_as_antennas(raw, by_tone):
    grid, taps = ob.Ofdm(24, 4), TAPS[:1, :, :1]
    symbols = np.random.default_rng(2).choice(ob.qam_points(4), (5, 24, 1))
    x = grid.modulate(symbols)
    r = ob.quantize(x @ taps[0].T, TAU).astype(np.complex64)
    r.tofile("r.cf32")
    path = save("npz", samples=r, csi=taps, thresholds=TAU, sent=symbols if by_tone else x)
    flags = ["--fft-len", 24, "--cp-len", 4, "--snr", 15, "--order", 4, "--json"]
    report = command("detect", path, *flags, *["--samples", "r.cf32"] * raw).json
    assert (report["bit_errors"], report["bits"]) == (0, 240)
