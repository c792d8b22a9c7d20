"""Expectation propagation for r = adc(H x + w − τ), with a Gaussian x and real r.

Each sample's likelihood is replaced by a Gaussian site in z = hᵀx, with precision π and
shift ν, chosen so that the posterior has the mean and variance that that likelihood would give it.

Under the prior N(0, I/2), the posterior of x has precision Λ and mean μ:

    Λ = 2I + Σ π·h·hᵀ,    μ = Λ⁻¹·Σ ν·h.

Let m and v be z's mean and variance with its own site taken out, and σ² = N0/2. For one bit, with
s² = v + σ², u = r·(m − τ)/s, λ = φ(u)/Φ(u) and c = λ·(u + λ), the new site is

    π = c/(s² − v·c),    ν = π·m + r·λ·s/(s² − v·c).
"""

from typing import NamedTuple

import numpy as np

from ...link.adc import Adc

PRIOR_PRECISION = 2.0
DAMPING = 0.85  # the share of a site's new value; all sites move at once, and would overshoot
MAX_ROUNDS = 24
# Converged once a round moves the mean by less than this, in variances for each coordinate.
TOLERANCE = 0.1
# Less noise changes no decision, and would let sites outgrow float32.
LEAST_NOISE_VAR = 1e-5
# Rounding can make one site seem to hold all the precision along its row.
LEAST_CAVITY_SHARE = 1e-3


class Prior(NamedTuple):
    mean: np.ndarray  # (B, n)
    variance: np.ndarray  # (B, n)


class Gaussian(NamedTuple):
    mean: np.ndarray  # (B, n)
    precision: np.ndarray  # (B, n, n)
    rounds: np.ndarray  # (B,)
    cavity_mean: np.ndarray  # (B, rows): of z, given every other comparator, in the last round
    cavity_variance: np.ndarray


def propagate(
    r: np.ndarray,
    H: np.ndarray,
    tau: np.ndarray,
    noise_var: float | np.ndarray,
    adc: Adc,
    tolerance: float = TOLERANCE,
    prior: Prior | None = None,
) -> Gaussian:
    """r: (B, rows). H: (rows, n). tau: (rows,) or (B, rows). noise_var: N0, or one for each row.

    The default prior is that of unit-power symbols, N(0, I/2).
    """
    size, tau = H.shape[1], np.broadcast_to(tau, r.shape)
    prior = prior or Prior(np.zeros((len(r), size)), np.full((len(r), size), 1 / PRIOR_PRECISION))
    prior_precision = np.eye(size) / prior.variance[:, None, :]
    prior_shift = prior.mean / prior.variance
    mean, precision = prior.mean.copy(), prior_precision.copy()
    pi, nu, cavity_mean, cavity_variance = np.zeros((4, *r.shape))
    rounds, active = np.zeros(len(r), np.int64), np.arange(len(r))
    for _ in range(MAX_ROUNDS):
        variance = np.sum(H @ np.linalg.inv(precision[active]) * H, axis=-1)
        cavity = without_own_site(mean[active] @ H.T, variance, pi[active], nu[active])
        cavity_mean[active], cavity_variance[active] = cavity
        new_pi, new_nu = matched_site(r[active], tau[active], *cavity, noise_var, adc)
        pi[active] += DAMPING * (new_pi - pi[active])
        nu[active] += DAMPING * (new_nu - nu[active])

        precision[active] = prior_precision[active] + (H.T * pi[active, None, :]) @ H
        shift = prior_shift[active] + nu[active] @ H
        new_mean = np.linalg.solve(precision[active], shift[..., None])[..., 0]
        move = new_mean - mean[active]
        mean[active] += move
        rounds[active] += 1
        moved = np.einsum("bi,bij,bj->b", move, precision[active], move)
        active = active[moved >= tolerance * size]
        if not active.size:
            break
    return Gaussian(mean, precision, rounds, cavity_mean, cavity_variance)


def without_own_site(
    mean: np.ndarray, variance: np.ndarray, pi: np.ndarray, nu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cavity: a variable's mean and variance given every site but its own."""
    share = np.maximum(1 - pi * variance, LEAST_CAVITY_SHARE)
    return (mean - variance * nu) / share, variance / share


def matched_site(
    r: np.ndarray,
    tau: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    noise_var: float | np.ndarray,
    adc: Adc,
) -> tuple[np.ndarray, np.ndarray]:
    total = variance + np.maximum(noise_var, LEAST_NOISE_VAR) / 2
    slope, curvature = adc.derivatives(r, mean - tau, np.sqrt(total))
    left = total - variance * curvature
    pi = curvature / left
    return pi, pi * mean + slope * np.sqrt(total) / left
