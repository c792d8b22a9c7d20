import numpy as np
import pytest
from scipy import optimize, special

import onebitprq as ob
from array_files import run_detect, save, warned
from onebitprq.diagnostics import LinkMismatch, UncertainNoise
from support import all_vectors, burst, bursts, command, normal


def without_noise(snr_db, variance, pilots, unit=1.0):
    known = ob.default_pilots(pilots, 4) if pilots else None
    r, links, sent = bursts(
        8, antennas=64, users=4, snr_db=snr_db, variance=variance, vectors=200, pilots=known
    )
    arrays = {"r": r, "tau": unit * np.array([x.thresholds for x in links]), "sent": sent}
    if pilots:
        return arrays | {"pilots": known, "channel_power": unit**2}
    return arrays | {"csi": unit * np.array([x.csi for x in links])}


def shortfall_db(users):
    """The most by which taking 16-QAM symbols for Gaussian ones lowers the estimate.

    With zero thresholds, noise flips comparators at a rate that goes as √N0·E[1/‖x‖].
    """
    of_qam = np.mean(1 / np.linalg.norm(all_vectors(16, users), axis=1))
    return 20 * np.log10(special.gamma(users - 0.5) / special.gamma(users) / of_qam)


def peak(log_likelihood, near_db):
    """Its place in dB, and the standard error that its curvature gives."""
    bounds = near_db - 20, near_db + 20
    best = optimize.minimize_scalar(lambda x: -log_likelihood(x), bounds=bounds).x
    fall = 2 * log_likelihood(best) - log_likelihood(best - 0.3) - log_likelihood(best + 0.3)
    return best, 0.3 / np.sqrt(fall)


@pytest.mark.parametrize("pilots", [0, 40])
@pytest.mark.parametrize("variance", [0, 0.5])
@pytest.mark.parametrize(("snr_db", "unit"), [(-5, 1e3), (5, 1), (15, 1e-4)])
def test_the_estimate_is_within_four_standard_errors(snr_db, unit, variance, pilots):
    path = save("npz", **without_noise(snr_db, variance, pilots, unit))
    outcome, warnings = run_detect(path, "--json")
    error_db = 10 * np.log10(outcome.json["estimated_noise_var"] / unit**2) + snr_db
    chance = 4 * outcome.json["noise_var_error_db"]
    assert -chance - (0 if pilots else shortfall_db(4)) < error_db < chance
    assert (warnings, outcome.json["noise_var_bound"]) == ([], None)


@pytest.mark.parametrize("variance", [0, 0.5])
@pytest.mark.parametrize("snr_db", [0, 10])
def test_the_estimate_and_its_error_are_those_of_the_exact_likelihood(snr_db, variance):
    """With one user, each antenna's unknown channel can be summed out on a grid."""
    pilots = ob.default_pilots(16, 1)
    r, link, _ = burst(48, 1, 16, snr_db, variance, vectors=1, pilots=pilots)
    axis = np.arange(-3, 3.01, 0.15)
    gains = np.add.outer(axis, 1j * axis).ravel()
    offsets = np.multiply.outer(gains, pilots)[..., 0, None] - link.thresholds
    margins = np.concatenate([part(r[:16]) * part(offsets) for part in (np.real, np.imag)], axis=1)

    def log_likelihood(decibels):
        each = special.log_ndtr(margins * np.sqrt(2 / 10 ** (decibels / 10))).sum(axis=1)
        return special.logsumexp(each - np.abs(gains[:, None]) ** 2, axis=0).sum()

    best, error_db = peak(log_likelihood, -snr_db)
    path = save("npz", r=r, tau=link.thresholds, pilots=pilots, order=16)
    report = command("detect", path, "--antennas", 48, "--json").json
    assert abs(10 * np.log10(report["estimated_noise_var"]) - best) < error_db
    assert report["noise_var_error_db"] == pytest.approx(error_db, rel=0.2)


@pytest.mark.parametrize("pilots", [0, 40])
@pytest.mark.parametrize("variance", [0, 0.5])
@pytest.mark.parametrize("snr_db", [30, 100])
def test_noise_too_faint_to_see_is_only_bounded(snr_db, variance, pilots):
    path = save("npz", **without_noise(snr_db, variance, pilots, 7))
    outcome, warnings = run_detect(path, "--json")
    assert dict(warnings)[UncertainNoise]["bound"] == outcome.json["noise_var_bound"]
    assert outcome.json["noise_var_error_db"] is None
    # At 15 dB it shows, as a test above finds.
    assert -snr_db < 10 * np.log10(outcome.json["noise_var_bound"] / 7**2) < -15


def test_in_ofdm_noise_just_below_the_bound_is_not_guessed_far_below_it():
    rng, grid, noise_var = np.random.default_rng(0), ob.Ofdm(32, 4), 0.08
    taps, sent = normal(rng, 4, 32, 4, variance=1 / 4), rng.choice(ob.qam_points(16), (6, 32, 4))
    y = sum(np.roll(grid.modulate(sent), delay, axis=0) @ H.T for delay, H in enumerate(taps))
    r = ob.quantize(y + normal(rng, *y.shape, variance=noise_var))
    path = save("npz", r=r, csi=taps, tau=np.zeros(32), sent=sent, fft_len=32, cp_len=4)
    report = command("detect", path, "--json").json
    assert report["noise_var_bound"] / 4 < report["estimated_noise_var"] < report["noise_var_bound"]
    assert noise_var < report["noise_var_bound"]


@pytest.mark.parametrize(
    ("part", "mistake", "cause"),
    [
        ("csi", np.conj, "csi is conjugated"),
        ("tau", np.negative, "the thresholds have the wrong sign"),
    ],
)
@pytest.mark.parametrize("snr_db", [5, 20])
def test_a_wrong_link_does_not_pass_for_noise(part, mistake, cause, snr_db):
    arrays = without_noise(snr_db, 0.5, 0)
    path = save("npz", **arrays | {part: mistake(arrays[part])})
    assert cause in warned(LinkMismatch, path)[0]["causes"]
