import dataclasses
import warnings

import numpy as np
import pytest
from scipy import linalg, special

import onebitprq as ob
from air import Air, gaussian, signs
from onebitprq import diagnostics
from receiving import frames_in_chunks
from support import BACKENDS, bit_errors

pytestmark = pytest.mark.filterwarnings("error")
EASY = Air(64, 2, 16, 15, 24, 100)


def assert_near_the_truth(air, sent, decided, frames=slice(None), users=slice(None)):
    """At most twice the errors of near-ML with the true link, give or take Poisson's scatter."""
    told, truth = air.told_decisions(sent, estimating=False), sent.sent[frames, :, users]
    least = bit_errors(told[frames, :, users], truth, air.order)
    assert bit_errors(decided, truth, air.order) <= 2 * least + 4 * np.sqrt(2 * least + 4)


def assert_all_received(air, sent, found):
    np.testing.assert_array_equal(found.starts, sent.starts)
    assert_near_the_truth(air, sent, found.symbols)


@pytest.mark.parametrize("nominal", [True, False])
@pytest.mark.parametrize(
    ("air", "frames"),
    [(Air(unit=37), 70), (Air(order=64, snr_db=20, largest_offset=3e-4, unit=2e-3), 25)],
    ids=["16-QAM", "64-QAM"],
)
def test_it_matches_a_receiver_that_is_told_and_its_llrs_know_its_errors(air, frames, nominal):
    sent = air.send(frames)
    found = air.receive(sent.r, thresholds=sent.nominal if nominal else None)
    np.testing.assert_array_equal(found.starts, sent.starts)
    told = bit_errors(air.told_decisions(sent, estimating=True), sent.sent, air.order)
    errors = bit_errors(found.symbols, sent.sent, air.order)
    assert 200 < told > errors / 1.2
    assert 0.5 < special.expit(-abs(found.llrs)).sum() / errors < 2
    assert found.trusted.all()
    assert abs(found.frequency_offsets - sent.offsets).max() < 1e-4


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_links_are_the_true_ones_in_the_unit_of_the_thresholds(backend):
    air = dataclasses.replace(EASY, unit=1e-3, snr_db=8, threshold_error=0.1)
    sent = air.send(4)
    found = air.receive(sent.r, thresholds=sent.nominal, noise_var=1e-9, backend=backend)
    link, true = found.links[-1], sent.links[-1]
    assert np.linalg.norm(link.csi - true.csi) < 0.3 * np.linalg.norm(true.csi)
    assert np.linalg.norm(link.thresholds - true.thresholds) < 0.2 * np.linalg.norm(true.thresholds)
    assert 0.6 < link.noise_var / true.noise_var < 1.6
    assert_all_received(air, sent, found)


@pytest.mark.parametrize("vectors", [3, 100])
def test_nothing_depends_on_the_chunks_and_no_frame_waits_for_the_end(vectors):
    air = dataclasses.replace(EASY, vectors=vectors)
    sent = air.send(5)
    whole, rng = air.receive(sent.r), np.random.default_rng(0)
    for longest in (1, 40, 400):
        edges = np.cumsum(rng.integers(0, longest + 1, 3 * len(sent.r)))
        frames = frames_in_chunks(air, sent.r, edges[edges < len(sent.r)])
        assert [frame.start for frame in frames] == whole.starts.tolist()
        np.testing.assert_array_equal([frame.llrs for frame in frames], whole.llrs)


@pytest.mark.parametrize("num_threads", [2, 5])
def test_nothing_depends_on_the_threads(num_threads):
    sent = EASY.send(11)
    alone, shared = EASY.receive(sent.r), EASY.receive(sent.r, num_threads=num_threads)
    np.testing.assert_array_equal(shared.llrs, alone.llrs)


@pytest.mark.parametrize(
    "changes",
    [
        {"users": 1, "spread_db": 0},
        {"longest_gap": 0},
        {"longest_gap": 5000},
        {"vectors": 1, "order": 4},
        {"vectors": 3000, "phase_walk": 1e-4},
        {"largest_offset": 0.25 / 24},
        {"threshold_drift": 0.05},
        {"snr_db": 80},
        {"num_pilots": 32, "own_pilots": linalg.dft(32)[:, :2]},
        {"num_pilots": 32, "own_pilots": linalg.hadamard(32)[:, 1:3]},
        {"own_pilots": 2 * np.kron(np.eye(2), np.ones((12, 1))) * EASY.pilots},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_other_links_are_received(changes):
    air = dataclasses.replace(EASY, **changes)
    sent = air.send(2 if air.vectors > 1000 else 8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", diagnostics.StuckComparators)
        warnings.simplefilter("ignore", diagnostics.AmbiguousPilots)
        assert_all_received(air, sent, air.receive(sent.r))


def test_it_follows_a_link_that_changes_altogether():
    first, second = (
        EASY.send(5),
        dataclasses.replace(EASY, snr_db=8, largest_offset=-4e-3).send(3, 1),
    )
    found = EASY.receive(np.concatenate([first.r, second.r]), thresholds=first.nominal)
    assert_near_the_truth(EASY, second, found.symbols[5:])
    assert abs(found.frequency_offsets[5:] - second.offsets).max() < 3e-4


@pytest.mark.parametrize(("place", "lost"), [(50, 1), (50, 30), (100, 90), (10, 30)])
def test_after_lost_samples_the_frame_is_doubted_and_the_next_are_found(place, lost):
    air = dataclasses.replace(EASY, longest_gap=0)
    sent = air.send(5)
    first = sent.starts[1] + place
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", diagnostics.UntrustedFrame)
        found = air.receive(np.delete(sent.r, np.s_[first : first + lost], axis=0))
    whole = (sent.starts + air.frame_len <= first) | (sent.starts >= first + lost)
    starts = sent.starts - lost * (sent.starts > first)
    np.testing.assert_array_equal(found.starts[found.trusted], starts[whole])
    assert_near_the_truth(air, sent, found.symbols[found.trusted], whole)


@pytest.mark.parametrize("wrong", [{"order": 4}, {"vectors": 160}])
def test_a_wrong_order_or_length_is_not_trusted(wrong):
    with pytest.warns(diagnostics.Diagnostic) as caught:
        found = dataclasses.replace(EASY, **wrong).receive(EASY.send(4).r)
    assert caught.pop(diagnostics.UntrustedFrame).message.figures["start"] == found.starts[0]
    assert len(found.starts) > 1
    assert not found.trusted.any()


def test_stuck_comparators_are_reported_and_spoil_nothing():
    sent, stuck = EASY.send(9), np.zeros((EASY.antennas, 2), bool)
    sent.r.real[:, 3], sent.r[sent.starts[3] :, 7] = 1, -1 + 1j
    stuck[3, 0] = stuck[7] = True
    with pytest.warns(diagnostics.StuckComparators) as caught:
        found = EASY.receive(sent.r)
    assert caught[0].message.figures["comparators"][0] == "3I"
    np.testing.assert_array_equal(found.stuck[-1], stuck)
    assert_all_received(EASY, sent, found)


@pytest.mark.parametrize(("order", "snr_db"), [(4, -5), (16, 10), (64, 30)])
def test_a_silent_user_is_reported_and_spoils_nothing(order, snr_db):
    air = Air(order=order, snr_db=snr_db, largest_offset=3e-4)
    sent, others = air.send(6, gains=np.array([1, 1, 0, 1])), [0, 1, 3]
    with pytest.warns(diagnostics.SilentUser) as caught:
        found = air.receive(sent.r)
    assert [each.message.figures["user"] for each in caught] == [2]
    assert found.silent.tolist() == [[False, False, True, False]] * 6
    assert not found.symbols[..., 2].any()
    assert not found.llrs.reshape(6, 200, 4, -1)[:, :, 2].any()
    assert_near_the_truth(air, sent, found.symbols[..., others], users=others)


def test_frames_are_found_at_the_exact_sample_in_deep_noise():
    air = Air(order=4, snr_db=-5, vectors=4)
    sent = air.send(150)
    np.testing.assert_array_equal(air.receive(sent.r).starts, sent.starts)


@pytest.mark.parametrize("kind", ["noise", "data", "one user", "tones", "constant"])
def test_nothing_is_found_where_there_are_no_pilots(kind):
    rng, rows = np.random.default_rng(0), 30_000
    x = {
        "noise": np.zeros((rows, 1)),
        "data": rng.choice(ob.qam_points(16), (rows, 2)),
        "one user": rng.choice(ob.qam_points(4), (rows, 1)),
        "tones": np.exp(1j * np.arange(rows)[:, None] * [0.1, 1.3]),
        "constant": np.full((rows, 1), 1e3),
    }[kind]
    r = signs(x @ gaussian(rng, x.shape[1], 64) + gaussian(rng, rows, 64, variance=0.1))
    with pytest.warns(diagnostics.NoFrameFound) as caught:
        found = EASY.receive(r)
    assert caught[0].message.figures == {"samples": rows}
    assert found.symbols.shape == (0, 100, 2)


def test_a_stream_may_begin_and_end_inside_frames():
    sent = EASY.send(4)
    with pytest.warns(diagnostics.SkippedItems) as caught:
        found = EASY.receive(sent.r[sent.starts[0] + 30 : -1])
    assert caught[0].message.figures["items"] == 123
    np.testing.assert_array_equal(found.starts, sent.starts[1:3] - sent.starts[0] - 30)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"r": np.ones(9)}, r"r has shape \(9,\)"),
        ({"r": np.full((9, 64), 0.3 + 1j)}, "row 0: r holds"),
        ({"pilots": ob.default_pilots(4, 2)}, "4 pilots are too few"),
        ({"pilots": np.ones((24, 1))}, "too plain"),
        ({"frame_len": 24}, "leave no data"),
        ({"frame_len": 10**7}, "frame_len is 10000000"),
        ({"thresholds": np.ones(3)}, "thresholds has shape"),
        ({"noise_var": -1}, "noise_var is -1"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    good = {"r": EASY.send(1).r, "pilots": EASY.pilots, "frame_len": EASY.frame_len}
    with pytest.raises(ob.InputError, match=message):
        ob.receive(**good | arguments)
