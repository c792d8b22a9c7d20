"""The twin of `quantizer.compare`, which checks in the same pass that y is finite."""

from collections.abc import Sequence

import numpy as np

from ...compiled.compiling import Entry, step


@step
def _compare_row(y: np.ndarray, thresholds: np.ndarray, signs: np.ndarray) -> bool:
    finite = True
    for n in range(len(y)):
        signs[n] = np.float32(1) if y[n] >= thresholds[n] else np.float32(-1)
        finite &= abs(y[n]) < np.float32(np.inf)
    return finite


def _compare(y: np.ndarray, starts: np.ndarray, thresholds: np.ndarray, signs: np.ndarray) -> bool:
    finite = True
    for piece in range(len(thresholds)):
        for row in range(starts[piece], starts[piece + 1]):
            finite &= _compare_row(y[row], thresholds[piece], signs[row])
    return finite


ENTRY = Entry(
    _compare, "comparator", "b1(Array(f4, 2, 'C', readonly=True), i8[::1], f4[:, ::1], f4[:, ::1])"
)


def run(y: np.ndarray, pieces: Sequence[tuple[slice, np.ndarray]], out: np.ndarray) -> bool:
    """False if y is not finite."""
    return ENTRY(
        y.view(np.float32),
        np.array([0, *(rows.stop for rows, _ in pieces)], np.int64),
        np.array([thresholds for _, thresholds in pieces], np.complex64).view(np.float32),
        out.view(np.float32),
    )
