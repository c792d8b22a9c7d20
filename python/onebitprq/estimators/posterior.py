"""What comparator outputs tell of the unknown vector behind them, by expectation propagation.

One problem serves every estimator. With the channel as the matrix, each received vector is a
problem, and its symbols are the unknowns. With known symbols as the matrix, each antenna is a
problem, and its row of H is the unknown.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled.loading import twin_of
from ..detectors.steps.likelihood import WORKING_SET
from ..detectors.steps.propagation import PRIOR_PRECISION, Prior, propagate
from ..link.adc import ONE_BIT, Adc
from ..link.realform import to_complex, to_real, to_real_matrix
from ..support import blas


class Problems(NamedTuple):
    """B problems r = adc(matrix·x + w − τ), each with R samples and C complex unknowns."""

    samples: np.ndarray  # (B, R) complex64
    matrix: np.ndarray  # (R, C); for `tone_posterior`, (L, N, K) taps
    thresholds: np.ndarray  # complex, broadcast to (B, R)
    noise_var: float | np.ndarray  # or (R,)
    adc: Adc = ONE_BIT
    prior: Prior | None = None  # None: CN(0, 1)

    def whole_prior(self) -> Prior:
        shape = len(self.samples), 2 * self.matrix.shape[1]
        return self.prior or Prior(np.zeros(shape), np.full(shape, 1 / PRIOR_PRECISION))


class Posterior(NamedTuple):
    mean: np.ndarray  # (B, 2C), in the real form
    variance: np.ndarray  # (B, 2C)
    # (B,): the variance summed over the directions across the mean. An error in its length is
    # barely observable at high SNR, and barely matters.
    spread: np.ndarray
    predicted: np.ndarray  # (B, R) complex: matrix·x − τ, from all the other comparators
    predicted_variance: np.ndarray  # (B, R, 2): of its I and Q
    leave_one_out_correction: np.ndarray  # (B, R) complex: what the sample itself then adds


# (problems, tolerance)
Solver = Callable[[Problems, float], Posterior]


def solver(backend: str) -> Solver:
    return twin_of(run, "estimators", "posterior", backend)


def quiet_solver(backend: str) -> Solver:
    """Detectors that need no Numba must not begin to warn of its absence."""
    return twin_of(run, "estimators", "posterior", backend, quiet=True)


@blas.single_threaded_blas()
def run(problems: Problems, tolerance: float) -> Posterior:
    matrix, prior = to_real_matrix(problems.matrix), problems.whole_prior()
    thresholds = np.broadcast_to(problems.thresholds, problems.samples.shape)
    noise_var = np.resize(problems.noise_var, len(matrix))
    step = max(1, WORKING_SET // (matrix.shape[1] * max(matrix.shape)))
    parts = []
    for first in range(0, len(thresholds), step):
        own = slice(first, first + step)
        r, tau = to_real(problems.samples[own]), to_real(thresholds[own])
        own_prior = Prior(*(each[own] for each in prior))
        found = propagate(r, matrix, tau, noise_var, problems.adc, tolerance, own_prior)
        mean, covariance = found.mean, np.linalg.inv(found.precision)
        variance = np.einsum("bii->bi", covariance)
        along = np.einsum("bi,bij,bj->b", mean, covariance, mean)
        spread = variance.sum(axis=1) - along / (np.sum(mean**2, axis=1) + math.ulp(0))
        predicted, leave_one_out_correction = (
            to_complex(each).astype(np.complex64)
            for each in (found.cavity_mean - tau, mean @ matrix.T - found.cavity_mean)
        )
        parts.append(
            (
                mean,
                variance,
                spread,
                predicted,
                _paired(found.cavity_variance),
                leave_one_out_correction,
            )
        )
    return Posterior._make(map(np.concatenate, zip(*parts, strict=True)))


def _paired(real_form: np.ndarray) -> np.ndarray:
    return np.stack(np.split(real_form, 2, axis=1), axis=-1).astype(np.float32)
