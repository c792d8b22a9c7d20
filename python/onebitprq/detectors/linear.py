"""The paper's linear first stages (Section III)."""

import math

import numpy as np
from scipy import special

from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer
from .steps.options import Options

# A user with less energy than this is silent, and its estimate is 0.
_SILENCE = 1e-30
# Relative to the Gram matrix's diagonal. It keeps two identical users finite.
_RIDGE = 1e-12


def quantization_label(model: Model) -> float:
    """ℓ_q, which restores the amplitude that the comparators discard."""
    return math.sqrt(math.pi * (model.num_users + model.noise_var + model.threshold_var) / 4)


def bussgang(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The gain g and bias b (2N,) of r = g ⊙ y + b + d. Under PRQ they differ between I and Q."""
    power = np.sum(model.H**2, axis=1) + model.noise_var  # the diagonal of C_y
    gain = np.sqrt(4 / (np.pi * power)) * np.exp(-(model.tau**2) / power)
    return gain, -special.erf(model.tau / np.sqrt(power))


def _matched_filter(H: np.ndarray) -> np.ndarray:
    energy = np.sum(H**2, axis=0)
    return H.T / np.where(energy > _SILENCE, energy, np.inf)[:, None]


def _zero_forcer(H: np.ndarray) -> np.ndarray:
    gram = H.T @ H
    ridge = _RIDGE * gram.diagonal().mean() + _SILENCE
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), H.T)


def mrc(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    return Answer(quantization_label(model) * r @ _matched_filter(model.H).T)


def zf(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    return Answer(quantization_label(model) * r @ _zero_forcer(model.H).T)


def bmrc(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    gain, bias = bussgang(model)
    return Answer((r - bias) @ _matched_filter(gain[:, None] * model.H).T)


def bzf(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    gain, bias = bussgang(model)
    return Answer((r - bias) @ _zero_forcer(gain[:, None] * model.H).T)
