"""The twin of `steps.white_site`, for whole frames. The lanes run along the antennas' I and Q."""

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import WIDTH, fma, load, sqrt, store
from ...compiled.workspace import zeros
from ...detectors.steps.kernels import intervals, probit
from ...detectors.steps.kernels.intervals import QuantizerLevels
from ...detectors.steps.propagation import LEAST_NOISE_VAR
from ...detectors.steps.white_site import LEAST_CURVATURE
from ...link.adc import Adc

_TAU, _VARIANCE = range(2)  # the rows of `known`
_SUM, _PI, _PULL = range(3)  # and of `found`


@step
def _add_slopes(
    r: np.ndarray,
    mean: np.ndarray,
    known: np.ndarray,
    noise_var: float,
    adc_levels: QuantizerLevels,
    t: int,
    slopes: np.ndarray,
    found: np.ndarray,
) -> None:
    """Of row t. Its curvatures are added to the sums."""
    for i in range(0, r.shape[1], WIDTH):
        sample, offset = load(r, t, i), load(mean, t, i) - load(known, _TAU, i)
        inverse = sqrt(2 / (load(known, _VARIANCE, i) + noise_var))
        inwards, u = intervals.place(adc_levels, sample, offset, inverse)
        slope, curvature = probit.derivatives(u, probit.density(u * u))
        if adc_levels.top > 1:
            width = inverse * adc_levels.width
            slope, curvature = intervals.derivatives(adc_levels, sample, u, width, slope, curvature)
        store(slopes, t, i, slope * inwards * inverse)
        store(found, _SUM, i, fma(curvature * inverse, inverse, load(found, _SUM, i)))


def _site(
    r: np.ndarray,
    mean: np.ndarray,
    known: np.ndarray,
    noise_vars: np.ndarray,
    most_noise: float,
    adc: np.ndarray,
    pi: np.ndarray,
    nu: np.ndarray,
) -> None:
    rows, width = r.shape
    found, adc_levels = zeros(3, width), intervals.adc_levels_of(adc)
    for t in range(rows):
        _add_slopes(r, mean, known, noise_vars[t], adc_levels, t, nu, found)
        if t % 256 == 255 or t == rows - 1:  # float32 would lose the sum of a long frame
            for i in range(width):
                pi[i >> 1], found[_SUM, i] = pi[i >> 1] + found[_SUM, i], 0
    for n in range(len(pi)):
        curvature, variance = max(pi[n] / (4 * rows), LEAST_CURVATURE), known[_VARIANCE, 2 * n]
        growth = 1 / max(1 - variance * curvature, LEAST_NOISE_VAR / (variance + most_noise))
        pi[n] = curvature * growth
        for i in (2 * n, 2 * n + 1):
            found[_PI, i], found[_PULL, i] = pi[n], growth / 2
    for t in range(rows):
        for i in range(0, width, WIDTH):
            pull = load(found, _PULL, i) * load(nu, t, i)
            store(nu, t, i, fma(load(found, _PI, i), load(mean, t, i), pull))


ENTRY = Entry(
    _site,
    "likelihood",
    "void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], f8, f4[::1], f8[::1], f4[:, ::1])",
)


def _in_lanes(values: np.ndarray) -> np.ndarray:
    """(T, N) complex as rows of I and Q, padded to whole lanes."""
    parts = np.require(values, np.complex64, ["C", "W"]).view(np.float32)
    return np.pad(parts, ((0, 0), (0, spare))) if (spare := -parts.shape[1] % WIDTH) else parts


def run(
    r: np.ndarray,
    tau: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    noise_var: float | np.ndarray,
    adc: Adc,
) -> tuple[np.ndarray, np.ndarray]:
    samples, known = _in_lanes(r), _in_lanes(np.array([tau, variance * (1 + 1j)]))
    noise_vars = np.empty((len(r), 1), np.float32)
    noise_vars[:] = np.maximum(noise_var, LEAST_NOISE_VAR)
    pi, nu = np.zeros(samples.shape[1] // 2), np.empty_like(samples)
    noise = noise_vars[:, 0].ravel(), float(noise_vars.max())
    ENTRY(samples, _in_lanes(mean), known, *noise, intervals.adc_array([adc])[0], pi, nu)
    return pi[: len(tau)], np.ascontiguousarray(nu.view(np.complex64)[:, : len(tau)])
