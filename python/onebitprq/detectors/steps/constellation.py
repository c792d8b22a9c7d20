"""What a Gaussian belief about a real coordinate becomes, given that it is one of the PAM levels.

The belief is a cavity: a mean and a variance, of one shape, that owe nothing to the coordinate's
own prior. A `prior` is a decoder's LLRs, with one more axis for the coordinate's bits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ...compiled.loading import twin_of
from ...link.qam import Qam
from .soft import bit_llrs, extrinsic, level_costs


class Demapped(NamedTuple):
    llrs: np.ndarray  # (..., bits per axis): extrinsic, and within ±MAX_LLR
    mean: np.ndarray  # of the posterior
    variance: np.ndarray


Demapper = Callable[[np.ndarray, np.ndarray, Qam, np.ndarray | None], Demapped]


def demapper(backend: str) -> Demapper:
    return twin_of(demap, "detectors", "demapper", backend, quiet=True)


def demap(
    mean: np.ndarray, variance: np.ndarray, qam: Qam, prior: np.ndarray | None = None
) -> Demapped:
    weights = _level_weights(mean, variance, qam, prior)
    return Demapped(extrinsic(bit_llrs(weights, qam), prior), *_moments(weights, qam))


def level_moments(
    mean: np.ndarray, variance: np.ndarray, qam: Qam, prior: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's mean and variance. The variance is 0 where one level is certain."""
    return _moments(_level_weights(mean, variance, qam, prior), qam)


def _moments(weights: np.ndarray, qam: Qam) -> tuple[np.ndarray, np.ndarray]:
    expected = weights @ qam.levels
    return expected, np.sum(weights * (qam.levels - expected[..., None]) ** 2, axis=-1)


def _level_weights(
    mean: np.ndarray, variance: np.ndarray, qam: Qam, prior: np.ndarray | None
) -> np.ndarray:
    costs = (qam.levels - mean[..., None]) ** 2 / (2 * variance[..., None])
    return special.softmax(-costs if prior is None else -costs - level_costs(prior, qam), -1)
