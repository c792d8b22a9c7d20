"""What every detection stage returns."""

from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    x: np.ndarray  # (B, 2K): estimates, or decided levels
    effort: np.ndarray | None = None  # (B,): iterations of a first stage, or length of a list
    llrs: np.ndarray | None = None  # (B, 2K, bits per axis)
