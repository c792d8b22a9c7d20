"""The twin of `quantizer.compare`, which checks in the same pass that y is finite."""

from collections.abc import Sequence

import numpy as np

from ...compiled.compiling import Entry, step
from ..adc import Adc


@step
def _compare_row(y: np.ndarray, thresholds: np.ndarray, signs: np.ndarray) -> bool:
    finite = True
    for n in range(len(y)):
        signs[n] = np.float32(1) if y[n] >= thresholds[n] else np.float32(-1)
        finite &= abs(y[n]) < np.float32(np.inf)
    return finite


@step
def _convert_row(
    y: np.ndarray, thresholds: np.ndarray, width: float, top: float, r: np.ndarray
) -> bool:
    """A width of 0 leaves y − τ unquantized."""
    finite = True
    for n in range(len(y)):
        offset = np.float64(y[n]) - np.float64(thresholds[n])
        r[n] = min(max(2 * np.floor(offset / width) + 1, -top), top) if width else offset
        finite &= abs(y[n]) < np.float32(np.inf)
    return finite


def _compare(
    y: np.ndarray,
    starts: np.ndarray,
    thresholds: np.ndarray,
    width: float,
    top: float,
    r: np.ndarray,
) -> bool:
    finite = True
    for segment in range(len(thresholds)):
        rows = range(starts[segment], starts[segment + 1])
        if top == 1:
            for row in rows:
                finite &= _compare_row(y[row], thresholds[segment], r[row])
        else:
            for row in rows:
                finite &= _convert_row(y[row], thresholds[segment], width, top, r[row])
    return finite


ENTRY = Entry(
    _compare,
    "comparator",
    "b1(Array(f4, 2, 'C', readonly=True), i8[::1], f4[:, ::1], f8, f8, f4[:, ::1])",
)


def run(
    y: np.ndarray, segments: Sequence[tuple[slice, np.ndarray]], out: np.ndarray, adc: Adc
) -> bool:
    """False if y is not finite."""
    return ENTRY(
        y.view(np.float32),
        np.array([segments[0][0].start or 0, *(rows.stop for rows, _ in segments)], np.int64),
        np.array([thresholds for _, thresholds in segments], np.complex64).view(np.float32),
        adc.width,
        float(min(adc.top, 2**31)),
        out.view(np.float32),
    )
