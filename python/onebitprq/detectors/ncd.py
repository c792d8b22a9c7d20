"""The Nearest Codeword Detector: the paper's Algorithm 2."""

import numpy as np

from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer
from .steps.likelihood import score_candidates
from .steps.neighbours import refine
from .steps.options import Options


def ncd(r: np.ndarray, model: Model, qam: Qam, options: Options, estimate: np.ndarray) -> Answer:
    """Keeps the sliced estimate and the P − 1 candidates whose codewords are nearest r."""

    def rank(rows: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        distance = score_candidates(_hamming_distance, r[rows], model, candidates)
        distance[:, 0] = -1  # candidate 0 is the sliced estimate
        return distance

    return refine(r, model, qam, options, estimate, rank)


def _hamming_distance(r: np.ndarray, noiseless: np.ndarray) -> np.ndarray:
    return np.count_nonzero((noiseless >= 0) != (r > 0), axis=-1)
