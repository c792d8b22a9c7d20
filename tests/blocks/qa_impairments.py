import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Chain, Tap, run, source, through
from gnuradio import gr
from support import wait_until

SIZE = {"num_antennas": 32, "num_users": 2}
OFFSETS = np.array([2e-3, -1e-3])
IMPAIRED = {"user_gains_db": [0, -6], "frequency_offset": OFFSETS, "idle_len": 7}


@pytest.mark.parametrize("chunk", [None, 3])
def test_the_tags_describe_the_impaired_signal(chunk):
    one_channel = {"channel": np.full((1, 32, 2), 0.6 + 0.8j), "channel_axes": "dau"}
    chain = Chain(snr_db=150, frame_len=20, num_frames=6, **IMPAIRED, **one_channel).run(chunk)
    y, sent, item = chain.y.items, chain.sent.items, 0
    turned = sent * [1, 10**-0.3] * np.exp(2j * np.pi * np.outer(np.arange(len(y)), OFFSETS))
    np.testing.assert_allclose(y[:, 0], (0.6 + 0.8j) * turned.sum(axis=1), atol=1e-5)
    for (start, csi), (_, gap) in zip(*map(chain.y.tagged, ("csi", "idle_len")), strict=True):
        assert start == item
        np.testing.assert_allclose(y[start], csi.reshape(32, 2) @ sent[start], atol=1e-5)
        item += 20 + gap
        assert sent[start : start + 20].all()
        assert not sent[start + 20 : item].any()
    assert item == len(y) > 120


@pytest.mark.parametrize("chunk", [None, 5])
def test_gaps_change_no_count_of_a_told_receiver(chunk):
    link = {"snr_db": 0, "frame_len": 20, "num_frames": 12}
    plain, gapped = (Chain(**link, idle_len=x).run(chunk).ber.result() for x in (0, 9))
    assert plain == gapped
    assert plain.bit_errors


def test_comparators_use_other_thresholds_than_they_tag():
    ramp = np.linspace(-3, 3, 3000)[:, None] * np.full(32, 1 + 1j)
    r = through(ob.prq_comparator_bank(**SIZE, quantizer="ztq", threshold_error_var=0.5), (ramp,))
    assert not r.tagged("thresholds")[0][1].any()
    assert 0.3 < np.var(-3 * r.items.mean(axis=0)) < 0.8


@pytest.mark.parametrize("chunk", [None, 4])
def test_gaps_take_none_of_your_symbols_or_tags(chunk):
    mine = np.random.default_rng(0).choice(ob.qam_points(4), (100, 2))
    tb, symbols = gr.top_block(), source(mine, [(40, "mine", 1)])
    channel = ob.mimo_channel(**SIZE, frame_len=20, idle_len=9)
    detector, sink = ob.mimo_detector(**SIZE, order=4), ob.ber_sink(num_users=2, order=4)
    tb.connect(symbols, channel, ob.prq_comparator_bank(**SIZE), detector, sink)
    tb.connect(symbols, (sink, 1))
    tap = Tap(tb, channel)
    run(tb, chunk)
    assert (sink.result().bit_errors, sink.result().vectors) == (0, 100)
    assert tap.stream().tagged("mine") == [(tap.stream().tagged("frame_len")[2][0], 1)]


def synced(sync=True, deaf=False, sink=(), **link):
    tb, frames = gr.top_block(), {"frame_len": 80, "num_pilots": 32, "order": 4}
    sender = ob.rayleigh_source(**SIZE, **frames, snr_db=10, idle_len=20, **link)
    pilots = np.random.default_rng(0).choice(ob.qam_points(4), (32, 2)) if deaf else None
    receiver = ob.uplink_receiver(**SIZE, **frames, pilots=pilots)
    counter = ob.ber_sink(num_users=2, order=4, sync=sync, **dict(sink))
    tb.connect(sender, ob.prq_comparator_bank(**SIZE), receiver, counter)
    tb.connect((sender, 1), (counter, 1))
    return tb, sender, counter


@pytest.mark.parametrize("chunk", [None, 7])
def test_a_sink_behind_the_receiver_counts_every_frame(chunk):
    tb, _, sink = synced(num_frames=5)
    run(tb, chunk)
    assert (sink.result().bit_errors, sink.result().vectors, sink.result().frames) == (0, 240, 5)
    assert not any(sink.sync_result().values())


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.NoFrameFound")
def test_a_receiver_that_finds_nothing_neither_stalls_nor_looks_good():
    tb, _, sink = synced(deaf=True, num_frames=800)  # more items than a buffer holds
    run(tb)
    assert sink.sync_result()["missed_frames"] == sink.result().frames == 800
    assert (sink.result().ber, sink.result().ser) == (0.5, 1)


def test_frames_on_their_way_at_a_stop_are_not_missed():
    tb, _, sink = synced()
    tb.start()
    try:
        wait_until(lambda: sink.result().frames > 1)
    finally:
        tb.stop()
        tb.wait()
    assert not sink.error
    assert sink.sync_result()["missed_frames"] == 0


def test_a_target_ends_an_endless_run():
    tb, _, sink = synced(sink={"max_bits": 500})
    run(tb)
    assert sink.result().bits == 3 * 48 * 4


def test_a_rewind_counts_afresh():
    tb, sender, sink = synced(num_frames=3)
    run(tb)
    sender.rewind()
    run(tb)
    assert (sink.result().frames, sink.result().bit_errors) == (3, 0)


def test_a_sink_without_sync_takes_your_own_data_symbols():
    data, sink = np.tile(ob.qam_points(4), (5, 1)), ob.ber_sink(order=4)
    tags = [(0, "frame_len", 5), (0, "frame_start", 9), (0, "trusted", 1)]
    through(sink, (data, tags), (data,), outputs=0)
    assert (sink.result().vectors, sink.result().bit_errors) == (5, 0)


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.SkippedItems")
def test_a_sink_without_sync_says_to_turn_it_on():
    with pytest.raises(ob.BlockError, match="turn sync on"):
        run(synced(sync=False, num_frames=2)[0])
