"""The twin of `trust.disagreements`."""

import math

import numpy as np

from ...compiled.compiling import Entry, readable
from ...compiled.lanes import WIDTH, at_most, if_less, load, magnitude, splat, total
from ...compiled.workspace import round_up, zeros
from ...estimators.calibration import FARTHEST_MARGIN
from ...estimators.kernels.calibration import chance_of_error


def _count(
    samples: np.ndarray, noiseless: np.ndarray, noise_var: np.ndarray, counts: np.ndarray
) -> None:
    rows, antennas = samples.shape
    margins = zeros(1, round_up(2 * antennas, WIDTH))
    for i in range(margins.shape[1]):
        margins[0, i] = np.inf
    for t in range(rows):
        for n in range(antennas):
            margins[0, 2 * n] = noiseless[t, n].real * math.copysign(1.0, samples[t, n].real)
            margins[0, 2 * n + 1] = noiseless[t, n].imag * math.copysign(1.0, samples[t, n].imag)
        wrong = expected = splat(0)
        for i in range(0, margins.shape[1], WIDTH):
            u = load(margins, 0, i) * math.sqrt(2 / noise_var[t])
            wrong += if_less(u, 0, 1, 0)
            expected += chance_of_error(at_most(magnitude(u), FARTHEST_MARGIN))
        counts[0, t], counts[1, t] = total(wrong), total(expected)


ENTRY = Entry(
    _count,
    "trust",
    f"void({readable('c8', 2)}, c8[:, ::1], {readable('f8', 1)}, f8[:, ::1])",
)


def run(samples: np.ndarray, noiseless: np.ndarray, noise_var: np.ndarray) -> np.ndarray:
    counts = np.empty((2, len(samples)))
    ENTRY(samples, noiseless, noise_var, counts)
    return counts
