"""Signals that GNU Radio's own OFDM transmitter and channel model made, and ours did not."""

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import run, through
from gnuradio import blocks, channels, digital, fft, gr
from support import normal

ANTENNAS, USERS, FRAMES, SYMBOLS, SYNC_WORDS = 24, 3, 3, 12, 6
PILOT_CARRIERS, PILOT_SYMBOLS = [-21, -7, 7, 21], [1, 1, 1, -1]
CARRIERS = [x for x in range(-26, 27) if x and x not in PILOT_CARRIERS]
GRID = ob.Ofdm(64, 16, CARRIERS, PILOT_CARRIERS, PILOT_SYMBOLS)
FRAME_LEN, DELAY, OFFSETS = (SYNC_WORDS + SYMBOLS) * 80, 137, [2e-4, -3e-4, 5e-5]

# The stock points have mean amplitude 1, and ours mean power 1.
POINTS = np.array(digital.constellation_16qam().points())
POINTS /= np.sqrt(np.mean(abs(POINTS) ** 2))


def transmitter(tb, labels, sync_words):
    chain = [
        blocks.vector_source_b(labels.ravel().tolist()),
        digital.chunks_to_symbols_bc(POINTS.tolist()),
        blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, labels.shape[-1], "length"),
        digital.ofdm_carrier_allocator_cvc(
            64, [CARRIERS], [PILOT_CARRIERS], [PILOT_SYMBOLS], sync_words.tolist(), "length"
        ),
        fft.fft_vcc(64, False, [], True),
        digital.ofdm_cyclic_prefixer(64, 80, 0, "length"),
        blocks.multiply_const_cc(64**-0.5),
        blocks.delay(gr.sizeof_gr_complex, DELAY),
    ]
    tb.connect(*chain)
    return chain[-1]


def preamble_of(sync_words):
    """They are given with DC in the middle."""
    time = np.fft.ifft(np.fft.ifftshift(sync_words, axes=1), norm="ortho")
    return np.hstack([time[:, -16:], time]).ravel()


@pytest.fixture(scope="module")
def link():
    rng, tb = np.random.default_rng(0), gr.top_block()
    # One frame more, since the channel model holds back its last samples.
    labels = rng.integers(16, size=(USERS, FRAMES + 1, SYMBOLS * 48))
    sync_words = np.zeros((USERS, SYNC_WORDS, 64), complex)
    used = np.add(CARRIERS + PILOT_CARRIERS, 32)
    sync_words[..., used] = 1j ** rng.integers(4, size=(USERS, SYNC_WORDS, 52))
    users = [transmitter(tb, *each) for each in zip(labels, sync_words, strict=True)]
    sinks = [blocks.vector_sink_c() for _ in range(ANTENNAS)]
    for antenna, sink in enumerate(sinks):
        adder = blocks.add_cc()
        for k, user in enumerate(users):
            taps = normal(rng, 4, variance=1 / 4).tolist()
            path = channels.channel_model(0.06, OFFSETS[k], 1.0, taps, 1 + antenna * USERS + k)
            tb.connect(user, path, (adder, k))
        tb.connect(adder, sink)
    run(tb)
    y = np.array([sink.data()[: DELAY + FRAMES * FRAME_LEN + 100] for sink in sinks]).T
    preamble = np.stack([preamble_of(each) for each in sync_words], axis=1)
    return ob.quantize(y), preamble, POINTS[labels[:, :FRAMES]].transpose(1, 2, 0)


def symbol_error_rate(symbols, sent):
    return np.mean(abs(symbols - sent) > 1e-3)


def test_receive_decodes_the_stock_transmitter_through_the_stock_channel(link):
    r, preamble, sent = link
    found = ob.receive(r, preamble, FRAME_LEN, order=16, ofdm=GRID)
    # The channel model's interpolator moves everything by a few samples.
    np.testing.assert_allclose(found.starts, DELAY + FRAME_LEN * np.arange(FRAMES), atol=4)
    np.testing.assert_allclose(found.frequency_offsets, [OFFSETS] * FRAMES, atol=1e-5)
    assert found.trusted.all()
    assert symbol_error_rate(found.symbols, sent) < 0.01


def test_the_block_decodes_them_too(link):
    r, preamble, sent = link
    sizes = {"num_antennas": ANTENNAS, "num_users": USERS, "frame_len": FRAME_LEN}
    decided = through(ob.uplink_receiver(**sizes, pilots=preamble, ofdm=GRID), (r, []))
    assert symbol_error_rate(decided.items, sent.reshape(-1, USERS)) < 0.01


@pytest.mark.parametrize("filled", [1, 20, 46])
@pytest.mark.parametrize("bits", [1, np.inf])
def test_a_packet_may_end_within_its_last_symbol(filled, bits):
    rng, tb, sink = np.random.default_rng(filled), gr.top_block(), blocks.vector_sink_c()
    sync_words = np.zeros((2, 64), complex)
    sync_words[:, np.add(CARRIERS + PILOT_CARRIERS, 32)] = 1j ** rng.integers(4, size=(2, 52))
    labels = rng.integers(16, size=(1, 5 * 48 + filled))
    tb.connect(transmitter(tb, labels, sync_words), sink)
    run(tb)
    y = np.outer(sink.data(), normal(rng, 64)) + normal(rng, len(sink.data()), 64, variance=0.1)
    r = ob.quantize(np.pad(y, ((0, 20), (0, 0))), adc_bits=bits)
    found = ob.receive(r, preamble_of(sync_words)[:, None], 8 * 80, adc_bits=bits, ofdm=GRID)
    assert found.reasons == [""]
    assert symbol_error_rate(found.symbols[0, : labels.size, 0], POINTS[labels[0]]) < 0.05
