"""Whether a decoded frame's samples contradict the link that was learned from them.

N0 was fitted to the frame, so the frame as a whole always has the right number of comparators that
disagree with the decisions. What gives a wrong link away is a stretch with too many or too
few of them, or estimates that lie further from the constellation than their own variance allows.
"""

import functools
import itertools

import numpy as np
from scipy import special

from ..estimators.calibration import middle_of
from ..link.probit import chance_of_error
from ..link.quantizer import signs_of

# Rows, and the mean straying allowed over them. One OFDM symbol strays as a whole, so it gets more.
_STRETCHES = {1: 3.0, 8: 3.0, 64: 3.0, 512: 2.0}
_CHANCE = 1e-9  # for one stretch
_SLACK = 1.3  # for the model's own approximations
_CLEAR_COUNT = 30
# A mean squared distance from the constellation, in d², that leaves no symbol in doubt. Without
# noise, the model's own small errors are all that there is to see.
HARMLESS_EVM = 0.02


def disagreements(samples: np.ndarray, noiseless: np.ndarray, noise_var: np.ndarray) -> np.ndarray:
    """(2, T): how many comparators of each row disagree with Hx − τ, and how many should.

    samples, and noiseless = Hx − τ: (T, N) complex64. noise_var: (T,).
    """
    margins = signs_of(np.ascontiguousarray(samples)).view(np.float32) * noiseless.view(np.float32)
    margins *= np.sqrt(2 / noise_var[:, None], dtype=np.float32)
    return np.array([np.count_nonzero(margins < 0, axis=1), chance_of_error(margins).sum(axis=1)])


def contradicts(counts: np.ndarray, normalized_evm: np.ndarray, is_clean: bool) -> bool:
    """From a frame's `disagreements`, and its (T,) straying, which should be about 1.

    In a frame that `is_clean`, too few wrong comparators only show that N0 was overrated.
    """
    starts, stops, groups, most_evm = _stretches(len(normalized_evm))
    running = np.zeros((3, len(normalized_evm) + 1))
    running[:2, 1:], running[2, 1:] = counts, normalized_evm
    running.cumsum(axis=1, out=running)
    wrong, expected, strayed = running.take(stops, axis=1) - running.take(starts, axis=1)
    most, fewest = _SLACK * expected, expected / _SLACK**2
    for own in groups:
        # A bad stretch inflates N0, so it is set beside the usual stretch, where that is clear.
        if expected[own].min() > _CLEAR_COUNT:
            most[own] *= min(max(middle_of(wrong[own] / expected[own]), 0.5), 1)
    most += 0.5
    # Only a count on the far side of its mean can be improbable, which spares most of the tails.
    many, few = wrong > most, (wrong < fewest) & (not is_clean)
    return bool(
        (special.gammainc(wrong[many], most[many]) < _CHANCE).any()
        or (special.gammaincc(wrong[few] + 1, fewest[few]) < _CHANCE).any()
        or (strayed > most_evm).any()
    )


@functools.lru_cache(maxsize=8)
def _stretches(rows: int) -> tuple[np.ndarray, np.ndarray, list[slice], np.ndarray]:
    """Their starts and stops, which of them share a length, and the total straying allowed."""
    allowed = {min(length, rows): mean for length, mean in _STRETCHES.items()}
    stops = [np.arange(rows, length - 1, -max(1, length // 4)) for length in allowed]
    counts = [len(each) for each in stops]
    lengths, means = (np.repeat(list(each), counts) for each in (allowed, allowed.values()))
    groups = [slice(*pair) for pair in itertools.pairwise(np.cumsum([0, *counts]).tolist())]
    # With zero thresholds one unknown, the vector's length, can outweigh all the others.
    by_chance = np.repeat(special.chdtri(list(allowed), _CHANCE), counts)
    ends = np.concatenate(stops)
    return ends - lengths, ends, groups, np.maximum(by_chance, means * lengths)
