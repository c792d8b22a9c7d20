"""Second runs, and streams that are joined late."""

import json
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Chain, Tap, run, source, through, warns
from gnuradio import blocks, gr
from onebitprq import diagnostics
from onebitprq.blocks.runtime import failures, linked_block
from support import bit_errors, bits_of, burst, command

SIZE = {"num_antennas": 32, "num_users": 2}


def from_item(stream, first):
    return stream.items[first:], [(at - first, *tag) for at, *tag in stream.tags if at >= first]


@pytest.mark.parametrize("frames", [1, 5])
def test_a_rewound_source_gives_the_count_of_a_new_flowgraph(frames):
    chain = Chain(num_frames=frames, csi_error_var=0.1).run()
    first = chain.ber.result()
    chain.source.set_snr_db(-10)
    chain.source.set_csi_error_var(0)
    with warns(diagnostics.RestartedFlowgraph, reason="source finished", frames=frames):
        assert chain.run().ber.result() == first
    chain.source.rewind()
    assert chain.run().ber.result() == Chain(num_frames=frames, snr_db=-10).run().ber.result()


def test_a_sink_at_its_target_warns_until_the_source_is_rewound():
    tb, origin = gr.top_block(), ob.rayleigh_source(num_antennas=1, num_users=1, frame_len=33)
    ber = ob.ber_sink(num_users=1, max_bits=1000)
    tb.connect(origin, ber)
    tb.connect((origin, 1), (ber, 1))
    run(tb)
    first = ber.result()
    with warns(diagnostics.RestartedFlowgraph, reason="target reached"):
        run(tb)
    origin.rewind()
    origin.set_snr_db(-20)
    run(tb)
    assert ber.result().bits == first.bits
    assert ber.result() != first


@pytest.mark.filterwarnings("error")
def test_a_tagger_begins_its_frames_again_after_a_rewind():
    tb, origin = gr.top_block(), ob.rayleigh_source(**SIZE, num_frames=1)
    tagger = ob.link_tagger(**SIZE, frame_len=70)
    tb.connect(origin, tagger)
    tap = Tap(tb, tagger)
    run(tb)
    origin.rewind()
    run(tb)
    assert tap.stream().tagged("frame_index") == [(0, 0), (0, 0), (70, 1), (70, 1)]


def test_an_old_error_neither_stops_nor_fails_a_new_run(monkeypatch):
    monkeypatch.setattr(failures, "_GRACE_SECONDS", 0.5)
    tb, failing = gr.top_block(), ob.bnd_equalizer(**SIZE)
    tb.connect(source(burst().r, [(0, "noise_var", 1.0)]), failing, blocks.null_sink(16))
    tb.run()
    tb.disconnect_all()
    sink = blocks.vector_sink_c()
    tb.connect(source(np.ones((1000, 1))), blocks.throttle(8, 1000), sink)
    run(tb)
    assert len(sink.data()) == 1000
    assert "no csi" in failing.error.cause


def test_a_second_run_has_buffers_as_large_as_the_first():
    class watched(ob.link_tagger):
        def general_work(self, inputs, outputs):
            rooms[-1] = max(rooms[-1], len(outputs[0]))
            return super().general_work(inputs, outputs)

    rooms, tb, origin = [], gr.top_block(), ob.rayleigh_source(num_frames=30)
    tb.connect(origin, watched(), blocks.null_sink(1024))
    for _ in range(3):
        rooms.append(0)
        origin.rewind()
        run(tb)
    assert min(rooms) > 1000


def test_a_selectors_buffer_grows_when_the_port_is_given():
    class watched(ob.link_tagger):
        def general_work(self, inputs, outputs):
            offered.append(len(inputs[0]))
            return super().general_work(inputs, outputs)

    offered, tb, selector = [], gr.top_block(), blocks.selector(1024, 0, 0)
    selector.set_min_output_buffer(0, 8192)
    tb.connect(ob.rayleigh_source(num_frames=100), selector, watched(), blocks.null_sink(1024))
    run(tb)
    assert max(offered) > 64  # all that a default buffer holds


@pytest.mark.parametrize("chunk", [None, 9])
@pytest.mark.parametrize("sent_is_tagged", [False, True])
def test_the_five_blocks_begin_at_the_first_whole_frame(chunk, sent_is_tagged):
    whole, tb = Chain(snr_db=5, num_frames=3).run(), gr.top_block()
    bank, newton = ob.prq_comparator_bank(**SIZE, redraw=True), ob.bnd_equalizer(**SIZE)
    decider, ber = ob.ncd_decider(**SIZE), ob.ber_sink(num_users=2)
    tb.connect(source(*from_item(whole.y, 30)), bank, newton, (decider, 1))
    tb.connect(bank, decider, ber)
    tb.connect(source(*from_item(whole.sent, 30)[: 1 + sent_is_tagged]), (ber, 1))
    tap = Tap(tb, decider)
    with warns(diagnostics.SkippedItems, items=70):
        run(tb, chunk)
    wanted = whole.decided.items[100:]
    np.testing.assert_array_equal(tap.stream().items, np.r_[np.zeros((70, 2)), wanted])
    count = ber.result()
    assert (count.vectors, count.frames) == (200, 2)
    assert count.bit_errors == bit_errors(wanted, whole.sent.items[100:], 16)


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.SkippedItems")
@pytest.mark.parametrize("first", [5, 20, 30])
def test_a_join_before_or_after_the_estimator_loses_only_that_frame(first):
    r = Chain(num_frames=3, num_pilots=20).run().r
    estimated = through(ob.channel_estimator(**SIZE), r)
    wanted = through(ob.mimo_detector(**SIZE), estimated).items[first:]
    wanted[: 100 - first] = 0
    joined = through(ob.channel_estimator(**SIZE), from_item(r, first))
    for stream in (joined, from_item(estimated, first)):
        np.testing.assert_array_equal(through(ob.mimo_detector(**SIZE), stream).items, wanted)


@pytest.mark.parametrize("flags", [(), ("--estimate",), ("--snr", 30, "--frame-len", 100)])
def test_a_recording_that_was_joined_late_is_detected_from_its_first_whole_frame(flags):
    r = Chain(num_frames=3, num_pilots=20).run().r
    for name, first in (("late", 30), ("whole", 100)):
        through(ob.recording_sink(**SIZE, path=name), from_item(r, first), outputs=0)
    late = command("detect", "late", "--out", "late.npy", "--json", *flags)
    assert late.json["skipped_rows"] == 70
    assert "skipped the first 70 items" in late.err
    command("detect", "whole", "--out", "whole.npy", "--write", "symbols", *flags)
    np.testing.assert_array_equal(np.load("late.npy"), bits_of(np.load("whole.npy"), 16))
    assert len(np.load("late.npy")) == 160


@pytest.mark.parametrize("endless", [False, True])
@pytest.mark.parametrize("block", ["mimo_detector", "channel_estimator"])
def test_a_stream_that_never_gets_a_link_fails(block, endless, monkeypatch):
    monkeypatch.setattr(linked_block, "_MOST_SKIPPED_ITEMS", 1000)
    with pytest.raises(ob.BlockError, match=rf"{block}: item 0: .*(csi|noise_var) tag"):
        through(getattr(ob, block)(**SIZE), (burst().r, (), endless))


def test_a_slow_stream_without_a_link_is_warned_of(monkeypatch):
    monkeypatch.setattr(linked_block, "_SECONDS_TO_WARNING", 0)
    with warns(diagnostics.StillWaiting), pytest.raises(ob.BlockError):
        through(ob.bnd_equalizer(**SIZE), (burst().r,), chunk=10)


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.SkippedItems")
def test_a_late_recording_that_is_rewound_forgets_the_last_frames_link():
    whole, tb = Chain(snr_db=5, num_frames=3).run(), gr.top_block()
    through(ob.recording_sink(**SIZE, path="late"), from_item(whole.r, 30), outputs=0)
    replay, sent = ob.recording_source(path="late"), source(whole.sent.items[30:])
    ber = ob.ber_sink(num_users=2)
    tb.connect(replay, ob.mimo_detector(**SIZE), ber)
    tb.connect(sent, (ber, 1))
    run(tb)
    first = ber.result()
    replay.rewind()
    sent.rewind()
    run(tb)
    assert first.vectors == 200
    assert ber.result() == first


def test_a_conflict_in_a_stored_stream_is_reported():
    through(ob.recording_sink(**SIZE, path="both"), Chain(num_frames=2).run().r, outputs=0)
    path = Path("both.sigmf-meta")
    metadata = json.loads(path.read_text())
    metadata["annotations"].append({"core:sample_start": 100, "onebitprq:noise_var": 2.0})
    path.write_text(json.dumps(metadata))
    assert "item 100: two different noise_var tags" in command("detect", "both").err


def test_a_partial_frame_that_a_tagger_passes_off_as_whole_is_warned_of():
    late = from_item(Chain(num_frames=3, num_pilots=20).run().r, 30)
    tagged = through(ob.link_tagger(**SIZE, noise_var=1e-3), late)
    with warns(diagnostics.PoorChannelEstimate, item=70):
        through(ob.channel_estimator(**SIZE, num_pilots=20), tagged)
    through(ob.recording_sink(**SIZE, path="late"), tagged, outputs=0)
    assert "tags are on item 70" in command("detect", "late", "--estimate", "--pilots", 20).err


def test_a_recording_shorter_than_a_frame_begins_it_again_when_rewound():
    r = Chain(num_frames=1, num_pilots=20).run().r
    through(ob.recording_sink(**SIZE, path="short"), (r.items[:60], r.tags), outputs=0)
    tb, replay = gr.top_block(), ob.recording_source(path="short")
    detector = ob.mimo_detector(**SIZE)
    tb.connect(replay, ob.channel_estimator(**SIZE), detector)
    tb.connect(replay, ob.recording_sink(**SIZE, path="thrice"))
    tap = Tap(tb, detector)
    for _ in range(3):
        run(tb)
        replay.rewind()
    first, *later = tap.stream().items.reshape(3, 60, 2)
    assert first[20:].all()
    np.testing.assert_array_equal(later, [first, first])
    command("detect", "thrice", "--estimate", "--write", "symbols", "--out", "out.npy")
    np.testing.assert_allclose(np.load("out.npy"), np.tile(first[20:], (3, 1)), atol=1e-6)


@pytest.mark.parametrize("fixed", [False, True])
def test_frames_that_share_a_channel_get_an_interval_for_that_channel(fixed):
    channel = {"channel": burst().link.csi[None], "channel_axes": "dau", "channel_scale": "user"}
    chain = Chain(snr_db=0, num_frames=3, **(channel if fixed else {})).run()
    through(ob.recording_sink(**SIZE, path="r"), chain.r, outputs=0)
    np.save("sent.npy", chain.sent.items)
    report = command("detect", "r", "--sent", "sent.npy", "--json").json
    assert (report["frames"], report["one_channel"]) == (3, fixed)
    assert ("for this channel" in str(chain.ber.result())) == fixed
