"""mimo_detector, linear_equalizer, mimo_channel, channel_estimator and link_tagger."""

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Chain, assert_same_tags, link_tags, through, warns
from onebitprq import diagnostics
from support import burst, bursts, normal

SIZE = {"num_antennas": 32, "num_users": 2}
R, LINK, SENT = burst(snr_db=10)
PILOTS = ob.default_pilots(12, 2)


@pytest.mark.parametrize("detector", ["bzf", "zf+nns", "bnd+ncd", "ml", "near-ml"])
def test_mimo_detector_runs_any_detector(detector):
    found = through(ob.mimo_detector(**SIZE, detector=detector), (R, link_tags(LINK)), chunk=7)
    np.testing.assert_allclose(found.items, ob.detect(R, LINK, 16, detector), atol=1e-6)


def test_the_soft_port_gives_llrs_and_pilots_give_zeros():
    tags = link_tags(LINK, frame_len=25, num_pilots=3)
    decided, llrs = through(ob.mimo_detector(**SIZE, soft=True), (R, tags), outputs=2)
    is_data = (np.arange(50) % 25 >= 3)[:, None]
    np.testing.assert_allclose(llrs.items, ob.llrs(R, LINK) * is_data, atol=1e-5)
    np.testing.assert_allclose(
        decided.items, ob.detect(R, LINK, 16, "near-ml") * is_data, atol=1e-6
    )
    assert_same_tags(decided.tags, llrs.tags)


@pytest.mark.filterwarnings("error")
def test_ep_gives_its_own_llrs():
    link = ob.LinkState(LINK.csi, LINK.thresholds, 1.0)
    block = ob.mimo_detector(**SIZE, detector="ep", soft=True)
    _, llrs = through(block, (R, link_tags(link)), outputs=2)
    np.testing.assert_allclose(llrs.items, ob.llrs(R, link, detector="ep"), atol=1e-3)
    assert abs(llrs.items - ob.llrs(R, link)).max() > 0.1


def test_a_hard_detector_says_whose_llrs_it_gives():
    block = ob.mimo_detector(**SIZE, detector="mrc", soft=True)
    with warns(diagnostics.Fallback, detector="mrc", fallback="near-ml"):
        _, llrs = through(block, (R, link_tags(LINK)), outputs=2)
    np.testing.assert_allclose(llrs.items, ob.llrs(R, LINK), atol=1e-5)


def test_setters_change_the_method_and_the_options():
    linear, newton = ob.linear_equalizer(**SIZE), ob.bnd_equalizer(**SIZE)
    linear.set_method("mrc")
    newton.set_options(max_iterations=0)
    for block in (linear, newton):
        found = through(block, (R, link_tags(LINK, order=16)))
        np.testing.assert_allclose(found.items, ob.equalize(R, LINK, method="mrc"), atol=1e-5)


def test_mimo_channel_gives_what_the_source_would():
    settings = {"snr_db": 5, "frame_len": 30, "num_pilots": 4, "seed": 9}
    chain = Chain(**settings, num_frames=3).run()
    y = through(ob.mimo_channel(**SIZE, order=16, **settings), chain.sent, chunk=11)
    np.testing.assert_array_equal(y.items, chain.y.items)
    assert_same_tags(y.tags, chain.y.tags)


@pytest.mark.parametrize(
    ("settings", "kind", "figures"),
    [
        ({"num_pilots": 2}, diagnostics.SkippedItems, {"items": 2}),
        ({"order": 4}, diagnostics.SentMismatch, {"order": 4}),
    ],
)
def test_mimo_channel_warns_of_symbols_that_will_not_arrive(settings, kind, figures):
    with warns(kind, **figures):
        through(ob.mimo_channel(**SIZE, **settings), (SENT,))


@pytest.mark.parametrize("chunk", [None, 1, 5])
@pytest.mark.parametrize("told", ["tag", "own", "own tag"])
def test_the_estimator_replaces_the_csi_on_the_first_data_item(chunk, told):
    pilots = PILOTS if told == "tag" else normal(np.random.default_rng(0), 12, 2)
    r, links, _ = bursts(3, vectors=8, pilots=pilots)
    more = {"tag": {"num_pilots": 12}, "own": {}, "own tag": {"pilots": pilots}}[told]
    tags = [
        x for i, link in enumerate(links) for x in link_tags(link, 20 * i, frame_len=20, **more)
    ]
    block = ob.channel_estimator(**SIZE, pilots=pilots if told == "own" else None)
    found = through(block, (r.reshape(60, 32), tags), chunk=chunk)

    np.testing.assert_array_equal(found.items, r.reshape(60, 32))
    assert found.tagged("num_pilots") == [(0, 12), (20, 12), (40, 12)]
    assert [offset for offset, _ in found.tagged("csi")] == [12, 32, 52]
    wanted = ob.estimate_channel(r[2, :12], pilots, links[2].thresholds, links[2].noise_var)
    np.testing.assert_allclose(found.tagged("csi")[2][1], wanted.csi.ravel(), atol=1e-5)
    assert found.tagged("csi_error_var")[2] == (52, pytest.approx(wanted.csi_error_var, rel=1e-4))


@pytest.mark.parametrize(
    ("settings", "tags", "cause"),
    [
        ({}, [], "no pilots"),
        ({"num_pilots": 8}, [(0, "num_pilots", 12)], "num_pilots tag is 12"),
        ({"pilots": PILOTS}, [(0, "pilots", -PILOTS)], "pilots tag differs"),
        ({"num_pilots": 12}, [(5, "thresholds", np.ones(32))], "changed during the pilots"),
    ],
)
def test_the_estimator_refuses_pilots_that_do_not_fit(settings, tags, cause):
    with pytest.raises(ob.BlockError, match=cause):
        through(ob.channel_estimator(**SIZE, **settings), (R, link_tags(LINK) + tags))


@pytest.mark.parametrize(("frame_len", "starts"), [(0, [0]), (20, [0, 20, 40])])
def test_the_tagger_makes_a_bare_stream_detectable(frame_len, starts):
    link = {"csi": LINK.csi, "thresholds": LINK.thresholds, "noise_var": LINK.noise_var}
    tagger = ob.link_tagger(**SIZE, frame_len=frame_len, **link)
    tagged = through(tagger, (R, [(3, "rx_time", 1.5), (4, "noise_var", 9.0)]), chunk=7)
    assert tagged.tagged("noise_var") == [(start, 0.1) for start in starts]
    assert tagged.tagged("rx_time") == [(3, 1.5)]
    found = through(ob.mimo_detector(**SIZE), tagged)
    np.testing.assert_allclose(found.items, ob.detect(R, LINK, 16, "near-ml"), atol=1e-6)


def test_the_tagger_refuses_a_transposed_channel():
    with pytest.raises(ob.InputError, match=r"\(2, 32\); give \(32, 2\)"):
        ob.link_tagger(**SIZE, csi=LINK.csi.T)
