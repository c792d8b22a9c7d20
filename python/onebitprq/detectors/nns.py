"""Nearest-neighbour search, OBMNet's second stage: a reimplementation."""

import numpy as np

from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer
from .steps.neighbours import refine
from .steps.options import Options


def nns(r: np.ndarray, model: Model, qam: Qam, options: Options, estimate: np.ndarray) -> Answer:
    """Keeps the P candidates nearest the estimate, in Euclidean distance."""

    def rank(rows: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        return np.sum((candidates - estimate[rows, None]) ** 2, axis=-1)

    return refine(r, model, qam, options, estimate, rank)
