"""Channel estimation from one-bit samples of known symbols.

It is near-ML's expectation propagation with the roles swapped: for each antenna the symbols are
the matrix, and that antenna's row of H is the unknown.
"""

import math

import numpy as np

from ..detectors.steps.likelihood import WORKING_SET
from ..detectors.steps.propagation import propagate
from ..link.realform import to_real, to_real_matrix

TOLERANCE = 0.01


def run(
    samples: np.ndarray, symbols: np.ndarray, thresholds: np.ndarray, noise_var: float
) -> tuple[np.ndarray, np.ndarray]:
    """(P, N) samples of (P, K) symbols, over a unit-power channel, to its rows (N, 2K).

    Also each row's error variance, summed over the 2K − 1 directions across the row. An error in
    its length is barely observable at high SNR, and barely matters.
    """
    matrix = to_real_matrix(symbols)
    step = max(1, WORKING_SET // (matrix.shape[1] * max(matrix.shape)))
    means, spreads = [], []
    for first in range(0, samples.shape[1], step):
        antennas = slice(first, first + step)
        r = to_real(samples.T[antennas])
        tau = to_real(np.repeat(thresholds[antennas, None], len(symbols), axis=1))
        mean, precision, _ = propagate(r, matrix, tau, noise_var, TOLERANCE)
        covariance = np.linalg.inv(precision)
        along = np.einsum("bi,bij,bj->b", mean, covariance, mean)
        means.append(mean)
        spreads.append(
            np.einsum("bii->b", covariance) - along / (np.sum(mean**2, axis=1) + math.ulp(0))
        )
    return np.concatenate(means), np.concatenate(spreads)
