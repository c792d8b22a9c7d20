"""The twin of `WhiteSites`. The lanes run along the antennas' I and Q."""

from typing import Any

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import WIDTH, fma, load, sqrt, store
from ...compiled.workspace import zeros
from ...link.adc import Adc
from ..steps.kernels import intervals, probit
from ..steps.kernels.intervals import QuantizerLevels
from ..steps.propagation import LEAST_CAVITY_SHARE, LEAST_NOISE_VAR
from ..steps.white_site import LEAST_CURVATURE, WhiteSites

# The rows of `columns`, which has a value for each I and Q. Variances are the cavity's.
_VARIANCE, _GROWTH, _CURVATURE, _ON_CAVITY, _ON_SLOPE, _ON_NU = range(6)
_SUMMED_ROWS = 256  # float32 would lose the sum of more


@step
def _cavity(z: np.ndarray, nu: np.ndarray, columns: np.ndarray, t: int, i: int) -> Any:
    return load(z, t, i) * load(columns, _GROWTH, i) - load(columns, _VARIANCE, i) * load(nu, t, i)


@step
def _find_slopes(
    r: np.ndarray,
    tau: np.ndarray,
    noise_var: float,
    adc_levels: QuantizerLevels,
    z: np.ndarray,
    nu: np.ndarray,
    t: int,
    slopes: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Of row t. Its curvatures are added to the sums."""
    for i in range(0, r.shape[1], WIDTH):
        offset = _cavity(z, nu, columns, t, i) - load(tau, min(t, len(tau) - 1), i)
        sample, inverse = load(r, t, i), sqrt(2 / (load(columns, _VARIANCE, i) + noise_var))
        inwards, u = intervals.place(adc_levels, sample, offset, inverse)
        slope, curvature = probit.derivatives(u, probit.density(u * u))
        if adc_levels.top > 1:
            width = inverse * adc_levels.width
            slope, curvature = intervals.derivatives(adc_levels, sample, u, width, slope, curvature)
        store(slopes, t, i, slope * inwards * inverse)
        summed = fma(curvature * inverse, inverse, load(columns, _CURVATURE, i))
        store(columns, _CURVATURE, i, summed)


def _update(
    r: np.ndarray,
    tau: np.ndarray,
    noise_vars: np.ndarray,
    most_noise: float,
    adc: np.ndarray,
    slopes: np.ndarray,
    z: np.ndarray,
    z_variance: np.ndarray,
    weights: np.ndarray,
    pi: np.ndarray,
    nu: np.ndarray,
) -> None:
    rows, width = r.shape
    columns, adc_levels, sums = zeros(6, width), intervals.adc_levels_of(adc), np.zeros(width)
    for i in range(2 * len(pi)):
        columns[_GROWTH, i] = 1 / max(1 - pi[i // 2] * z_variance[i // 2], LEAST_CAVITY_SHARE)
        columns[_VARIANCE, i] = z_variance[i // 2] * columns[_GROWTH, i]
    for first in range(0, rows, _SUMMED_ROWS):
        for t in range(first, min(first + _SUMMED_ROWS, rows)):
            _find_slopes(r, tau, noise_vars[t], adc_levels, z, nu, t, slopes, columns)
        for i in range(width):
            sums[i // 2] += columns[_CURVATURE, i]
            columns[_CURVATURE, i] = 0
    for n in range(len(pi)):
        curvature, variance = max(sums[n] / (4 * rows), LEAST_CURVATURE), columns[_VARIANCE, 2 * n]
        gain = weights[n] / max(1 - variance * curvature, LEAST_NOISE_VAR / (variance + most_noise))
        pi[n] = (1 - weights[n]) * pi[n] + gain * curvature
        for i in (2 * n, 2 * n + 1):
            columns[_ON_CAVITY, i], columns[_ON_SLOPE, i] = gain * curvature, gain / 2
            columns[_ON_NU, i] = 1 - weights[n]
    for t in range(rows):
        for i in range(0, width, WIDTH):
            new = load(columns, _ON_CAVITY, i) * _cavity(z, nu, columns, t, i)
            new = fma(load(columns, _ON_SLOPE, i), load(slopes, t, i), new)
            store(nu, t, i, fma(load(columns, _ON_NU, i), load(nu, t, i), new))


ENTRY = Entry(
    _update,
    "likelihood",
    "void(f4[:, ::1], f4[:, ::1], f4[::1], f8, f4[::1], f4[:, ::1], f4[:, ::1], f8[::1], f8[::1], "
    "f4[::1], f4[:, ::1])",
)


def _in_lanes(values: np.ndarray) -> np.ndarray:
    """(T, N) complex as rows of I and Q, padded to whole lanes."""
    rows, antennas = values.shape
    parts = np.zeros((rows, 2 * antennas + -2 * antennas % WIDTH), np.float32)
    parts.view(np.complex64)[:, :antennas] = values
    return parts


class CompiledSites(WhiteSites):
    """It keeps its own arrays, padded to whole lanes. `nu` is a view of one."""

    def __init__(
        self, samples: np.ndarray, thresholds: np.ndarray, noise_var: float | np.ndarray, adc: Adc
    ) -> None:
        r, tau = _in_lanes(samples), _in_lanes(np.reshape(thresholds, (-1, samples.shape[1])))
        noise_vars = np.full(len(r), np.maximum(noise_var, LEAST_NOISE_VAR), np.float32)
        self._given = r, tau, noise_vars, float(noise_vars.max()), intervals.adc_array([adc])[0]
        self._slopes, self._nu = np.zeros((2, *r.shape), np.float32)
        self.pi = np.zeros(samples.shape[1], np.float32)
        self.nu = self._nu.view(np.complex64)[:, : len(self.pi)]

    def update(self, z: np.ndarray, z_variance: np.ndarray, weight: float | np.ndarray = 1) -> None:
        assert z.shape == self.nu.shape and z_variance.shape == self.pi.shape
        by_antenna = z_variance.astype(float), np.full(len(self.pi), weight, float)
        ENTRY(*self._given, self._slopes, _in_lanes(z), *by_antenna, self.pi, self._nu)


run = CompiledSites
