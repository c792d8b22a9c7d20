"""The five blocks together."""

import numpy as np
import pmt
import pytest

import onebitprq as ob
from flowgraphs import Chain, Tap, assert_same_tags, link_tags, run, source, through, warns
from gnuradio import blocks, gr
from onebitprq import diagnostics
from onebitprq.blocks.runtime import pmts
from onebitprq.blocks.runtime.base import Block
from support import bit_errors, burst, bursts, normal, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.DoubtfulSetting")


@pytest.mark.parametrize("chunk", [1, 7, 64])
def test_nothing_depends_on_the_chunk_size(chunk, monkeypatch):
    settings = {"snr_db": 10, "frame_len": 13, "num_frames": 40, "csi_error_var": 0.01}
    whole, work, done = Chain(**settings).run(), Block.general_work, []
    monkeypatch.setattr(Block, "general_work", lambda *x: done.append(rows := work(*x)) or rows)
    cut = Chain(**settings).run(chunk)
    assert max(done) == chunk
    for name in ("y", "sent", "r", "decided"):
        np.testing.assert_array_equal(getattr(whole, name).items, getattr(cut, name).items)
        assert_same_tags(getattr(whole, name).tags, getattr(cut, name).tags)
    assert whole.ber.result() == cut.ber.result()


def test_your_symbols_fare_alike_in_batches_of_frames_and_one_by_one():
    symbols = np.random.default_rng(0).choice(ob.qam_points(16), (100, 9, 2))
    symbols[:, :4] = 0  # the pilots' places
    link = {"num_antennas": 5, "num_users": 2, "frame_len": 9, "num_pilots": 4}
    given = symbols.reshape(-1, 2)[:-3], [(450, "mine", 1)]
    whole, cut = (through(ob.mimo_channel(**link), given, chunk=chunk) for chunk in (None, 9))
    assert len(whole.items) == 897
    np.testing.assert_array_equal(whole.items, cut.items)
    assert_same_tags(whole.tags, cut.tags)


@pytest.mark.parametrize(
    ("antennas", "users", "frame_len", "frames"),
    [(32, 2, 1, 50), (33, 1, 40_001, 2), (1, 1, 5, 3), (127, 3, 11, 7)],
)
def test_every_item_is_decided_as_the_array_api_would(antennas, users, frame_len, frames):
    chain = Chain(antennas, users, snr_db=10, frame_len=frame_len, num_frames=frames).run()
    starts = list(range(0, frames * frame_len, frame_len))
    for key in ("frame_len", "frame_index", "csi", "thresholds", "noise_var", "order"):
        assert [offset for offset, _ in chain.decided.tagged(key)] == starts
    links = [
        ob.LinkState(csi.reshape(antennas, users), tau, 0.1)
        for (_, csi), (_, tau) in zip(*map(chain.r.tagged, ("csi", "thresholds")), strict=True)
    ]
    wanted = ob.detect(chain.r.items.reshape(frames, frame_len, antennas), links).reshape(-1, users)
    assert np.mean(abs(chain.decided.items - wanted) < 1e-6) > 0.9999
    count = chain.ber.result()
    assert (count.bits, count.frames) == (frames * frame_len * users * 4, frames)
    assert count.bit_errors == bit_errors(chain.decided.items, chain.sent.items, 16)


@pytest.mark.parametrize("chunk", [None, 3])
def test_tags_from_a_stock_source_hold_until_the_next_and_leave_once(chunk):
    r, links, _ = bursts(3, vectors=10)
    given = [tag for i, link in enumerate(links) for tag in link_tags(link, 10 * i)]
    given += [(0, "mine", "a"), (17, "mine", 5), (17, "other", 2.5), (29, "noise_var", 0.001)]
    size, samples = {"num_antennas": 32, "num_users": 2}, (r.reshape(30, 32), given)
    estimates = through(ob.bnd_equalizer(**size), samples, chunk=chunk)
    decided = through(ob.ncd_decider(**size), samples, estimates, chunk=chunk)
    np.testing.assert_allclose(decided.items, ob.detect(r, links).reshape(30, 2), atol=1e-6)
    assert_same_tags(decided.tags, sorted(given, key=lambda tag: tag[:2]))


def test_the_quick_way_to_pmts_agrees_with_the_slow_one():
    values = normal(np.random.default_rng(0), 300).astype(np.complex64)
    assert pmt.equal(pmts.encode(values), pmt.to_pmt(values))
    np.testing.assert_array_equal(pmts.decode("csi", pmt.to_pmt(values)), values)


def test_changes_take_effect_at_the_next_frame():
    size, tb = {"num_antennas": 16, "num_users": 1}, gr.top_block()
    origin, bank = ob.rayleigh_source(**size, frame_len=997), ob.prq_comparator_bank(**size)
    detector = ob.mimo_detector(**size, detector="mrc")
    ber = ob.ber_sink(num_users=1, restart_on_change=True)
    tb.connect(origin, blocks.throttle(8 * 16, 100_000), bank, detector, ber)
    tb.connect((origin, 1), (ber, 1))
    tap = Tap(tb, detector)
    tb.start()
    changes = [(origin.set_snr_db, 10), (bank.set_quantizer, "ztq"), (detector.set_detector, "bnd")]
    for count, (setter, value) in enumerate(changes, 1):
        wait_until(lambda: ber.result().frames > 2)
        setter(value)
        wait_until(lambda count=count: len(tap.stream().tagged("settings_revision")) == count)
    wait_until(lambda: ber.nitems_read(0) > tap.stream().tagged("settings_revision")[-1][0])
    tb.stop()
    tb.wait()

    stream = tap.stream()
    snr_at, ztq_at, bnd_at = (offset for offset, _ in stream.tagged("settings_revision"))
    assert snr_at % 997 == ztq_at % 997 == bnd_at % 997 == 0
    assert all(
        value == (0.1 if at >= snr_at else 0.001) for at, value in stream.tagged("noise_var")
    )
    assert all(tau.any() == (at < ztq_at) for at, tau in stream.tagged("thresholds"))
    assert ber.result().vectors == ber.nitems_read(0) - bnd_at


def test_after_lock_and_unlock_the_count_goes_on_with_the_right_channel():
    chain = Chain(antennas=64, users=1, order=4, frame_len=3333)
    chain.tb.start()
    for _ in range(4):
        frames = chain.ber.result().frames
        chain.tb.lock()
        chain.tb.unlock()
        assert chain.ber.result().frames >= frames
        wait_until(lambda frames=frames: chain.ber.result().frames > frames + 2, 20)
    chain.tb.stop()
    chain.tb.wait()
    assert chain.ber.result().bit_errors == 0


def test_a_tagger_warns_that_a_restart_may_shift_its_frames():
    tagger = ob.link_tagger(num_antennas=32, frame_len=7)
    tb = gr.top_block()
    tb.connect(source(burst().r), tagger, blocks.null_sink(256))
    run(tb)
    with warns(diagnostics.RestartedFlowgraph, reason="misaligned"):
        run(tb)


def test_comparators_use_explicit_thresholds_without_any_tags():
    y, tau = normal(np.random.default_rng(0), 20, 3), [0.5, -0.5j, 0]
    y[0] = tau
    r = through(ob.prq_comparator_bank(num_antennas=3, thresholds=tau), (y,))
    np.testing.assert_array_equal(r.items, ob.quantize(y, tau))
    assert_same_tags(r.tags, [(0, "thresholds", tau)])


@pytest.mark.parametrize("chunk", [None, 4, 13])
def test_the_sink_counts_by_user_skips_pilots_and_stops_with_a_frame(chunk):
    points = ob.qam_points(16)
    sent, decided = np.full((100, 2), points[0]), np.full((100, 2), points[0])
    decided[0::10], sent[0::10] = 0, 7  # pilots
    decided[3::10, 1] = points[0b0111]
    tb, store = gr.top_block(), blocks.message_debug()
    ber = ob.ber_sink(num_users=2, target_errors=7)
    tb.connect(source(decided, [(0, "frame_len", 10), (0, "num_pilots", 1)]), ber)
    tb.connect(source(sent), (ber, 1))
    tb.msg_connect(ber, "ber", store, "store")
    run(tb, chunk)
    count = ber.result()
    assert (count.bit_errors, count.bits, count.symbol_errors, count.frames) == (9, 216, 3, 3)
    assert count["user_ber"] == (0, 9 / 108)
    assert pmt.to_python(store.get_message(store.num_messages() - 1))["bit_errors"] == 9


@pytest.mark.parametrize("chunk", [None, 150, 170])
def test_the_sink_stops_at_its_budget_wherever_a_chunk_ends(chunk):
    origin, tb = ob.rayleigh_source(num_antennas=1, num_users=1), gr.top_block()
    ber = ob.ber_sink(num_users=1, max_bits=8000)
    tb.connect(origin, ber)
    tb.connect((origin, 1), (ber, 1))
    run(tb, chunk)
    assert (ber.result().bits, ber.result().frames) == (8000, 20)


@pytest.mark.parametrize("parent", [ob.bnd_equalizer, ob.mimo_detector])
def test_a_subclass_may_take_more_bits_than_its_parent(parent):
    class matched(parent):
        def detect(self, r, link):
            return r @ link.csi.conj()

    _, link, sent = burst()
    r = ob.quantize(sent @ link.csi.T, link.thresholds, adc_bits=2, adc_step=0.5)
    block = matched(num_antennas=32, num_users=2)
    found = through(block, (r, link_tags(link, adc_bits=2, adc_step=0.5)))
    np.testing.assert_allclose(found.items, r @ link.csi.conj(), atol=1e-4)


def test_a_subclass_can_bring_its_own_detector():
    class halved(ob.bnd_equalizer):
        def detect(self, r, link):
            return super().detect(r, link) / 2

    r, link, _ = burst()
    found = through(halved(num_antennas=32, num_users=2), (r, link_tags(link)))
    np.testing.assert_allclose(found.items, ob.equalize(r, link) / 2, atol=1e-6)


def test_a_vector_tag_is_a_copy_and_is_read_as_it_stands():
    values = np.arange(12, dtype=complex).reshape(3, 4).T
    vector = pmts.encode(values)
    before = pmts.decode("csi", vector)
    pmt.c32vector_set(vector, 0, 5j)
    np.testing.assert_array_equal(before, values.ravel())
    assert pmts.decode("csi", vector)[0] == 5j
    assert pmts.decode("csi", pmts.encode(values[:0])).shape == (0,)
