"""Packets from uplink_transmitter to uplink_receiver, in real flowgraphs."""

import time

import numpy as np
import pmt
import pytest

import onebitprq as ob
from flowgraphs import TIMEOUT, assert_same_tags, run, source, through, warns
from gnuradio import blocks, gr, pdu
from onebitprq import diagnostics
from packets import WAVEFORMS, random_packets, received
from support import normal

FORM = ob.FrameFormat(2, 496, order=4, code_rate=0.5)
SLOT = 496 + 64


def format_of(waveform):
    return ob.FrameFormat(2, order=16, code_rate=0.5, **WAVEFORMS[waveform])


def sent_by(transmitter, chunk=None):
    """Its samples, and for each key the tags' offsets and values."""
    tb, sink = gr.top_block(), blocks.vector_sink_c()
    tb.connect(transmitter, sink)
    run(tb, chunk)
    tags = {}
    for tag in sink.tags():
        tags.setdefault(str(tag.key), {})[tag.offset] = pmt.to_python(tag.value)
    return np.array(sink.data()), tags


def pdus_from(r, tags=(), **settings):
    tb, store = gr.top_block(), blocks.message_debug()
    receiver = ob.uplink_receiver(num_antennas=16, frame_format=FORM, **settings)
    tb.connect(source(r, tags), receiver)
    tb.msg_connect(receiver, "packets", store, "store")
    run(tb)
    return [pmt.to_python(store.get_message(number)) for number in range(store.num_messages())]


def on_air(packets, offset=0.0):
    """User 1 alone, at an SNR of 5 dB, from item 100."""
    rng = np.random.default_rng(0)
    x = np.pad(sent_by(ob.uplink_transmitter(FORM, 1, amplitude=1, packets=packets))[0], (100, 0))
    y = np.outer(x * np.exp(2j * np.pi * offset * np.arange(len(x))), np.exp(1j * np.arange(16)))
    return ob.quantize(y + normal(rng, *y.shape, variance=10**-0.5))


def time_tag(item, seconds, fraction):
    return item, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_packets_arrive_whole_and_in_order(waveform):
    sent = [random_packets(5, seed=0), random_packets(3, seed=1)]
    arrived, lost = received(format_of(waveform), sent, timeout=TIMEOUT)
    assert [[data for _, data in pairs] for pairs in arrived] == sent
    assert lost == [0, 0]


@pytest.mark.filterwarnings("ignore::onebitprq.Diagnostic")
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_dropped_samples_lose_packets_which_are_counted(waveform):
    sent = [random_packets(16, seed, longest=1000) for seed in range(2)]
    arrived, lost = received(format_of(waveform), sent, drop_rate=1e-4, timeout=TIMEOUT)
    for user, pairs in enumerate(arrived):
        assert all(data == sent[user][about["sequence"]] for about, data in pairs)
        (first, _), (last, _) = pairs[0], pairs[-1]
        missing = last["sequence"] - first["sequence"] + 1 - len(pairs)
        assert 0 < missing == last["lost"] - first["lost"] <= lost[user]


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.StuckComparators")
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_silent_user_beside_a_strong_one_yields_no_packet(waveform):
    sent = [[], random_packets(3, seed=0, longest=1000)]
    arrived, lost = received(format_of(waveform), sent, snr_db=30, timeout=TIMEOUT)
    assert (arrived[0], lost[0]) == ([], 0)
    assert [[data for _, data in pairs] for pairs in arrived] == sent
    assert lost == [0, 0]


@pytest.mark.parametrize("chunk", [97, None])
def test_the_slots_are_scaled_and_tagged_for_a_radio(chunk):
    timing = {"start_time": 2.9999, "sample_rate": 1e6}
    x, tags = sent_by(ob.uplink_transmitter(FORM, 1, packets=[bytes(60)], **timing), chunk)
    slots = abs(x.reshape(3, SLOT))
    np.testing.assert_allclose(slots[:2, 96:496], 0.2, rtol=1e-5)
    assert not slots[:, 496:].any() and not slots[2].any()
    assert tags["tx_sob"] == {0: True, SLOT: True, 2 * SLOT: True}
    assert tags["tx_eob"] == {SLOT - 1: True, 2 * SLOT - 1: True, 3 * SLOT - 1: True}
    assert tags["packet_len"] == {0: SLOT, SLOT: SLOT, 2 * SLOT: SLOT}
    assert tags["tx_time"][SLOT] == (3, pytest.approx(460e-6))


def test_pdus_end_the_flowgraph_once_the_busiest_user_has_sent_them_all():
    tb, join, sink = gr.top_block(), blocks.streams_to_vector(8, 2), blocks.vector_sink_c(2)
    for user, count in enumerate([1, 200]):
        cut = blocks.stream_to_tagged_stream(1, 1, 38, "packet_len")  # each fills a frame
        pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
        transmitter = ob.uplink_transmitter(FORM, user)
        tb.connect(blocks.vector_source_b([7] * 38 * count), cut, pdus)
        tb.msg_connect(pdus, "pdus", transmitter, "packets")
        tb.connect(transmitter, (join, user))
    tb.connect(join, sink)
    run(tb)
    slots = np.reshape(sink.data(), (-1, SLOT, 2))
    assert slots.any(axis=1).sum(axis=0).tolist() == [1, 200]
    np.testing.assert_array_equal(slots[:, 0] != 0, slots[:, 495] != 0)
    assert not slots[:, 496:].any() and not slots[-1].any()


def test_an_idle_transmitter_gives_zeros_at_its_sinks_pace():
    tb, sink = gr.top_block(), blocks.vector_sink_c()
    transmitter = ob.uplink_transmitter(FORM)
    tb.connect(transmitter, blocks.throttle(8, 1e5), blocks.head(8, 50_000), sink)
    transmitter.to_basic_block()._post(pmt.intern("packets"), pmt.intern("no PDU"))
    began = time.process_time()
    with warns(diagnostics.SkippedItems, reason="no PDU"):
        run(tb)
    assert time.process_time() - began < 0.25
    assert sink.data() == [0] * 50_000


def test_a_packet_has_its_time_and_offset_where_the_tags_allow():
    r = on_air([b"", "é" * 40], offset=1e-3)
    (bare, empty), (_, text) = pdus_from(r)
    assert (len(empty), text.tobytes().decode()) == (0, "é" * 40)
    assert bare == {"user": 1, "start": 100, "sequence": 0, "lost": 0} | {
        "snr_db": pytest.approx(5, abs=1.5),
        "frequency_offset": pytest.approx(1e-3, abs=5e-5),
    }
    timed, _ = pdus_from(r, [(0, "rx_rate", 1e6), time_tag(0, 2**31, 0.99995)])[1]
    assert timed["rx_time"] == (2**31 + 1, pytest.approx(50e-6))
    assert timed["frequency_offset_hz"] == pytest.approx(1000, abs=50)


def test_an_overflow_names_turbo_rounds_and_its_packet_is_counted():
    r = np.delete(on_air([bytes([x]) * 36 for x in range(3)]), np.arange(SLOT) + 80 + SLOT, axis=0)
    tags = [(0, "rx_rate", 1e6), time_tag(0, 0, 0), time_tag(80 + SLOT, 0, (80 + 2 * SLOT) / 1e6)]
    with pytest.warns(ob.Diagnostic) as caught:
        _, (about, data) = pdus_from(r, tags)
    assert [x.category for x in caught] == [diagnostics.DoubtfulSetting, diagnostics.MissedFrames]
    assert "lower turbo_rounds" in str(caught[0].message)
    assert (about["lost"], data[0]) == (1, 2)
    assert about["rx_time"] == (0, pytest.approx((100 + 2 * SLOT) / 1e6))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"frame_format": ob.FrameFormat(2, 496)}, "code_rate"),
        ({"frame_format": ob.FrameFormat(2, 146, order=4, code_rate=0.5)}, "header"),
        ({"frame_format": None}, "FrameFormat"),
        ({"user": 2}, "user"),
        ({"packets": b"one"}, "list of packets"),
        ({"start_time": 1}, "sample_rate"),
    ],
)
def test_a_transmitter_that_cannot_work_is_refused(settings, said):
    with pytest.raises(ob.InputError, match=said):
        ob.uplink_transmitter(**{"frame_format": FORM} | settings)


def bursts(gains, rows=500):
    """Stretches of these rms values, which fluctuate as OFDM does, in noise of 0.01."""
    rng = np.random.default_rng(0)
    x = np.repeat(gains, rows) * normal(rng, rows * len(gains))
    return np.outer(x, np.exp(1j * np.arange(16))) + normal(rng, len(x), 16, variance=1e-4)


@pytest.mark.parametrize("unit", [1e-5, 300])
def test_untagged_comparators_settle_in_the_first_burst_and_hold_through_silence(unit):
    y = unit * bursts([0, 1, 0, 0, 0, 1.4, 0, 0.5, 0, 1])
    whole, cut = (
        through(ob.prq_comparator_bank(num_antennas=16, num_users=1), (y,), chunk=chunk)
        for chunk in (None, 7)
    )
    assert_same_tags(whole.tags, cut.tags)
    np.testing.assert_array_equal(whole.items, cut.items)
    item, thresholds = whole.tagged("thresholds")[-1]
    assert 500 <= item < 548
    assert np.mean(abs(thresholds / unit) ** 2) == pytest.approx(0.4, rel=0.5)


def test_untagged_comparators_come_down_to_weaker_bursts_between_them():
    y = bursts([30, *[0, 1] * 70])
    r = through(ob.prq_comparator_bank(num_antennas=16, num_users=1), (y,))
    item, thresholds = r.tagged("thresholds")[-1]
    assert item // 500 % 2 == 1
    assert 0.4 < np.mean(abs(thresholds) ** 2) < 1


def test_5g_slots_carry_packets():
    form = ob.Pusch(2, 6, 128, 14, first_slot=18)
    sent = [random_packets(3, seed, longest=400) for seed in range(2)]
    arrived, lost = received(form, sent, timeout=TIMEOUT, gap_len=0)
    assert [[data for _, data in pairs] for pairs in arrived] == sent
    assert lost == [0, 0]
    with pytest.raises(ob.InputError, match="no gaps"):
        ob.uplink_transmitter(form, gap_len=64)


def test_an_idle_slot_without_a_time_is_no_burst():
    _, tags = sent_by(ob.uplink_transmitter(FORM, packets=[b"x"]))
    assert (list(tags["tx_sob"]), list(tags["tx_eob"])) == ([0], [SLOT - 1])


def test_a_long_queue_is_said():
    tb, transmitter = gr.top_block(), ob.uplink_transmitter(FORM)
    transmitter.to_basic_block()._post(
        pmt.intern("packets"), pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(10**5, 0))
    )
    tb.connect(
        transmitter, blocks.head(gr.sizeof_gr_complex, SLOT), blocks.null_sink(gr.sizeof_gr_complex)
    )
    with pytest.warns(diagnostics.DoubtfulSetting, match="1,000 slots"):
        run(tb)
