"""The errors that ML would make too, found without a search."""

from collections.abc import Sequence

import numpy as np

from ..link.realform import to_real
from ..link.state import LinkSegment
from .steps.likelihood import log_costs

# Below the spacing of any constellation, and above the rounding of complex64.
_SAME_POINT = 1e-4


def excusing_search_errors(
    samples: np.ndarray, links: Sequence[LinkSegment], decided: np.ndarray, sent: np.ndarray
) -> np.ndarray:
    """`decided`, but with the sent vector wherever that is the likelier of the two.

    On each vector that is still wrong, ML prefers something to the truth, and errs as well.
    """
    result = decided.copy()
    wrong = np.abs(decided - sent).max(axis=1) > _SAME_POINT
    for start, stop, model in links:
        rows = start + np.flatnonzero(wrong[start:stop])
        if rows.size:
            pair = to_real(np.stack([decided[rows], sent[rows]], axis=1))
            costs = log_costs(to_real(samples[rows]), model, pair, model.total_noise_var)
            excused = rows[costs[:, 1] < costs[:, 0]]
            result[excused] = sent[excused]
    return result
