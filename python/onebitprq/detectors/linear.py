"""The paper's linear first stages (Section III)."""

import math

import numpy as np

from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer
from .options import Options


def quantization_label(model: Model) -> float:
    """ℓ_q, which restores the amplitude that the comparators discard."""
    return math.sqrt(math.pi * (model.num_users + model.noise_var + model.threshold_var) / 4)


def _matched_filter(H: np.ndarray) -> np.ndarray:
    energy = np.sum(H**2, axis=0)
    return H.T / np.where(energy > 0, energy, 1)[:, None]  # a silent user's estimate is 0


def mrc(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    return Answer(quantization_label(model) * r @ _matched_filter(model.H).T)
