"""Per-bit LLRs from a list of candidates, filled in by the Gaussian where the list is silent.

A list holds only part of the posterior, and often no rival for a bit. So for coordinate k, each
line of vectors that differ in k alone, and that meets the list, is counted whole: members by their
exact likelihood, the rest by the Gaussian, relative to the line's likeliest member.
"""

import numpy as np

from ..link.qam import Qam
from .propagation import PRIOR_PRECISION, Gaussian

MAX_LLR = 50.0


def list_llrs(
    gaussian: Gaussian, paths: np.ndarray, log_weights: np.ndarray, qam: Qam
) -> np.ndarray:
    """(B, 2K, bits), from level indices (B, L, 2K) sorted by log-likelihood (B, L), best first."""
    x, log_weights = qam.levels[paths], log_weights - log_weights[:, :1]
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
        # No vector is taken to be likelier than the one decided.
        guessed = unlisted * np.exp(np.minimum(guess, 0))
        mass[:, k] = np.sum(own_level * np.exp(log_weights)[..., None] + guessed, axis=1)
    return llrs_from_mass(mass, qam)


def llrs_from_mass(mass: np.ndarray, qam: Qam) -> np.ndarray:
    """(B, 2K, levels) unnormalised probabilities to (B, 2K, bits). Positive means 1."""
    with np.errstate(divide="ignore"):
        llrs = np.log(mass @ qam.level_bits) - np.log(mass @ (1 - qam.level_bits))
    return np.clip(llrs, -MAX_LLR, MAX_LLR)
