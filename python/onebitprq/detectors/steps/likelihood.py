"""The exact likelihood of candidate vectors, in bounded memory."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...link.state import Model

# The size of the largest temporary array that a NumPy detector should make, in elements.
WORKING_SET = 2**21


def score_candidates(
    score: Callable[[np.ndarray, np.ndarray], np.ndarray],
    r: np.ndarray,
    model: Model,
    candidates: np.ndarray,
) -> np.ndarray:
    """(B, L) values of score(r, Hx − τ), for samples r (B, 2N) and candidates x (B, L, 2K)."""
    step = max(1, WORKING_SET // r.size)
    scores = [
        score(r[:, None, :], _noiseless(model, candidates[:, first : first + step]))
        for first in range(0, candidates.shape[1], step)
    ]
    return np.concatenate(scores, axis=1)


def _noiseless(model: Model, x: np.ndarray) -> np.ndarray:
    flat = x.reshape(-1, x.shape[-1]) @ model.H.T - model.tau
    return flat.reshape(*x.shape[:-1], -1)


def log_costs(r: np.ndarray, model: Model, candidates: np.ndarray, noise_var: float) -> np.ndarray:
    """(B, L) values of ln(−ln p(r | x)): smaller is likelier."""
    cost = functools.partial(model.adc.log_cost, deviation=math.sqrt(noise_var / 2))
    return score_candidates(cost, r, model, candidates)


def likeliest(r: np.ndarray, model: Model, candidates: np.ndarray, noise_var: float) -> np.ndarray:
    """ML detection on each vector's own list: (B, L, 2K) to (B, 2K). The first wins a tie."""
    if candidates.shape[1] == 1:
        return candidates[:, 0]
    best = log_costs(r, model, candidates, noise_var).argmin(axis=1)
    return candidates[np.arange(len(r)), best]
