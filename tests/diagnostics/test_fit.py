import itertools

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import link_tags, run, source
from gnuradio import blocks, gr
from onebitprq import diagnostics
from support import BACKENDS, burst, bursts, command, figures_of, normal

R, LINK, SENT = burst(128, 4, snr_db=10, vectors=200)
H, TAU, N0 = LINK.csi, LINK.thresholds, LINK.noise_var
CONJUGATED = ob.LinkState(H.conj(), TAU, N0)


def warnings_of(action):
    return figures_of(diagnostics.LinkMismatch, action)


@pytest.mark.parametrize(
    ("r", "link", "cause"),
    [
        (R, CONJUGATED, "csi is conjugated"),
        (1j * R.conj(), LINK, "the samples have I and Q swapped"),
        (R.conj(), LINK, "the samples are conjugated"),
        (R, ob.LinkState(H, -TAU, N0), "the thresholds have the wrong sign"),
        (R, ob.LinkState(H.T.reshape(H.shape), TAU, N0), "csi is transposed"),
        (R[:, ::-1], LINK, "the samples' antennas are reversed"),
    ],
)
def test_a_wrong_link_draws_one_warning_with_its_cause(r, link, cause):
    assert warnings_of(lambda: ob.detect(r, link)) == [{"causes": [cause]}]


@pytest.mark.parametrize(
    ("link", "decibels"),
    [(ob.LinkState(H, TAU, N0 / 100), [20]), (ob.LinkState(H[:, :2], TAU, N0), [10, 15])],
)
def test_too_little_noise_or_a_missing_user_is_measured(link, decibels):
    (found,) = warnings_of(lambda: ob.detect(R, link))
    assert found["missing_noise_db"] in decibels


@pytest.mark.parametrize("link", [ob.LinkState(H / 10, TAU, N0), burst(128, 4, seed=1).link])
def test_a_misfit_without_a_known_cause_is_counted(link):
    (found,) = warnings_of(lambda: ob.detect(R, link))
    assert found["wrong"] > found["expected"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("function", [ob.detect, ob.llrs, ob.equalize])
def test_every_function_checks_even_a_few_vectors(function, backend):
    assert len(warnings_of(lambda: function(R[:4], CONJUGATED, backend=backend))) == 1


@pytest.mark.parametrize("snr_db", [-10, 0, 30])
def test_with_zero_thresholds_the_causes_that_look_alike_are_all_named(snr_db):
    r, link, _ = burst(128, 4, snr_db=snr_db, variance=0, vectors=200)
    wrong = ob.LinkState(link.csi.conj(), None, link.noise_var)
    (found,) = warnings_of(lambda: ob.detect(r, wrong, detector="mrc"))
    assert {"csi is conjugated", "the samples have I and Q swapped"} <= set(found["causes"])


def test_a_link_that_goes_wrong_late_is_found():
    r, links, _ = bursts(100, vectors=100)
    links[70:] = [ob.LinkState(x.csi.conj(), x.thresholds, x.noise_var) for x in links[70:]]
    assert len(warnings_of(lambda: ob.detect(r, links))) == 1


@pytest.mark.parametrize("frame_len", [100, 1000])
def test_a_channel_that_holds_for_the_first_frame_alone_is_found(frame_len):
    r, links, _ = bursts(2, vectors=frame_len, variance=0, snr_db=15)
    np.savez("c.npz", r=r.reshape(-1, 32), csi=links[0].csi, tau=np.zeros(32), snr_db=15, order=16)
    assert "do not fit" in command("detect", "c.npz").err
    if frame_len == 1000:  # a short call gets one spot check, at its start
        assert warnings_of(lambda: ob.detect(r.reshape(-1, 32), links[0]))


def test_pilots_that_cannot_tell_the_users_apart_are_named():
    pilots = ob.default_pilots(24, 2)[:, [0, 1, 0]] * [1, 1, 1j]
    r, link, _ = burst(32, 3, pilots=pilots)
    told = r[:24], pilots, link.thresholds, link.noise_var
    assert figures_of(diagnostics.AmbiguousPilots, lambda: ob.estimate_channel(*told)) == [
        {"rank": 2}
    ]
    np.savez("c.npz", r=r, pilots=pilots, tau=link.thresholds, snr_db=30, order=16)
    assert command("detect", "c.npz").err.count("have rank 2") == 1


def test_right_links_never_warn():
    sizes = [(1, 1), (4, 8), (8, 8), (32, 1), (32, 8), (128, 4)]
    grid = itertools.product(sizes, (4, 1024), (-15, 0, 30, 100), (0, 0.5), (0, 0.1), (3, 100))
    for seed, (size, order, snr_db, variance, error, vectors) in enumerate(grid):
        r, link, _ = burst(*size, order, snr_db, variance, vectors, seed)
        csi = link.csi + normal(np.random.default_rng([1, seed]), *size, variance=error)
        told = ob.LinkState(csi, link.thresholds, link.noise_var, error)
        assert not warnings_of(lambda r=r, told=told: ob.detect(r, told, detector="mrc")), seed


@pytest.mark.parametrize("sent", [SENT * [1, 0, 0, 0], np.full(SENT.shape, 0.32 + 0.32j)])
def test_silent_users_and_constant_data_are_no_misfit(sent):
    r = ob.quantize(sent @ H.T + normal(np.random.default_rng(1), *R.shape, variance=N0), TAU)
    assert not warnings_of(lambda: ob.detect(r, LINK))


@pytest.mark.parametrize("vectors", [10, 200])
def test_a_flowgraph_warns_once(vectors):
    tb, samples = gr.top_block(), source(R[:vectors], link_tags(CONJUGATED))
    decider = ob.ncd_decider()
    tb.connect(samples, ob.bnd_equalizer(), (decider, 1))
    tb.connect(samples, decider, blocks.null_sink(32))
    (found,) = warnings_of(lambda: run(tb, chunk=7))
    assert found == {"causes": ["csi is conjugated"]}


def test_the_command_warns():
    np.savez("capture.npz", r=R, csi=H.conj(), tau=TAU, n0=N0, sent=SENT)
    assert command("detect", "capture.npz", "--detector", "bzf").err.count("csi is conjugated") == 1
