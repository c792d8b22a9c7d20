import numpy as np
import pytest

import onebitprq as ob
from onebitprq.detectors.near_ml import near_ml
from onebitprq.detectors.steps.options import Options
from onebitprq.estimators import timing
from onebitprq.estimators.frequency import Offsets
from onebitprq.estimators.phase import PhaseTrack, Sightings
from onebitprq.link.qam import qam_of
from onebitprq.link.realform import to_complex, to_real
from onebitprq.link.state import Model, Span
from onebitprq.receiver import backends
from onebitprq.receiver.table import WHOLE_DETECTORS
from support import BACKENDS, all_vectors, burst, log_likelihoods, normal


def test_the_sliding_share_is_each_windows_own():
    rng, pilots = np.random.default_rng(0), ob.default_pilots(16, 2)
    samples = normal(rng, 70, 5).astype(np.complex64)
    windows = np.lib.stride_tricks.sliding_window_view(samples, 16, axis=0).swapaxes(1, 2)
    windows, pilots = windows - windows.mean(axis=1, keepdims=True), pilots - pilots.mean(axis=0)
    inside = pilots @ np.linalg.pinv(pilots) @ windows
    shares = (np.linalg.norm(inside, axis=(1, 2)) / np.linalg.norm(windows, axis=(1, 2))) ** 2
    np.testing.assert_allclose(timing.PilotSearch(pilots, 8)._shares(samples), shares, rtol=1e-3)


@pytest.mark.parametrize(("freedom", "rank"), [(15, 1), (19, 4)])
def test_random_subspaces_pass_the_bound_as_often_as_it_says(freedom, rank):
    spans = np.linalg.qr(normal(np.random.default_rng(0), 20_000, freedom, rank))[0]
    cosines = np.linalg.svd(spans[:, :rank], compute_uv=False)
    passed = -np.log1p(-(cosines**2)).sum(axis=1) > timing._wilks_bound(freedom, rank, 0.01)
    assert 0.005 < passed.mean() < 0.013


def test_without_a_walk_the_track_is_the_least_squares_line():
    rng, times, ones = np.random.default_rng(0), np.arange(240), np.ones((240, 1))
    phases = 0.02 + 2e-4 * times + 0.05 * rng.normal(size=240)
    seen = Sightings(times, times >= 0, 1 + 1j * phases[:, None], 400 * ones, ones, 0 * ones)
    wide = Offsets(np.zeros(1), np.ones(1))
    track = PhaseTrack.straight(wide, 300).corrected(seen, wide)
    line, covariance = np.polyfit(times, phases, 1, w=np.full(240, 20), cov="unscaled")
    np.testing.assert_allclose(track.phases[:, 0], np.polyval(line, np.arange(300)), atol=2e-3)
    assert (2 * np.pi) ** 2 * track.offsets.variance[0] == pytest.approx(covariance[0, 0], rel=0.02)


@pytest.mark.parametrize("backend", BACKENDS)
def test_near_ml_with_turns_and_shifts_is_ml_on_each_vectors_own_link(backend):
    rng, (_, link, sent) = np.random.default_rng(1), burst(snr_db=8, vectors=40)
    turns, shifts = np.exp(2j * np.pi * rng.random(sent.shape)), normal(rng, 40, 32)
    y = (sent * turns) @ link.csi.T + normal(rng, 40, 32, variance=link.noise_var)
    r, problem = ob.quantize(y - shifts, link.thresholds), (qam_of(16), Options())
    run = backends.runner(WHOLE_DETECTORS["near-ml"], backend)
    found = run(r, [Span(0, 40, Model(link))], *problem, turns=turns, shifts=shifts)
    candidates = all_vectors(16, 2)
    for row, decided in enumerate(to_complex(found.x)):
        own = ob.LinkState(link.csi * turns[row], link.thresholds + shifts[row], link.noise_var)
        best = candidates[log_likelihoods(r[row, None], own, candidates).argmax()]
        np.testing.assert_allclose(decided, best)
        alone = near_ml(to_real(r[row, None]), Model(own), *problem)
        np.testing.assert_allclose(found.unsliced[row], alone.unsliced[0], atol=1e-3)
