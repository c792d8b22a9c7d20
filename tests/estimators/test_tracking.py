import math

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.compiled.loading import kernel_for, twin_of
from onebitprq.detectors import backends
from onebitprq.detectors.near_ml import near_ml
from onebitprq.detectors.steps.options import Options
from onebitprq.detectors.steps.white_site import WhiteSites, white_sites_for
from onebitprq.detectors.table import WHOLE_DETECTORS
from onebitprq.estimators.calibration import fitted_noise
from onebitprq.estimators.frequency import Offsets, offsets_from_pilots, unknown_offsets
from onebitprq.estimators.phase import PhaseObservations, PhaseTrack, phasors
from onebitprq.link.adc import Adc
from onebitprq.link.qam import qam_of
from onebitprq.link.realform import to_complex, to_real
from onebitprq.link.state import LinkSegment, Model
from support import BACKENDS, all_vectors, burst, log_likelihoods, normal


@pytest.mark.parametrize(("rows", "repeats"), [(30, 1), (700, 1), (40, 5)])
def test_the_phase_kernel_agrees_with_its_twin(rows, repeats):
    rng, times = np.random.default_rng(rows), np.repeat(np.arange(3, rows), repeats)
    walks = np.cumsum(rng.normal(size=(rows, 3)) * [0, 2e-3, 2e-2], axis=0)
    sent = rng.choice(ob.qam_points(16), (len(times), 3))
    unsliced = sent * np.exp(1j * walks[times]) + normal(rng, *sent.shape, variance=0.01)
    seen = PhaseObservations(
        times, times < 9, unsliced, np.full(sent.shape, 200), sent, abs(sent) / 1e3
    )
    prior = Offsets(np.array([1e-5, 0, -2e-5]), np.full(3, 1e-7))
    track = PhaseTrack.straight(prior._replace(mean=-prior.mean), rows + 20)
    plain = track.corrected(seen, prior)
    compiled = kernel_for("estimators", "phase", "numba").run(track, seen, prior)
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
    seen = PhaseObservations(
        times, times >= 0, 1 + 1j * phases[:, None], 400 * ones, ones, 0 * ones
    )
    wide = Offsets(np.zeros(1), np.ones(1))
    track = PhaseTrack.straight(wide, 300).corrected(seen, wide)
    line, covariance = np.polyfit(times, phases, 1, w=np.full(240, 20), cov="unscaled")
    np.testing.assert_allclose(track.phases[:, 0], np.polyval(line, np.arange(300)), atol=2e-3)
    assert (2 * np.pi) ** 2 * track.offsets.variance[0] == pytest.approx(covariance[0, 0], rel=0.02)


@pytest.mark.parametrize("backend", BACKENDS)
def test_near_ml_with_phasors_and_threshold_shifts_is_ml_on_each_vectors_own_link(backend):
    rng, (_, link, sent) = np.random.default_rng(1), burst(snr_db=8, vectors=40)
    turns, shifts = np.exp(2j * np.pi * rng.random(sent.shape)), normal(rng, 40, 32)
    y = (sent * turns) @ link.csi.T + normal(rng, 40, 32, variance=link.noise_var)
    r, problem = ob.quantize(y - shifts, link.thresholds), (qam_of(16), Options())
    found = backends.runner(WHOLE_DETECTORS["near-ml"], backend)(
        r,
        [LinkSegment(0, 40, Model(link))],
        *problem,
        soft=True,
        cfo_phasors=turns.astype(np.complex64),
        threshold_shifts=(shifts / Model(link).unit).astype(np.complex64),
        known=np.zeros(40, bool),
    )
    candidates = all_vectors(16, 2)
    for row, decided in enumerate(to_complex(found.x)):
        own = ob.LinkState(link.csi * turns[row], link.thresholds + shifts[row], link.noise_var)
        best = candidates[log_likelihoods(r[row, None], own, candidates).argmax()]
        np.testing.assert_allclose(decided, best)
        alone = near_ml(to_real(r[row, None]), Model(own), *problem)
        np.testing.assert_allclose(found.unsliced[row], alone.unsliced[0], atol=1e-3)


@pytest.mark.parametrize(("rows", "antennas"), [(5, 8), (700, 13)])
@pytest.mark.parametrize("bits", [1, 3, math.inf])
@pytest.mark.parametrize("shifted", [False, True])
def test_the_white_sites_kernel_agrees_with_its_twin(rows, antennas, bits, shifted):
    rng, step = np.random.default_rng(rows), 0.5 if bits == 3 else None
    z, tau = normal(rng, rows, antennas).astype(np.complex64), normal(rng, antennas, variance=0.3)
    r = ob.quantize(z + normal(rng, rows, antennas, variance=0.3), tau, bits, step)
    thresholds = tau + normal(rng, rows, antennas, variance=0.01) if shifted else tau
    problem = r, thresholds, rng.uniform(0.05, 0.3, rows), Adc.checked(bits, step)
    plain, compiled = WhiteSites(*problem), white_sites_for("numba")(*problem)
    for weight in (1, 0.7, rng.uniform(0.1, 1, antennas)):
        z_variance = rng.uniform(0, 0.05, antennas)
        plain.update(z, z_variance, weight)
        compiled.update(z, z_variance, weight)
        np.testing.assert_allclose(compiled.pi, plain.pi, rtol=1e-3, atol=1e-3)
        np.testing.assert_allclose(compiled.nu, plain.nu, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("length", "users", "delays"), [(24, 1, 1), (64, 8, 1), (60, 2, 3)])
@pytest.mark.parametrize("has_bias", [False, True])
def test_the_frequency_kernel_agrees_with_its_twin(length, users, delays, has_bias):
    rng, prior = np.random.default_rng(length), unknown_offsets(0.25 / length, users)
    signals, offsets = normal(rng, length, delays, users), rng.uniform(-0.2, 0.2, users) / length
    turned = signals * np.exp(2j * np.pi * np.arange(length)[:, None, None] * offsets)
    y = turned.reshape(length, -1) @ normal(rng, delays * users, 37) + normal(rng, length, 37)
    r = ob.quantize(y, normal(rng, 37, variance=0.1))
    problem = r, signals, prior, np.zeros(users), r.mean(axis=0) / 2 if has_bias else None
    plain = offsets_from_pilots(*problem)
    np.testing.assert_allclose(
        kernel_for("estimators", "frequency", "numba").run(*problem), plain, 1e-3
    )
    assert np.all((plain.mean - offsets) ** 2 < 16 * plain.variance)
