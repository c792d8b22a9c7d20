import math

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.compiled.loading import load_kernel, twin_of
from onebitprq.detectors.near_ml import near_ml
from onebitprq.detectors.steps.options import Options
from onebitprq.detectors.steps.white_site import white_site
from onebitprq.estimators import timing
from onebitprq.estimators.calibration import fitted_noise
from onebitprq.estimators.frequency import Offsets
from onebitprq.estimators.phase import PhaseTrack, Sightings, phasors
from onebitprq.link.adc import Adc
from onebitprq.link.qam import qam_of
from onebitprq.link.realform import to_complex, to_real
from onebitprq.link.state import Model, Span
from onebitprq.receiver import backends
from onebitprq.receiver.table import WHOLE_DETECTORS
from support import BACKENDS, all_vectors, burst, log_likelihoods, normal


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("rows", "length"), [(70, 16), (21, 21), (200, 37)])
def test_the_sliding_share_is_each_windows_own(backend, rows, length):
    rng, pilots = np.random.default_rng(0), ob.default_pilots(length, 2)
    samples = normal(rng, rows, 5).astype(np.complex64)
    windows = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0).swapaxes(1, 2)
    windows, pilots = windows - windows.mean(axis=1, keepdims=True), pilots - pilots.mean(axis=0)
    inside = pilots @ np.linalg.pinv(pilots) @ windows
    shares = (np.linalg.norm(inside, axis=(1, 2)) / np.linalg.norm(windows, axis=(1, 2))) ** 2
    search = timing.PilotSearch(pilots, 8, backend)
    np.testing.assert_allclose(search._shares(samples, search._weights), shares, rtol=1e-3)


@pytest.mark.parametrize(("freedom", "rank"), [(15, 1), (19, 4)])
def test_random_subspaces_pass_the_bound_as_often_as_it_says(freedom, rank):
    spans = np.linalg.qr(normal(np.random.default_rng(0), 20_000, freedom, rank))[0]
    cosines = np.linalg.svd(spans[:, :rank], compute_uv=False)
    passed = -np.log1p(-(cosines**2)).sum(axis=1) > timing._wilks_bound(freedom, rank, 0.01)
    assert 0.005 < passed.mean() < 0.013


@pytest.mark.parametrize("antennas", [3, 8, 64])
def test_the_sure_evidence_never_exceeds_that_of_the_strongest_directions(antennas):
    rng, pilots = np.random.default_rng(antennas), ob.default_pilots(32, 4)
    search, sure = timing.PilotSearch(pilots, 8), []
    span = np.linalg.qr(pilots - pilots.mean(axis=0))[0]
    for noise_var in np.geomspace(0.1, 100, 60):
        window = pilots @ normal(rng, 4, antennas) + normal(rng, 32, antennas, variance=noise_var)
        centred = (window - window.mean(axis=0)).astype(np.complex64)
        directions, strengths, _ = np.linalg.svd(centred, full_matrices=False)
        cosines = np.linalg.svd(span.conj().T @ directions[:, :4], compute_uv=False)
        sure.append(search._sure_evidence(centred, search._adjoint @ centred))
        assert sure[-1] <= -np.log1p(-(cosines**2)).sum()
        inside = np.linalg.norm(span.conj().T @ centred) ** 2
        assert sure[-1] <= 0 or inside >= np.sum(strengths[:4] ** 2) / 2
    assert (max(sure) > search._least_evidence) == (antennas > 4)


@pytest.mark.parametrize(("rows", "repeats"), [(30, 1), (700, 1), (40, 5)])
def test_the_phase_kernel_agrees_with_its_twin(rows, repeats):
    rng, times = np.random.default_rng(rows), np.repeat(np.arange(3, rows), repeats)
    walks = np.cumsum(rng.normal(size=(rows, 3)) * [0, 2e-3, 2e-2], axis=0)
    sent = rng.choice(ob.qam_points(16), (len(times), 3))
    unsliced = sent * np.exp(1j * walks[times]) + normal(rng, *sent.shape, variance=0.01)
    seen = Sightings(times, times < 9, unsliced, np.full(sent.shape, 200), sent, abs(sent) / 1e3)
    prior = Offsets(np.array([1e-5, 0, -2e-5]), np.full(3, 1e-7))
    track = PhaseTrack.straight(prior._replace(mean=-prior.mean), rows + 20)
    plain = track.corrected(seen, prior)
    compiled = load_kernel("estimators", "phase").run(track, seen, prior)
    np.testing.assert_allclose(compiled.phases, plain.phases, atol=1e-7)
    np.testing.assert_allclose(compiled.offsets, plain.offsets, rtol=1e-5)
    assert np.array_equal(compiled.walk, plain.walk)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("guess", [0.1, 3.0])
def test_the_fitted_noise_is_what_the_predictions_leave_unexplained(backend, guess):
    rng, fit = np.random.default_rng(0), twin_of(fitted_noise, "estimators", "calibration", backend)
    predicted = normal(rng, 6000, 7, variance=2).astype(np.complex64)
    r = ob.quantize(predicted + normal(rng, 6000, 7, variance=0.5 + 0.2))
    r[1::2] *= -1  # these rows are not to be used
    found = fit(r, predicted, np.full((7, 1), 0.1, np.float32), np.arange(0, 6000, 2), guess)
    assert found == pytest.approx((0.5, 0.2), rel=0.15)  # four deviations, for 7,000 mistakes


def test_phasors_stay_accurate_after_many_turns():
    phases = np.random.default_rng(0).uniform(-1e6, 1e6, 1000)
    np.testing.assert_allclose(phasors(phases), np.exp(1j * phases), atol=3e-7)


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


@pytest.mark.parametrize(("rows", "antennas"), [(5, 8), (700, 13)])
@pytest.mark.parametrize("bits", [1, 3, math.inf])
def test_the_white_sites_kernel_agrees_with_its_twin(rows, antennas, bits):
    rng, step = np.random.default_rng(rows), 0.5 if bits == 3 else None
    mean, tau = normal(rng, rows, antennas), normal(rng, antennas, variance=0.3)
    r = ob.quantize(mean + normal(rng, rows, antennas, variance=0.3), tau, bits, step)
    variances = rng.uniform(0, 0.3, antennas), rng.uniform(0.05, 0.3, (rows, 1))
    problem = r, tau, mean, *variances, Adc.checked(bits, step)
    compiled = load_kernel("estimators", "white_site").run(*problem)
    for found, expected in zip(compiled, white_site(*problem), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)
