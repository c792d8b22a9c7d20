"""The twin of `estimators.posterior`. Each lane holds one problem, until it has converged."""

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import WIDTH
from ...compiled.tiles import IDLE, packed
from ...detectors.steps.kernels.channel import new_channel
from ...detectors.steps.kernels.intervals import ladder_array, ladder_of
from ...detectors.steps.kernels.propagation import (
    Sites,
    admit,
    has_converged,
    new_sites,
    run_round,
    set_link,
    set_noise,
    set_prior,
    set_shifts,
)
from ..posterior import Posterior, Problems


@step
def _spread_across(sites: Sites, size: int, lane: int) -> float:
    """The covariance's trace, less its share along the mean."""
    trace = along = 0.0
    length = 1e-300
    for i in range(size):
        mean = sites.mean[i, lane]
        trace += sites.covariance[packed(i, i), lane]
        length += mean * mean
        for j in range(i + 1):
            entry = sites.covariance[packed(i, j), lane] * (2 - (i == j))
            along += mean * entry * sites.mean[j, lane]
    return trace - along / length


def _solve(
    signs: np.ndarray,
    matrix: np.ndarray,
    thresholds: np.ndarray,
    noise_vars: np.ndarray,
    adc: np.ndarray,
    prior_mean: np.ndarray,
    prior_variance: np.ndarray,
    tolerance: float,
    mean: np.ndarray,
    variance: np.ndarray,
    spread: np.ndarray,
    predicted: np.ndarray,
    predicted_variance: np.ndarray,
) -> None:
    channel = new_channel(matrix.shape[0], matrix.shape[1])
    sites, size = new_sites(channel, len(matrix)), channel.size
    set_link(sites, channel, matrix, np.zeros(1, np.float32), 1.0)
    for row in range(len(matrix)):
        set_noise(sites, row, noise_vars[row])
    waiting, unfinished = 0, len(signs)
    while unfinished:
        for lane in range(WIDTH):
            if sites.owner[lane] == IDLE and waiting < len(signs):
                admit(sites, size, lane, waiting, signs[waiting])
                set_shifts(sites, lane, thresholds[waiting])
                set_prior(sites, lane, prior_mean[waiting], prior_variance[waiting])
                waiting += 1
        run_round(sites, channel, ladder_of(adc))
        for lane in range(WIDTH):
            if has_converged(sites, size, lane, tolerance):
                done, sites.owner[lane] = sites.owner[lane], IDLE
                unfinished -= 1
                for k in range(size):
                    mean[done, k] = sites.mean[k, lane]
                    variance[done, k] = sites.covariance[packed(k, k), lane]
                spread[done] = _spread_across(sites, size, lane)
                for n in range(signs.shape[1]):
                    predicted[done, n] = sites.z_mean[n, lane] - thresholds[done, n]
                    predicted_variance[done, n] = sites.z_variance[n, lane]


ENTRY = Entry(
    _solve,
    "estimation",
    "void(f4[:, ::1], c8[:, ::1], f4[:, ::1], f8[::1], f4[::1], f8[:, ::1], f8[:, ::1], f8, "
    "f8[:, ::1], f8[:, ::1], f8[::1], f4[:, ::1], f4[:, ::1])",
)


def run(problems: Problems, tolerance: float) -> Posterior:
    count, rows = problems.samples.shape
    thresholds, noise_vars = np.empty((count, rows), np.complex64), np.empty(rows)
    thresholds[:], noise_vars[:] = problems.thresholds, problems.noise_var
    mean, variance = np.empty((2, count, 2 * problems.matrix.shape[1]))
    spread, predictions = np.empty(count), np.empty((2, count, 2 * rows), np.float32)
    ENTRY(
        np.array(problems.samples, np.complex64, order="C").view(np.float32),
        np.array(problems.matrix, np.complex64, order="C"),
        thresholds.view(np.float32),
        noise_vars,
        ladder_array([problems.adc])[0],
        *problems.whole_prior(),
        *(tolerance, mean, variance, spread, *predictions),
    )
    return Posterior(mean, variance, spread, *predictions.reshape(2, count, rows, 2))
