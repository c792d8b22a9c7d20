"""The candidates around a first-stage estimate: the opening of Algorithm 2, shared with NNS."""

from collections.abc import Callable

import numpy as np

from ...link.qam import Qam
from ...link.state import Model
from ..answer import Answer
from .likelihood import WORKING_SET, likeliest
from .options import Options

# The paper's U_max = K means 2^K candidates, so the default stops growing here.
DEFAULT_UNRELIABLE_CAP = 12
# The paper's loop never ends if more than U_max coordinates lie exactly on a boundary.
SMALLEST_GAMMA = 1e-12

# Orders the rows' (B, L, 2K) candidates for the shortlist: (B, L), smallest first.
Ranking = Callable[[np.ndarray, np.ndarray], np.ndarray]


def settings(num_users: int, qam: Qam, options: Options) -> tuple[float, int, int]:
    """γ, U_max and P."""
    max_unreliable = options.max_unreliable
    if max_unreliable is None:
        max_unreliable = min(num_users, DEFAULT_UNRELIABLE_CAP)
    gamma = qam.half_spacing / 2 if options.gamma is None else options.gamma
    return gamma, min(max_unreliable, 2 * num_users), options.list_size or 2 * num_users


def refine(
    r: np.ndarray, model: Model, qam: Qam, options: Options, estimate: np.ndarray, rank: Ranking
) -> Answer:
    """Shortlists the P best-ranked candidates around each estimate, and picks the likeliest."""
    gamma, max_unreliable, list_size = settings(model.num_users, qam, options)
    sliced = qam.slice(estimate)
    outermost = qam.edge - qam.half_spacing
    spacing = 2 * qam.half_spacing
    boundary = np.clip(np.rint(estimate / spacing) * spacing, -outermost, outermost)
    rival = qam.slice(2 * boundary - sliced)
    unreliable = _unreliable(abs(estimate - boundary), gamma, options.gamma_shrink, max_unreliable)

    decided, counts = sliced.copy(), unreliable.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        group = np.flatnonzero(counts == count)
        step = max(1, WORKING_SET // (estimate.shape[1] << count))
        for rows in np.split(group, np.arange(step, len(group), step)):
            candidates = _product_set(sliced[rows], rival[rows], unreliable[rows], count)
            if candidates.shape[1] > list_size:
                best = np.argsort(rank(rows, candidates), axis=1, kind="stable")[:, :list_size]
                candidates = np.take_along_axis(candidates, best[..., None], axis=1)
            decided[rows] = likeliest(r[rows], model, candidates, model.noise_var)
    return Answer(decided, list_sizes=np.minimum(1 << counts, list_size))


def _unreliable(distance: np.ndarray, gamma: float, shrink: float, most: int) -> np.ndarray:
    """The coordinates within γ of a boundary, with γ shrunk until at most `most` are."""
    unreliable = distance <= gamma
    crowded = np.flatnonzero(unreliable.sum(axis=1) > most)
    while crowded.size and gamma > SMALLEST_GAMMA:
        gamma *= shrink
        unreliable[crowded] = distance[crowded] <= gamma
        crowded = crowded[unreliable[crowded].sum(axis=1) > most]
    return unreliable & (unreliable.cumsum(axis=1) <= most)


def _product_set(
    sliced: np.ndarray, rival: np.ndarray, unreliable: np.ndarray, count: int
) -> np.ndarray:
    """(B, 2^count, 2K). Bit i of a candidate's index swaps the i-th unreliable coordinate."""
    bit = np.where(unreliable, 1 << np.maximum(unreliable.cumsum(axis=1) - 1, 0), 0)
    swapped = np.arange(1 << count)[:, None] & bit[:, None, :]
    return np.where(swapped, rival[:, None, :], sliced[:, None, :])
