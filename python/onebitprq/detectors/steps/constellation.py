"""What a Gaussian belief about a real coordinate becomes, given that it is one of the PAM levels.

The belief is a cavity: a mean and a variance that owe nothing to the coordinate's own prior.
Both may have any shape, as long as they broadcast.
"""

import numpy as np
from scipy import special

from ...link.qam import Qam
from .soft import bit_llrs


def level_moments(
    mean: np.ndarray, variance: np.ndarray, qam: Qam
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's mean and variance. The variance is 0 where one level is certain."""
    weights = _level_weights(mean, variance, qam)
    expected = weights @ qam.levels
    return expected, np.sum(weights * (qam.levels - expected[..., None]) ** 2, axis=-1)


def level_llrs(mean: np.ndarray, variance: np.ndarray, qam: Qam) -> np.ndarray:
    """ln(P(1)/P(0)), within ±MAX_LLR: (..., bits per axis)."""
    return bit_llrs(_level_weights(mean, variance, qam), qam)


def _level_weights(mean: np.ndarray, variance: np.ndarray, qam: Qam) -> np.ndarray:
    return special.softmax(-((qam.levels - mean[..., None]) ** 2) / (2 * variance[..., None]), -1)
