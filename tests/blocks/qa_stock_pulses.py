"""Bursts that GNU Radio's own RRC filter shaped and its channel model spoiled."""

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import run
from gnuradio import blocks, channels, filter, gr
from support import normal

ANTENNAS, FINE = 16, 8  # the transmitters run at 8 samples a symbol, so as to delay by eighths
SYMBOLS = ob.FrameFormat(2, 400, 16, code_rate=0.5)
PULSES = ob.FrameFormat(2, 400, 16, code_rate=0.5, samples_per_symbol=2)


@pytest.mark.parametrize("delay", range(FINE + 1))
def test_they_are_decoded_at_every_timing(delay):
    rng, tb = np.random.default_rng(delay), gr.top_block()
    payloads = rng.integers(2, size=(2, 2, SYMBOLS.payload_bits))
    sent = np.pad(SYMBOLS.modulate(payloads), ((0, 0), (30, 40), (0, 0))).reshape(-1, 2)
    pulse = np.array(filter.firdes.root_raised_cosine(1, FINE, 1, 0.35, 11 * FINE))
    adders = [blocks.add_cc() for _ in range(ANTENNAS)]
    for user, late in enumerate([delay, FINE // 2]):
        chain = [
            blocks.vector_source_c(sent[:, user].tolist()),
            filter.interp_fir_filter_ccf(FINE, (2 * pulse / np.linalg.norm(pulse)).tolist()),
            blocks.delay(gr.sizeof_gr_complex, late),
            blocks.keep_one_in_n(gr.sizeof_gr_complex, FINE // 2),
        ]
        tb.connect(*chain)
        offset, clock = 0.04 + 3e-4 * user, 1 + 4e-5
        for antenna, adder in enumerate(adders):
            taps, seed = normal(rng, 1).tolist(), 1 + 2 * antenna + user
            tb.connect(
                chain[-1], channels.channel_model(0.15, offset, clock, taps, seed), (adder, user)
            )
    sinks = [blocks.vector_sink_c() for _ in adders]
    for adder, sink in zip(adders, sinks, strict=True):
        tb.connect(adder, sink)
    run(tb)
    rows = min(len(sink.data()) for sink in sinks)
    r = ob.quantize(np.array([sink.data()[:rows] for sink in sinks]).T)
    found = ob.receive(r, frame_format=PULSES)
    assert found.crc_ok.all()
    np.testing.assert_array_equal(found.payloads, payloads)
