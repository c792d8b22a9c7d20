"""Exhaustive maximum-likelihood detection."""

import math

import numpy as np
from scipy import special

from .. import limits
from ..checks import InputError
from ..link import probit
from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer
from .steps.likelihood import WORKING_SET
from .steps.options import Options

# A smaller −ln p(r | x) is about to underflow, and belongs to a candidate that breaks no sign.
_CERTAIN = 1e-200


def check_size(num_antennas: int, num_users: int, qam: Qam, options: Options) -> None:
    if qam.order**num_users > limits.MAX_ML_CANDIDATES:
        raise InputError(
            f"ml would search {qam.order}^{num_users} vectors, and the limit is "
            f"{limits.MAX_ML_CANDIDATES:,}; use near-ml, or fewer users or a lower order"
        )


def ml(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    """The likeliest of all M^K vectors. The first wins a tie."""
    count = qam.order**model.num_users
    outcomes = np.concatenate([r > 0, r < 0], axis=1).astype(float)
    decided, best = np.zeros((len(r), model.H.shape[1])), np.full(len(r), np.inf)
    step = max(1, WORKING_SET // max(outcomes.shape))
    for first in range(0, count, step):
        x = qam.vectors(model.num_users, first, min(first + step, count))
        costs = _log_costs(outcomes, x @ model.H.T - model.tau, model.total_noise_var)
        least = costs.min(axis=1)
        better = least < best
        decided[better], best[better] = x[costs.argmin(axis=1)[better]], least[better]
    return Answer(decided, list_sizes=np.full(len(r), count))


def _log_costs(outcomes: np.ndarray, noiseless: np.ndarray, noise_var: float) -> np.ndarray:
    """(B, candidates) values of ln(−ln p(r | x)), from one table for all received vectors."""
    u = math.sqrt(2 / noise_var) * noiseless
    broken = -special.log_ndtr(-np.abs(u))
    kept = -np.log1p(-np.exp(-broken))
    table = np.concatenate([np.where(u < 0, broken, kept), np.where(u < 0, kept, broken)], axis=1)
    costs = outcomes @ table.T
    result = np.log(np.maximum(costs, _CERTAIN))
    rows, candidates = np.nonzero(costs <= _CERTAIN)
    result[rows, candidates] = probit.log_cost(np.abs(u[candidates]))
    return result
