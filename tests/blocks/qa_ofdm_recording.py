import json
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Tap, assert_same_tags, run
from gnuradio import gr
from onebitprq.files import lazy_arrays
from onebitprq.formats.ofdm import waveform_of
from support import bit_errors, command

sigmf = pytest.importorskip("sigmf", reason="Debian 12 has no package of it")

GRID = ob.Ofdm(32, 4, [*range(-12, -5), *range(1, 13)], [-3, -1], [1, 1j])
SIZE = {"num_antennas": 24, "num_users": 2}


def decided_from(tb, samples):
    detector = ob.mimo_detector(**SIZE, ofdm=GRID)
    tb.connect(samples, detector)
    return Tap(tb, detector)


@pytest.fixture
def live():
    tb, frames = gr.top_block(), {"num_pilots": 144, "frame_len": 324, "num_frames": 3}
    source = ob.rayleigh_source(**SIZE, **frames, snr_db=5, ofdm=GRID, taps=3)
    comparators = ob.prq_comparator_bank(**SIZE)
    tb.connect(source, comparators, ob.recording_sink(**SIZE, path="x"))
    taps = Tap(tb, comparators), Tap(tb, source, 1), decided_from(tb, comparators)
    run(tb)
    r, waveform, decided = (tap.stream() for tap in taps)
    waveform.items.tofile("waveform.cf32")
    sent = waveform_of(GRID).demodulate(waveform.items.reshape(3, 324, 2)[:, 144:].reshape(-1, 2))
    np.save("tones.npy", sent.reshape(15, 19, 2))
    return r, decided.items, sent


def test_a_replay_has_the_grid_and_the_taps_and_gives_the_live_decisions(live):
    sigmf.sigmffile.fromfile("x").validate()
    first = json.loads(Path("x.sigmf-meta").read_text())["annotations"][0]
    assert (first["onebitprq:fft_len"], first["onebitprq:pilot_carriers"]) == (32, [29, 31])
    tb, source = gr.top_block(), ob.recording_source(path="x")
    samples, decided = Tap(tb, source), decided_from(tb, source)
    run(tb)
    assert_same_tags(samples.stream().tags, live[0].tags)
    np.testing.assert_array_equal(decided.stream().items, live[1])


@pytest.mark.parametrize("sent", ["waveform.cf32", "tones.npy"])
def test_detect_gives_the_live_count(live, sent, monkeypatch):
    monkeypatch.setattr(lazy_arrays, "BLOCK_VALUES", 24 * 50)  # reads end inside symbols
    errors = bit_errors(*live[1:], 16)
    assert command("detect", "x", "--sent", sent, "--json").json["bit_errors"] == errors > 0
    synced = command("detect", "x", "--sent", sent, "--json", "--sync").json
    assert synced["frames_compared"] == 3
    assert synced["bit_errors"] < 3 * errors
