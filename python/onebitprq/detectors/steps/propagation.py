"""Expectation propagation for r = sign(H x + w − τ), with x ~ N(0, I/2) and real r.

Each comparator's probit likelihood is replaced by a Gaussian site in z = hᵀx, with precision π and
shift ν, chosen so that the posterior has the mean and variance that the probit would give it.
"""

from typing import NamedTuple

import numpy as np

from ...link import probit

PRIOR_PRECISION = 2.0
DAMPING = 0.85  # the share of a site's new value; all sites move at once, and would overshoot
MAX_ROUNDS = 24
# Converged once a round moves the mean by less than this, in variances for each coordinate.
TOLERANCE = 0.1
# Less noise changes no decision, and would let sites outgrow float32.
LEAST_NOISE_VAR = 1e-5
# Rounding can make one site seem to hold all the precision along its row.
LEAST_CAVITY_SHARE = 1e-3


class Gaussian(NamedTuple):
    mean: np.ndarray  # (B, n)
    precision: np.ndarray  # (B, n, n)
    rounds: np.ndarray  # (B,)


def propagate(
    r: np.ndarray, H: np.ndarray, tau: np.ndarray, noise_var: float, tolerance: float = TOLERANCE
) -> Gaussian:
    """r: (B, rows). H: (rows, n). tau: (rows,) or (B, rows). noise_var: N0, of a complex sample."""
    size, tau = H.shape[1], np.broadcast_to(tau, r.shape)
    prior = PRIOR_PRECISION * np.eye(size)
    mean, precision = np.zeros((len(r), size)), np.tile(prior, (len(r), 1, 1))
    pi, nu = np.zeros(r.shape), np.zeros(r.shape)
    rounds, active = np.zeros(len(r), np.int64), np.arange(len(r))
    for _ in range(MAX_ROUNDS):
        variance = np.sum(H @ np.linalg.inv(precision[active]) * H, axis=-1)
        cavity = _without_own_site(mean[active] @ H.T, variance, pi[active], nu[active])
        new_pi, new_nu = _matched_site(r[active], tau[active], *cavity, noise_var)
        pi[active] += DAMPING * (new_pi - pi[active])
        nu[active] += DAMPING * (new_nu - nu[active])

        precision[active] = prior + (H.T * pi[active, None, :]) @ H
        new_mean = np.linalg.solve(precision[active], (nu[active] @ H)[..., None])[..., 0]
        move = new_mean - mean[active]
        mean[active] += move
        rounds[active] += 1
        moved = np.einsum("bi,bij,bj->b", move, precision[active], move)
        active = active[moved >= tolerance * size]
        if not active.size:
            break
    return Gaussian(mean, precision, rounds)


def _without_own_site(
    mean: np.ndarray, variance: np.ndarray, pi: np.ndarray, nu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cavity: z's mean and variance given every other comparator."""
    share = np.maximum(1 - pi * variance, LEAST_CAVITY_SHARE)
    return (mean - variance * nu) / share, variance / share


def _matched_site(
    r: np.ndarray, tau: np.ndarray, mean: np.ndarray, variance: np.ndarray, noise_var: float
) -> tuple[np.ndarray, np.ndarray]:
    total = variance + max(noise_var, LEAST_NOISE_VAR) / 2
    slope, curvature = probit.derivatives(r * (mean - tau) / np.sqrt(total))
    left = total - variance * curvature
    pi = curvature / left
    return pi, pi * mean + r * slope * np.sqrt(total) / left
