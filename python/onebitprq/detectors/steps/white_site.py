"""Reduces an antenna's samples to "the noiseless signal z plus white noise".

Each sample keeps its likelihood's own slope, but the curvature is averaged over the antenna's
samples. White noise stays white under a DFT, or any other change of basis.
"""

import numpy as np

from ...link.adc import Adc
from .propagation import LEAST_NOISE_VAR

LEAST_CURVATURE = 1e-9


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
    slope = (slopes / deviation).view(mean.dtype) * (growth / 2).astype(part)
    return curvature * growth, (curvature * growth).astype(part) * mean + slope
