"""The twin of `estimators.posterior`. Each lane holds one problem, until it has converged."""

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ...compiled.lanes import WIDTH
from ...compiled.tiles import IDLE, packed
from ...detectors.steps.kernels.channel import new_channel
from ...detectors.steps.kernels.intervals import adc_array, adc_levels_of
from ...detectors.steps.kernels.likelihood import Scorer, new_scorer, transmit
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


@step
def _set_parts(values: np.ndarray, parts: np.ndarray) -> None:
    for n in range(len(values)):
        parts[2 * n], parts[2 * n + 1] = values[n].real, values[n].imag


@step
def _write_predictions(
    sites: Sites,
    lane: int,
    scorer: Scorer,
    predicted: np.ndarray,
    variance: np.ndarray,
    leave_one_out_correction: np.ndarray,
) -> None:
    """Of one problem, whose posterior mean the scorer has transmitted."""
    for n in range(len(predicted)):
        i, q = 2 * n, 2 * n + 1
        cavity = complex(sites.z_mean[i, lane], sites.z_mean[q, lane])
        predicted[n] = cavity - complex(
            sites.threshold_shifts[i, lane], sites.threshold_shifts[q, lane]
        )
        leave_one_out_correction[n] = (
            complex(scorer.noiseless[0, i], scorer.noiseless[0, q]) - cavity
        )
        variance[n, 0], variance[n, 1] = sites.z_variance[i, lane], sites.z_variance[q, lane]


def _solve(
    samples: np.ndarray,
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
    leave_one_out_correction: np.ndarray,
) -> None:
    """`noise_vars` is by row, or one for all. `thresholds` with no columns are zeros."""
    channel = new_channel(matrix.shape[0], matrix.shape[1])
    sites, size, scorer = new_sites(channel, len(matrix)), channel.size, new_scorer(channel)
    parts = np.empty(2 * len(matrix), np.float32)
    set_link(sites, channel, matrix, parts[:0], 1.0)
    for row in range(len(matrix)):
        set_noise(sites, row, noise_vars[row % len(noise_vars)])
    waiting, unfinished = 0, len(samples)
    while unfinished:
        for lane in range(WIDTH):
            if sites.owner[lane] == IDLE and waiting < len(samples):
                _set_parts(samples[waiting], parts)
                admit(sites, size, lane, waiting, parts)
                _set_parts(thresholds[waiting], parts)
                set_shifts(sites, lane, parts[: 2 * thresholds.shape[1]])
                set_prior(sites, lane, prior_mean[waiting], prior_variance[waiting])
                waiting += 1
        run_round(sites, channel, adc_levels_of(adc))
        for lane in range(WIDTH):
            if has_converged(sites, size, lane, tolerance):
                done, sites.owner[lane] = sites.owner[lane], IDLE
                unfinished -= 1
                for k in range(size):
                    mean[done, k] = scorer.x[0, k] = sites.mean[k, lane]
                    variance[done, k] = sites.covariance[packed(k, k), lane]
                spread[done] = _spread_across(sites, size, lane)
                transmit(scorer, channel)
                own = predicted[done], predicted_variance[done], leave_one_out_correction[done]
                _write_predictions(sites, lane, scorer, *own)


ENTRY = Entry(
    _solve,
    "estimation",
    f"void({readable('c8', 2)}, c8[:, ::1], {readable('c8', 2)}, {readable('f8', 1)}, f4[::1], "
    "f8[:, ::1], f8[:, ::1], f8, f8[:, ::1], f8[:, ::1], f8[::1], c8[:, :], f4[:, :, ::1], "
    "c8[:, :])",
)


def run(problems: Problems, tolerance: float) -> Posterior:
    """The predictions lie in memory as the samples do, so a caller need not transpose them."""
    samples = np.asarray(problems.samples, np.complex64)
    count, rows = samples.shape
    mean, variance = np.empty((2, count, 2 * problems.matrix.shape[1]))
    predictions = np.empty_like(samples), np.empty((count, rows, 2), np.float32)
    found = Posterior(mean, variance, np.empty(count), *predictions, np.empty_like(samples))
    ENTRY(
        samples,
        np.array(problems.matrix, np.complex64, order="C"),
        np.broadcast_to(np.asarray(problems.thresholds, np.complex64), samples.shape),
        np.array(problems.noise_var, float, ndmin=1),
        adc_array([problems.adc])[0],
        *problems.whole_prior(),
        tolerance,
        *found,
    )
    return found
