"""How a stored stream is handed over, a part at a time."""

from typing import NamedTuple

import numpy as np

from .keys import Tag


class Portion(NamedTuple):
    """Consecutive items of a stream."""

    samples: np.ndarray  # (B, N)
    tags: list[Tag]
    sent: np.ndarray | None = None  # (B, K); rows of pilots hold anything
