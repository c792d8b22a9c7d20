"""The twin of `timing.peaks`, for one row at a time."""

import numpy as np

from ...compiled.compiling import step


@step
def is_peak(values: np.ndarray, row: int, reach: int) -> bool:
    for distance in range(1, reach + 1):
        before, after = max(row - distance, 0), min(row + distance, len(values) - 1)
        if max(values[before], values[after]) > values[row]:
            return False
    return True
