"""Exhaustive maximum-likelihood detection."""

import math

import numpy as np
from scipy import special

from ..link.adc import Adc
from ..link.qam import Qam
from ..link.state import Model
from ..support import limits
from ..support.checks import InputError
from .answer import Answer
from .steps.likelihood import WORKING_SET
from .steps.options import Options
from .steps.soft import MAX_LLR

# A smaller −ln p(r | x) is about to underflow, and belongs to a candidate that breaks no sign.
_CERTAIN = 1e-200


def check_size(num_antennas: int, num_users: int, qam: Qam, options: Options) -> None:
    if qam.order**num_users > limits.MAX_ML_CANDIDATES:
        raise InputError(
            f"ml would search {qam.order}^{num_users} vectors, and the limit is "
            f"{limits.MAX_ML_CANDIDATES:,}; use near-ml, or fewer users or a lower order"
        )


def ml(
    r: np.ndarray,
    model: Model,
    qam: Qam,
    options: Options,
    soft: bool = False,
    prior: np.ndarray | None = None,
) -> Answer:
    """The likeliest of all M^K vectors, of which the first wins a tie; and exact LLRs."""
    count, size = qam.order**model.num_users, model.H.shape[1]
    unquantized = model.adc.bits == math.inf
    decided, best = np.zeros((len(r), size)), np.full(len(r), np.inf)
    prior = np.zeros((len(r), size, qam.bits_per_axis)) if prior is None else prior
    log_mass = np.full((2, *prior.shape), -np.inf)  # of each bit's being 0, and 1
    step = max(1, WORKING_SET // max(len(r), 2 * r.shape[1]))
    for first in range(0, count, step):
        x = qam.vectors(model.num_users, first, min(first + step, count))
        noiseless = x @ model.H.T - model.tau
        if unquantized:
            costs = np.sum(noiseless**2, axis=1) - 2 * model.adc.scale * r @ noiseless.T
        else:
            costs = _log_costs(r, noiseless, model.adc, model.total_noise_var)
        least = costs.min(axis=1)
        better = least < best
        decided[better], best[better] = x[costs.argmin(axis=1)[better]], least[better]
        if soft:
            log_likelihoods = -costs / model.total_noise_var if unquantized else -np.exp(costs)
            bits = qam.level_bits[qam.nearest_level(x)]
            log_mass = np.logaddexp(log_mass, _log_mass(log_likelihoods, bits, prior))
    llrs = np.clip(log_mass[1] - log_mass[0] - prior, -MAX_LLR, MAX_LLR) if soft else None
    return Answer(decided, list_sizes=np.full(len(r), count), llrs=llrs)


def _log_mass(log_likelihoods: np.ndarray, bits: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """(2, B, 2K, bits), from (B, candidates) values, and the candidates' (…, 2K, bits) labels."""
    ones = bits.reshape(len(bits), -1).astype(float)
    log_weights = log_likelihoods + prior.reshape(len(prior), -1) @ ones.T
    peak = log_weights.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        log_mass = np.log(np.exp(log_weights - peak) @ np.stack([1 - ones, ones])) + peak
    return log_mass.reshape(2, *prior.shape)


def _log_costs(r: np.ndarray, noiseless: np.ndarray, adc: Adc, noise_var: float) -> np.ndarray:
    """(B, candidates) values of ln(−ln p(r | x))."""
    deviation = math.sqrt(noise_var / 2)
    if adc.bits == 1:
        costs = _sign_costs(r, math.sqrt(2 / noise_var) * noiseless)
    else:
        costs = _interval_costs(r, noiseless, adc, deviation)
    result = np.log(np.maximum(costs, _CERTAIN))
    rows, candidates = np.nonzero(costs <= _CERTAIN)
    result[rows, candidates] = adc.log_cost(r[rows], noiseless[candidates], deviation)
    return result


def _sign_costs(r: np.ndarray, u: np.ndarray) -> np.ndarray:
    """−ln p(r | x), from one table for all received vectors. u is Hx − τ in standard deviations."""
    broken = -special.log_ndtr(-np.abs(u))
    kept = -np.log1p(-np.exp(-broken))
    table = np.concatenate([np.where(u < 0, broken, kept), np.where(u < 0, kept, broken)], axis=1)
    return np.concatenate([r > 0, r < 0], axis=1).astype(float) @ table.T


def _interval_costs(r: np.ndarray, noiseless: np.ndarray, adc: Adc, deviation: float) -> np.ndarray:
    """The same for more bits, from one table for each value that the samples take."""
    costs = np.zeros((len(r), len(noiseless)))
    for level in np.unique(r):
        found = r == level
        used = found.any(axis=0)
        table = np.exp(adc.log_cost(level, noiseless[:, used, None], deviation))
        costs += found[:, used].astype(float) @ table.T
    return costs
