"""Expectation propagation with the constellation as the prior: soft detection without a list.

Beside near-ML's site for each comparator, each real coordinate of x has a site that stands for
its PAM levels. Decisions and LLRs come from the coordinate's cavity, which is what the samples and
the other coordinates' levels say of it.
"""

import numpy as np

from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer
from .steps.constellation import demap, level_moments
from .steps.options import Options
from .steps.propagation import DAMPING, PRIOR_PRECISION, matched_site, without_own_site

LEVEL_DAMPING = 0.3  # the share of a coordinate's new site; more would lock in early guesses
MAX_ROUNDS = 60
# The levels wait until a round moves the mean by less than this, in variances for each coordinate.
# Matched to a Gaussian that is still on its way, they would hold it at the wrong point.
SETTLED = 0.01
# Converged once a round moves no cavity's mean by more than this, squared, in its variances.
TOLERANCE = 3e-3
# A belief split between two levels asks for a negative precision. The site then matches the mean.
LEAST_PRECISION = 0.5
# A site leaves at least this share of its cavity's variance, so that a guess can still be undone.
LEAST_VARIANCE_SHARE = 0.2


def ep(
    r: np.ndarray,
    model: Model,
    qam: Qam,
    options: Options,
    soft: bool = False,
    prior: np.ndarray | None = None,
) -> Answer:
    H, size = model.H, model.H.shape[1]
    pi, nu = np.zeros((2, *r.shape))
    mean, level_nu, cavity_mean, cavity_variance = np.zeros((4, len(r), size))
    level_pi = np.full_like(mean, PRIOR_PRECISION)
    covariance = np.eye(size) / level_pi[:, None]
    rounds, active = np.zeros(len(r), np.int64), np.arange(len(r))
    matching = np.zeros(len(r), bool)  # whether the levels have joined in
    for _ in range(MAX_ROUNDS):
        z_variance = np.sum(H @ covariance * H, axis=-1)
        z = without_own_site(mean @ H.T, z_variance, pi, nu)
        new_pi, new_nu = matched_site(r[active], model.tau, *z, model.total_noise_var, model.adc)
        pi, nu = pi + DAMPING * (new_pi - pi), nu + DAMPING * (new_nu - nu)

        precision = np.eye(size) * level_pi[:, None] + (H.T * pi[:, None]) @ H
        covariance = np.linalg.inv(precision)
        move = np.einsum("bij,bj->bi", covariance, level_nu + nu @ H) - mean
        mean += move

        x = without_own_site(mean, np.einsum("bii->bi", covariance), level_pi, level_nu)
        moved = np.max((x[0] - cavity_mean[active]) ** 2 / x[1], axis=1)
        unfinished = ~matching | (moved >= TOLERANCE)
        cavity_mean[active], cavity_variance[active] = x
        rounds[active] += 1

        matching |= np.einsum("bi,bij,bj->b", move, precision, move) < SETTLED * size
        new_pi, new_nu = _level_site(*x, qam, None if prior is None else prior[active])
        level_pi += LEVEL_DAMPING * matching[:, None] * (new_pi - level_pi)
        level_nu += LEVEL_DAMPING * matching[:, None] * (new_nu - level_nu)

        state = active, matching, pi, nu, level_pi, level_nu, mean, covariance
        active, matching, pi, nu, level_pi, level_nu, mean, covariance = (
            each[unfinished] for each in state
        )
        if not active.size:
            break
    llrs = demap(cavity_mean, cavity_variance, qam, prior).llrs if soft else None
    return Answer(decided(cavity_mean, qam), rounds, llrs=llrs)


def decided(cavity_mean: np.ndarray, qam: Qam) -> np.ndarray:
    """The likeliest levels. A mean that is not finite stays so, to be reported."""
    finite = np.isfinite(cavity_mean)
    return np.where(finite, qam.slice(np.where(finite, cavity_mean, 0)), np.nan)


def _level_site(
    mean: np.ndarray, variance: np.ndarray, qam: Qam, prior: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The precision and shift that give a cavity the moments that the levels would give it."""
    matched_mean, matched_variance = level_moments(mean, variance, qam, prior)
    matched_variance = np.maximum(matched_variance, LEAST_VARIANCE_SHARE * np.minimum(variance, 1))
    pi = np.maximum(1 / matched_variance - 1 / variance, LEAST_PRECISION)
    return pi, pi * matched_mean + (matched_mean - mean) / variance
