"""uplink_receiver against `receive`, on samples that our simulator did not make."""

import time

import numpy as np
import pmt
import pytest

import onebitprq as ob
from flowgraphs import Tap, assert_same_tags, run, source, through
from gnuradio import blocks, gr, pdu
from onebitprq import diagnostics

PILOTS, OFFSET = 24, 5e-4


class Capture:
    """QPSK frames after the given gaps. It ends with the last frame's last item."""

    def __init__(self, gaps=(17, 0, 140), frame_len=100, users=2, antennas=32):
        rng = np.random.default_rng(0)
        self.pilots, self.frame_len = ob.default_pilots(PILOTS, users), frame_len
        self.settings = {"num_antennas": antennas, "num_users": users, "order": 4}
        self.settings |= {"frame_len": frame_len, "num_pilots": PILOTS}
        self.data = rng.choice(ob.qam_points(4), (len(gaps), frame_len - PILOTS, users))
        self.starts = np.cumsum(gaps) + frame_len * np.arange(len(gaps))
        sent = np.zeros((self.starts[-1] + frame_len, users), complex)
        for start, data in zip(self.starts, self.data, strict=True):
            sent[start : start + frame_len] = np.concatenate([self.pilots, data])
        sent[:, 0] *= np.exp(2j * np.pi * OFFSET * np.arange(len(sent)))
        H = rng.normal(size=(antennas, users, 2)) @ [1, 1j]
        self.r = ob.quantize(sent @ H.T + rng.normal(size=(len(sent), antennas, 2)) @ [0.7, 0.7j])

    def block(self, **more):
        return ob.uplink_receiver(**self.settings | more)

    def received(self):
        return ob.receive(self.r, self.pilots, self.frame_len, 4, soft=True)


def flat(frames, kind=np.complex64):
    return np.concatenate(frames).astype(kind)


@pytest.mark.parametrize("chunk", [1, 7, None])
@pytest.mark.parametrize(("frame_len", "users"), [(100, 2), (100, 1), (PILOTS + 3, 2)])
def test_it_gives_what_the_function_gives(chunk, frame_len, users):
    capture = Capture(frame_len=frame_len, users=users)
    found = capture.received()
    symbols, llrs = through(capture.block(soft=True), (capture.r,), chunk=chunk, outputs=2)
    np.testing.assert_array_equal(symbols.items, flat(capture.data))
    np.testing.assert_array_equal(symbols.items, flat(found.symbols))
    np.testing.assert_array_equal(llrs.items, flat(found.llrs, np.float32))
    assert_same_tags(symbols.tags, llrs.tags)
    expected = {
        "frame_len": [frame_len - PILOTS] * 3,
        "frame_index": range(3),
        "frame_start": capture.starts,
        "trusted": found.trusted,
        "order": [4] * 3,
    }
    for key in ("csi", "thresholds", "noise_var", "csi_error_var"):
        expected[key] = [np.ravel(getattr(link, key)) for link in found.links]
    assert {key for _, key, _ in symbols.tags} == expected.keys()
    for key, values in expected.items():
        offsets, tagged = zip(*symbols.tagged(key), strict=True)
        assert offsets == tuple((frame_len - PILOTS) * np.arange(3))
        np.testing.assert_allclose(np.ravel(tagged), np.ravel(values), rtol=1e-6)


def test_a_frame_may_be_longer_than_the_buffers():
    capture = Capture(gaps=(5,), frame_len=3000)
    block = capture.block()
    block.set_min_output_buffer(0, 256)
    block.set_max_output_buffer(0, 256)
    symbols = through(block, (capture.r,)).items
    np.testing.assert_array_equal(symbols, flat(capture.received().symbols))
    assert symbols.shape == capture.data[0].shape


@pytest.mark.parametrize("chunk", [3, None])
def test_own_tags_stay_with_their_data_and_the_links_are_ignored(chunk):
    capture = Capture()
    mine = [(item, "mine", item) for item in range(len(capture.r))]
    wrong = [(0, "frame_len", -1), (50, "csi", "junk"), (60, "trusted", 7), (70, "order", 64)]
    tags = [*mine, *wrong, (30 + PILOTS, "settings_revision", 9)]
    out = through(capture.block(), (capture.r, tags), chunk=chunk)
    data_items = (capture.starts[:, None] + np.arange(PILOTS, 100)).ravel()
    assert out.tagged("mine") == list(enumerate(data_items))
    assert out.tagged("settings_revision") == [(100 - PILOTS, 9)]
    rest = [tag for tag in out.tags if tag[1] not in ("mine", "settings_revision")]
    assert_same_tags(rest, through(capture.block(), (capture.r,)).tags)


@pytest.mark.filterwarnings(
    "ignore::onebitprq.diagnostics.SilentUser", "ignore::onebitprq.diagnostics.StuckComparators"
)
def test_each_frame_has_a_message():
    capture = Capture(gaps=(9, 0, 0, 30, 0), frame_len=300)
    capture.r[:, 3] = capture.r[:, 3].real + 1j
    tb, block, store = gr.top_block(), capture.block(), blocks.message_debug()
    tb.connect(source(capture.r), block, blocks.null_sink(16))
    tb.msg_connect(block, "frames", store, "store")
    run(tb)
    said = [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]
    assert [(x["frame_index"], x["start"]) for x in said] == list(enumerate(capture.starts))
    last, link = said[-1], capture.received().links[-1]
    assert (last["trusted"], last["noise_var"]) == (True, link.noise_var)
    np.testing.assert_allclose(last["frequency_offsets"], [OFFSET, 0], atol=5e-5)
    np.testing.assert_allclose(last["user_powers"], np.mean(np.abs(link.csi) ** 2, 0), rtol=1e-6)
    assert last["silent"].tolist() == [0, 0]
    assert np.flatnonzero(last["stuck"]).tolist() == [7]


def test_a_second_run_is_a_new_stream():
    capture = Capture()
    tb, samples, block = gr.top_block(), source(capture.r), capture.block(soft=True)
    tb.connect(samples, block, blocks.null_sink(16))
    tap = Tap(tb, block, 1)
    run(tb)
    samples.rewind()
    run(tb)
    llrs = flat(capture.received().llrs, np.float32)
    np.testing.assert_array_equal(tap.stream().items, np.concatenate([llrs, llrs]))


@pytest.mark.parametrize("chunk", [5, None])
def test_a_rewind_in_mid_stream_begins_afresh(chunk):
    capture = Capture(frame_len=PILOTS + 3)
    twice, length = np.concatenate([capture.r, capture.r]), len(capture.r)
    block = capture.block(soft=True)
    _, out = through(block, (twice, [(length, "rewound", 4)]), chunk=chunk, outputs=2)
    llrs = flat(capture.received().llrs, np.float32)
    np.testing.assert_array_equal(out.items, np.concatenate([llrs, llrs]))
    assert out.tagged("rewound") == [(len(llrs), 4)]
    assert [x for _, x in out.tagged("frame_index")] == [0, 1, 2, 0, 1, 2]
    assert [x for _, x in out.tagged("frame_start")][3:] == list(length + capture.starts)


def test_our_source_can_be_rewound():
    size = {"num_antennas": 32, "num_users": 2}
    frames = size | {"order": 4, "frame_len": 80, "num_pilots": PILOTS}
    tb, block = gr.top_block(), ob.uplink_receiver(**frames)
    users = ob.rayleigh_source(**frames, snr_db=10, num_frames=3)
    tb.connect(users, ob.prq_comparator_bank(**size), block)
    sent, decided = Tap(tb, users, 1), Tap(tb, block)
    run(tb)
    users.rewind()
    run(tb)
    data = sent.stream().items.reshape(6, 80, 2)[:, PILOTS:]
    np.testing.assert_array_equal(decided.stream().items, flat(data))
    assert len(decided.stream().tagged("rewound")) == 1


def test_it_takes_no_more_than_it_can_give_and_stops_when_asked():
    capture = Capture(gaps=(0,))
    tb, block = gr.top_block(), capture.block()
    block.set_min_output_buffer(0, 256)
    block.set_max_output_buffer(0, 256)
    nothing, stalled = pdu.pdu_to_tagged_stream(gr.types.complex_t), blocks.add_cc(2)
    tb.connect(nothing, blocks.stream_to_vector(8, 2), stalled, blocks.null_sink(16))
    tb.connect(source(capture.r, repeat=True), block, (stalled, 1))
    tb.start()
    time.sleep(1)
    taken = block.nitems_read(0)
    tb.stop()
    tb.wait()
    assert 0 < taken < 2000


@pytest.mark.parametrize(
    ("rows", "frames", "kind"),
    [(-1, 2, diagnostics.SkippedItems), (15, 0, diagnostics.NoFrameFound)],
)
def test_a_stream_without_its_frames_end_draws_a_warning(rows, frames, kind):
    capture = Capture()
    with pytest.warns(kind, match="^uplink_receiver: "):
        out = through(capture.block(), (capture.r[:rows],))
    assert len(out.items) == frames * (100 - PILOTS)


def test_the_frames_before_a_bad_sample_leave_and_the_error_names_it():
    capture = Capture()
    capture.r[250, 1] = 0.5
    tb, block = gr.top_block(), capture.block()
    tb.connect(source(capture.r), block)
    tap = Tap(tb, block)
    with pytest.raises(ob.BlockError, match=r"item 250: r holds \(0.5"):
        run(tb)
    np.testing.assert_array_equal(tap.stream().items, flat(capture.data[:2]))


@pytest.mark.parametrize(
    ("settings", "said"),
    [({"frame_len": 32}, "leave no data"), ({"num_pilots": 4}, "too few"), ({"soft": 2}, "soft")],
)
def test_bad_settings_are_refused_at_once(settings, said):
    with pytest.raises(ValueError, match=said):
        ob.uplink_receiver(**settings)


@pytest.mark.parametrize("chunk", [7, None])
def test_a_jump_in_the_radios_time_erases_the_rest_of_its_frame(chunk):
    capture = Capture(gaps=(17, 30, 30))
    cut, later = int(capture.starts[1]) + 60, int(capture.starts[2]) + 50
    tags = [(0, "rx_rate", pmt.from_double(1e6))] + [
        (item, "rx_time", pmt.make_tuple(pmt.from_uint64(9), pmt.from_double(sent / 1e6)))
        for item, sent in [(0, 0), (cut, cut + 1), (later, later + 1)]
    ]
    r = np.delete(np.pad(capture.r, ((0, 1), (0, 0)), "edge"), cut, axis=0)
    with pytest.warns(diagnostics.UntrustedFrame) as caught:
        symbols, llrs = through(capture.block(soft=True), (r, tags), chunk=chunk, outputs=2)
    assert caught[0].message.figures["reason"] == "lost_samples"
    assert [value for _, value in symbols.tagged("trusted")] == [1, 0, 1]
    assert llrs.items.reshape(3, 76, 4).all(axis=2).sum(axis=1).tolist() == [76, 60 - PILOTS, 76]


def test_a_coded_frames_message_has_the_payloads_and_flags_a_failed_block():
    rng, form = np.random.default_rng(0), ob.FrameFormat(2, 296, order=4, code_rate=0.5)
    payloads = rng.integers(2, size=(2, 2, form.payload_bits))
    sent = form.modulate(payloads)
    sent[1, 96:, 1] = rng.choice(ob.qam_points(4), 200)  # no codeword
    y = sent.reshape(-1, 2) @ (rng.normal(size=(2, 16, 2)) @ [1, 1j])
    r = ob.quantize(y + rng.normal(size=(*y.shape, 2)) @ [0.3, 0.3j])
    tb, store = gr.top_block(), blocks.message_debug()
    receiver = ob.uplink_receiver(num_antennas=16, frame_format=form, turbo_rounds=1)
    tb.connect(source(r), receiver, blocks.null_sink(16))
    tb.msg_connect(receiver, "frames", store, "store")
    run(tb)
    first, second = (pmt.to_python(store.get_message(number)) for number in range(2))
    assert (first["crc_ok"].tolist(), second["crc_ok"].tolist()) == ([1, 1], [1, 0])
    np.testing.assert_array_equal(first["payloads"], payloads[0].ravel())


@pytest.mark.parametrize("beside", [{"num_users": 4}, {"order": 16}, {"num_pilots": 32}])
def test_a_setting_that_contradicts_the_format_is_refused(beside):
    with pytest.raises(ob.InputError, match=f"leave {next(iter(beside))} out"):
        ob.uplink_receiver(frame_format=ob.FrameFormat(2, 296, order=4), **beside)
