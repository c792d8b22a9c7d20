"""The twin of `Adc.derivatives`, for many samples at once."""

import numpy as np

from ...compiled.compiling import Entry
from ...compiled.lanes import WIDTH, load, store
from ...detectors.steps.kernels import intervals, probit
from ...link.adc import Adc


def _derivatives(r: np.ndarray, offsets: np.ndarray, inverse: np.ndarray, adc: np.ndarray) -> None:
    """Leaves the slopes in `offsets`, and the curvatures in `inverse`."""
    ladder = intervals.ladder_of(adc)
    for i in range(0, r.shape[1], WIDTH):
        sample, offset, scale = load(r, 0, i), load(offsets, 0, i), load(inverse, 0, i)
        inwards, u = intervals.place(ladder, sample, offset, scale)
        slope, curvature = probit.derivatives(u, probit.density(u * u))
        if ladder.top > 1:
            width = scale * ladder.width
            slope, curvature = intervals.derivatives(ladder, sample, u, width, slope, curvature)
        store(offsets, 0, i, slope * inwards)
        store(inverse, 0, i, curvature)


ENTRY = Entry(_derivatives, "likelihood", "void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1])")


def run(
    adc: Adc, r: np.ndarray, offsets: np.ndarray, deviation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    padded = np.empty((3, 1, r.size + -r.size % WIDTH), np.float32)
    padded[..., r.size :] = 1
    samples, slopes, curvatures = (each[0, : r.size].reshape(r.shape) for each in padded)
    samples[:], slopes[:], curvatures[:] = r, offsets, 1 / deviation
    ENTRY(*padded, intervals.ladder_array([adc])[0])
    return slopes, curvatures
