"""Per-bit LLRs from a list of candidates, filled in by the Gaussian where the list is silent.

A list holds only part of the posterior, and often no rival for a bit. So for coordinate k, each
line of vectors that differ in k alone, and that meets the list, is counted whole: members by their
exact likelihood, the rest by the Gaussian, relative to the line's likeliest member.

Where far more vectors are plausible than fit in the list, it covers only the posterior's peak.
Then the Gaussian's marginal for each coordinate is mixed in.
"""

import numpy as np
from scipy import special

from ...link.qam import Qam
from .propagation import PRIOR_PRECISION, Gaussian

MAX_LLR = 50.0
# A surer prior would leave a clipped posterior no room to show what the samples add.
MAX_PRIOR = 15.0


def level_costs(prior: np.ndarray, qam: Qam) -> np.ndarray:
    """(..., levels): −ln of each level's prior over the likeliest's, from (..., bits) LLRs."""
    ones = qam.level_bits.T.astype(prior.dtype)
    return np.maximum(prior, 0) @ (1 - ones) - np.minimum(prior, 0) @ ones


def extrinsic(posterior: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
    return posterior if prior is None else np.clip(posterior - prior, -MAX_LLR, MAX_LLR)


def list_llrs(
    gaussian: Gaussian,
    paths: np.ndarray,
    log_weights: np.ndarray,
    prior_costs: np.ndarray,
    qam: Qam,
    width: int,
) -> np.ndarray:
    """Posterior (B, 2K, bits), from level indices (B, L, 2K) and log-posteriors, best first."""
    log_weights = log_weights - log_weights[:, :1]
    mass = _mass_on_lines(gaussian, paths, log_weights, prior_costs, qam)
    mass /= mass.sum(axis=-1, keepdims=True)
    if may_overflow(width, paths.shape[2] // 2, qam):
        share = _overflow(log_weights, width)[:, None, None]
        mass = (1 - share) * mass + share * _marginals(gaussian, prior_costs, qam)
    return bit_llrs(mass, qam)


def bit_llrs(mass: np.ndarray, qam: Qam) -> np.ndarray:
    """(..., bits per axis), from the (..., levels) probabilities of the levels."""
    with np.errstate(divide="ignore"):
        llrs = np.log(mass @ qam.level_bits) - np.log(mass @ (1 - qam.level_bits))
    return np.clip(llrs, -MAX_LLR, MAX_LLR)


def may_overflow(width: int, num_users: int, qam: Qam) -> bool:
    return qam.order**num_users > width


def _overflow(log_weights: np.ndarray, width: int) -> np.ndarray:
    """0 for a list with room to spare, and 1 for a full one whose members are equally likely."""
    weights = np.exp(log_weights)
    effective_size = weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1)
    is_full = np.isfinite(log_weights).sum(axis=1) == width
    return is_full * np.minimum(effective_size / width, 1) ** 2


def _marginals(gaussian: Gaussian, prior_costs: np.ndarray, qam: Qam) -> np.ndarray:
    variance = np.einsum("bii->bi", np.linalg.inv(gaussian.precision))[..., None]
    misfit = (qam.levels - gaussian.mean[..., None]) ** 2 / variance
    return special.softmax((PRIOR_PRECISION * qam.levels**2 - misfit) / 2 - prior_costs, axis=-1)


def _mass_on_lines(
    gaussian: Gaussian,
    paths: np.ndarray,
    log_weights: np.ndarray,
    prior_costs: np.ndarray,
    qam: Qam,
) -> np.ndarray:
    """(B, 2K, levels), not normalised."""
    x = qam.levels[paths]
    gradient = (x - gaussian.mean[:, None]) @ gaussian.precision - PRIOR_PRECISION * x
    differences = sum(paths[:, :, None, k] != paths[:, None, :, k] for k in range(x.shape[2]))
    listed = np.isfinite(log_weights)[:, None, :]
    mass = np.empty((len(x), x.shape[2], qam.side))
    for k in range(x.shape[2]):
        on_line = listed & (differences == (paths[:, :, None, k] != paths[:, None, :, k]))
        own_level = (paths[..., k, None] == np.arange(qam.side)).astype(float)
        leads = on_line.argmax(axis=2) == np.arange(x.shape[1])
        unlisted = leads[..., None] & (on_line @ own_level == 0)

        step = qam.levels - x[..., k, None]
        curvature = gaussian.precision[:, k, k, None, None] - PRIOR_PRECISION
        guess = log_weights[..., None] - step * (gradient[..., k, None] + curvature * step / 2)
        guess += own_level @ prior_costs[:, k, :, None] - prior_costs[:, k, None]
        # No vector is taken to be likelier than the one decided.
        guessed = unlisted * np.exp(np.minimum(guess, 0))
        mass[:, k] = np.sum(own_level * np.exp(log_weights)[..., None] + guessed, axis=1)
    return mass
