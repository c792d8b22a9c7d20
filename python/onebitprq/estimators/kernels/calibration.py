"""The twin of `calibration.fitted_noise`."""

import math
from typing import Any

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ...compiled.lanes import WIDTH, at_most, fma, load, splat, sqrt, total
from ...compiled.workspace import round_up, zeros
from ...detectors.steps.kernels.probit import SQRT_2PI, density
from ...link.probit import LIN_SLOPE, LIN_SQUARE
from ..calibration import FARTHEST_MARGIN, NOISE_ROUNDS, next_noise

_next_noise = step(next_noise)


@step
def chance_of_error(u: Any) -> Any:
    """The twin of `link.probit.chance_of_error`, for u ≥ 0."""
    return density((u + u) * fma(u, LIN_SQUARE, LIN_SLOPE)) * (SQRT_2PI / 2)


@step
def _sums(sizes: np.ndarray, noise: float) -> tuple[float, float, float]:
    """The arguments of `next_noise` that depend on the noise."""
    mass = error_power = slope = expected = splat(0)
    for i in range(0, sizes.shape[1], WIDTH):
        variance = load(sizes, 1, i)
        u = at_most(load(sizes, 0, i) / sqrt(variance + noise), FARTHEST_MARGIN)
        phi = density(u * u)
        mass, error_power, slope = mass + phi, fma(phi, variance, error_power), fma(phi, u, slope)
        expected += chance_of_error(u)
    csi_error_power = total(error_power) / (total(mass) + 1e-9 / SQRT_2PI)
    return total(expected), total(slope), csi_error_power


def _fit(
    samples: np.ndarray,
    predicted: np.ndarray,
    variances: np.ndarray,
    rows: np.ndarray,
    guess: float,
) -> tuple[float, float]:
    width = 2 * samples.shape[1]
    sizes = zeros(2, round_up(len(rows) * width, WIDTH))  # of the margins, and their variances
    for i in range(len(rows) * width, sizes.shape[1]):
        sizes[0, i] = np.inf
    wrong = 0
    for number in range(len(rows)):
        row, first = rows[number], number * width
        for n in range(samples.shape[1]):
            sample, mean, i = samples[row, n], predicted[row, n], first + 2 * n
            sizes[0, i], sizes[0, i + 1] = abs(mean.real), abs(mean.imag)
            sizes[1, i], sizes[1, i + 1] = variances[row, n, 0], variances[row, n, 1]
            wrong += mean.real * math.copysign(1.0, sample.real) < 0
            wrong += mean.imag * math.copysign(1.0, sample.imag) < 0
    noise, csi_error_power = guess / 2, 0.0
    for _ in range(NOISE_ROUNDS):
        expected, slope, csi_error_power = _sums(sizes, noise)
        noise, settled = _next_noise(noise, wrong, expected, slope, csi_error_power)
        if settled:
            break
    return 2 * noise, 2 * csi_error_power


ENTRY = Entry(
    _fit,
    "noise",
    f"UniTuple(f8, 2)({readable('c8', 2)}, {readable('c8', 2)}, {readable('f4', 3)}, i8[:], f8)",
)


def run(
    samples: np.ndarray,
    predicted: np.ndarray,
    variances: np.ndarray,
    rows: np.ndarray,
    guess: float,
) -> tuple[float, float]:
    whole = np.broadcast_to(variances, (*samples.shape, 2))
    return ENTRY(samples, predicted, whole, rows, guess)
