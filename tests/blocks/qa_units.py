"""The threshold rule in any amplitude unit, and streams whose tags disagree."""

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Chain, Tap, assert_same_tags, link_tags, run, source, through
from gnuradio import blocks, gr
from support import bit_errors, burst, normal

SIZE = {"num_antennas": 64, "num_users": 2}
RULE = np.sqrt(64 / 200)
RNG = np.random.default_rng(0)
H = normal(RNG, 64, 2)
SENT = RNG.choice(ob.qam_points(16), (4, 100, 2))
SENT[:, :20] = ob.default_pilots(20, 2)
SENT = SENT.reshape(-1, 2)
Y = SENT @ H.T + normal(RNG, 400, 64, variance=1e-3)


def variances(stream):
    return np.array([np.mean(abs(tau) ** 2) for _, tau in stream.tagged("thresholds")])


@pytest.mark.parametrize("gain", [1e-6, 0.01, 1, 300])
@pytest.mark.parametrize("frame_len", [0, 100])
def test_the_rule_follows_the_csi(gain, frame_len):
    tagger = ob.link_tagger(**SIZE, frame_len=frame_len, csi=gain * H, noise_var=gain**2 * 1e-3)
    r = through(ob.prq_comparator_bank(**SIZE), through(tagger, (gain * Y,)))
    power = 1 if gain == 1 else np.mean(abs(H) ** 2)
    np.testing.assert_allclose(variances(r) / gain**2, power * RULE - 1e-3, rtol=1e-4)
    decided = through(ob.mimo_detector(**SIZE), r).items
    assert bit_errors(decided[20:100], SENT[20:100], 16) == 0


@pytest.mark.parametrize("layout", [{}, {"frame_len": 100, "num_pilots": 20}, {"frame_len": 1}])
def test_without_csi_the_rule_follows_y_whatever_the_chunks(layout):
    tags = [(0, key, value) for key, value in {"noise_var": 1e-7, **layout}.items()]
    whole, cut = (
        through(ob.prq_comparator_bank(**SIZE), (0.01 * Y, tags), chunk=chunk)
        for chunk in (None, 7)
    )
    assert_same_tags(whole.tags, cut.tags)
    np.testing.assert_array_equal(whole.items, cut.items)
    assert np.median(variances(whole)) == pytest.approx(1e-4 * RULE, rel=0.5)


def test_one_weak_item_does_not_set_the_thresholds_for_ever():
    r = through(ob.prq_comparator_bank(**SIZE), (np.r_[Y[:1] / 5, Y], [(0, "noise_var", 1e-3)]))
    assert r.tagged("thresholds")[-1][0] == 64
    assert variances(r)[-1] == pytest.approx(RULE - 1e-3)


def test_a_simulated_stream_that_is_scaled_is_measured():
    tb, bank = gr.top_block(), ob.prq_comparator_bank(**SIZE)
    origin = ob.rayleigh_source(**SIZE, num_frames=3, num_pilots=8)
    scaled = blocks.multiply_const_vcc([0.01] * 64)
    tb.connect(origin, scaled, ob.link_tagger(**SIZE, noise_var=1e-7), bank)
    tap = Tap(tb, bank)
    run(tb)
    np.testing.assert_allclose(variances(tap.stream()), 1e-4 * RULE, rtol=0.5)


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.DoubtfulSetting")
def test_the_simulator_keeps_the_papers_rule_through_deep_fades():
    r = Chain(1, 1, frame_len=2, num_frames=50).run().r
    assert min(abs(csi[0]) ** 2 for _, csi in r.tagged("csi")) < 0.1
    np.testing.assert_allclose(variances(r), 0.1 - 1e-3, rtol=1e-5)


@pytest.mark.parametrize("seeds", [(1, 2), (2, 1)])
def test_two_links_through_an_adder_conflict(seeds):
    tb, adder = gr.top_block(), blocks.add_cc(64)
    for number, seed in enumerate(seeds):
        tb.connect(ob.rayleigh_source(**SIZE, seed=seed, num_frames=2), (adder, number))
    tb.connect(
        adder, ob.prq_comparator_bank(**SIZE), ob.mimo_detector(**SIZE), blocks.null_sink(16)
    )
    with pytest.raises(ob.BlockError, match="item 0: two different csi tags"):
        run(tb)


@pytest.mark.parametrize("key", ["csi", "thresholds", "noise_var"])
def test_equal_repeats_are_harmless_and_unequal_ones_are_not(key):
    r, link, _ = burst(antennas=64)
    twice = link_tags(link) + link_tags(link, 9) * 2
    found = through(ob.mimo_detector(**SIZE), (r, twice))
    np.testing.assert_allclose(found.items, ob.detect(r, link, 16, "near-ml"), atol=1e-6)
    conflict = r, [*twice, (9, key, 2 * getattr(link, key))]
    for block, outputs in ((ob.mimo_detector(**SIZE), 1), (ob.recording_sink(**SIZE), 0)):
        with pytest.raises(ob.BlockError, match=f"item 9: two different {key} tags"):
            through(block, conflict, outputs=outputs)


def test_a_tagger_settles_a_conflict():
    tb, tagger = gr.top_block(), ob.link_tagger(**SIZE, frame_len=200)
    tb.connect(source(Y, [(0, "frame_len", 10), (0, "frame_len", 20)]), tagger)
    tap = Tap(tb, tagger)
    run(tb)
    assert tap.stream().tagged("frame_len") == [(0, 200), (200, 200)]


def test_the_estimator_makes_no_conflict_of_its_own():
    tags = [(0, "noise_var", 1e-3), (0, "frame_len", 100), (0, "num_pilots", 0)]
    found = through(ob.channel_estimator(**SIZE, num_pilots=20), (ob.quantize(Y), tags))
    assert found.tagged("num_pilots") == [(start, 20) for start in range(0, 400, 100)]
