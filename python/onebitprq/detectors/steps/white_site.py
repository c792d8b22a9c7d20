"""Reduces an antenna's samples to "the noiseless signal z plus white noise".

Each sample keeps its likelihood's own slope, but the curvature is averaged over the antenna's
samples. White noise stays white under a DFT, or any other change of basis.
"""

import numpy as np

from ...compiled.loading import twin_of
from ...link.adc import Adc
from .propagation import LEAST_NOISE_VAR, without_own_site

LEAST_CURVATURE = 1e-9


class WhiteSites:
    """The antennas' precisions `pi` (N,) and shifts `nu` (T, N), through the rounds of EP.

    samples: (T, N). thresholds: (N,) or (T, N). noise_var: N0, or (T,).
    """

    def __init__(
        self, samples: np.ndarray, thresholds: np.ndarray, noise_var: float | np.ndarray, adc: Adc
    ) -> None:
        self.pi, self.nu = np.zeros_like(samples[0].real), np.zeros_like(samples)
        self._samples, self._thresholds, self._adc = samples, thresholds, adc
        self._noise_var = np.reshape(noise_var, (-1, 1))

    def cavity(self, z: np.ndarray, z_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From z's posterior: its (T, N) mean, and its (N,) variance."""
        return without_own_site(z, z_variance.astype(self.pi.dtype), self.pi, self.nu)

    def update(self, z: np.ndarray, z_variance: np.ndarray, weight: float | np.ndarray = 1) -> None:
        """Moves the sites by this share of the way, which may be (N,), to those that fit z."""
        cavity = self.cavity(z, z_variance)
        pi, nu = white_site(self._samples, self._thresholds, *cavity, self._noise_var, self._adc)
        self.pi += weight * (pi - self.pi)
        self.nu += weight * (nu - self.nu)


def white_sites_for(backend: str) -> type[WhiteSites]:
    return twin_of(WhiteSites, "detectors", "white_sites", backend)


def white_site(
    r: np.ndarray,
    tau: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    noise_var: float | np.ndarray,
    adc: Adc,
) -> tuple[np.ndarray, np.ndarray]:
    """The site's precision π (N,) and shift ν (T, N), in the precision of `mean`.

    r, and the mean of z's cavity: (T, N). Its variance: (N,). noise_var: N0, or (T, 1).
    """
    part = mean.real.dtype
    total = np.atleast_2d(variance + np.maximum(noise_var, LEAST_NOISE_VAR)).astype(part)
    deviation = np.sqrt(np.repeat(total, 2, axis=1) / 2)
    samples, offsets = (np.ascontiguousarray(x, mean.dtype).view(part) for x in (r, mean - tau))
    slopes, curvatures = adc.derivatives(samples, offsets, deviation)
    curvature = np.mean(curvatures / deviation**2, axis=0, dtype=float).reshape(-1, 2).sum(1) / 4
    curvature = np.maximum(curvature, LEAST_CURVATURE)
    growth = 1 / np.maximum(1 - variance * curvature, LEAST_NOISE_VAR / total.max(axis=0))
    slope = (slopes / deviation).astype(part).view(mean.dtype) * (growth / 2).astype(part)
    return curvature * growth, (curvature * growth).astype(part) * mean + slope
