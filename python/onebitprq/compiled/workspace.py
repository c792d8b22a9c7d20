"""Arrays for lanes to be loaded from."""

import numpy as np

from .compiling import allocator, step
from .lanes import WIDTH


@step
def round_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


@allocator
def zeros(rows: int, columns: int) -> np.ndarray:
    """A float32 matrix that starts on a cache line."""
    spare = np.zeros(rows * columns + WIDTH, np.float32)
    skip = -(np.int64(spare.ctypes.data) // 4) % WIDTH
    return spare[skip : skip + rows * columns].reshape(rows, columns)
