"""Whether a decoded frame's samples contradict the link that was learned from them.

N0 was fitted to the frame, so the frame as a whole always has the right number of comparators that
disagree with the decisions. What gives a wrong link away is a stretch with too many or too
few of them, or estimates that lie further from the constellation than their own variance allows.
"""

import numpy as np
from scipy import special

from .calibration import middle_of
from .fit import chance_of_error

# Rows, and the mean straying allowed over them. One OFDM symbol strays as a whole, so it gets more.
_STRETCHES = {1: 3.0, 8: 3.0, 64: 3.0, 512: 2.0}
_CHANCE = 1e-9  # for one stretch
_SLACK = 1.3  # for the model's own approximations
_CLEAR_COUNT = 30
# A mean squared distance from the constellation, in d², that leaves no symbol in doubt. Without
# noise, the model's own small errors are all that there is to see.
HARMLESS_STRAYING = 0.02


def contradicts(
    samples: np.ndarray,
    noiseless: np.ndarray,
    noise_var: np.ndarray,
    straying: np.ndarray,
    is_clean: bool,
) -> bool:
    """samples, and noiseless = Hx − τ: (T, N). noise_var: (T,). straying: (T,), about 1.

    In a frame that `is_clean`, too few wrong comparators only show that N0 was overrated.
    """
    margins = samples.view(np.float32) * noiseless.astype(np.complex64).view(np.float32)
    margins *= np.sqrt(2 / noise_var[:, None], dtype=np.float32)
    by_row = np.count_nonzero(margins < 0, axis=1), chance_of_error(margins).sum(axis=1), straying
    running = np.zeros((3, len(samples) + 1))
    np.cumsum(by_row, axis=1, out=running[:, 1:])
    for length, allowed in {min(k, len(samples)): v for k, v in _STRETCHES.items()}.items():
        stretches = running[:, length:] - running[:, :-length]
        wrong, expected, strayed = stretches[:, :: -max(1, length // 4)]  # from the frame's end
        # A bad stretch inflates N0, so it is set beside the usual stretch, where that is clear.
        is_clear = expected.min() > _CLEAR_COUNT
        usual = min(max(middle_of(wrong / expected), 0.5), 1) if is_clear else 1
        if special.gammainc(wrong + 1e-9, _SLACK * usual * expected + 0.5).min() < _CHANCE:
            return True
        if not is_clean and special.gammaincc(wrong + 1, expected / _SLACK**2).min() < _CHANCE:
            return True
        # With zero thresholds one unknown, the vector's length, can outweigh all the others.
        if strayed.max() > max(special.chdtri(length, _CHANCE), allowed * length):
            return True
    return False
