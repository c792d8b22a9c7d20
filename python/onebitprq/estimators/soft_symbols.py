"""What a soft detector's answer says of each symbol, for learning the link from the data."""

from typing import NamedTuple

import numpy as np

from ..detectors.answer import Answer, user_by_user
from ..link.qam import Qam
from ..link.realform import both_axes, to_complex, to_real


class SoftSymbols(NamedTuple):
    """Of B vectors. In those that are pilots, `decided` and `mean` are what was sent."""

    decided: np.ndarray  # (B, K) complex
    llrs: np.ndarray  # (B, K·log2 M)
    mean: np.ndarray  # (B, K) complex, given the constellation
    variance: np.ndarray
    unsliced: np.ndarray  # (B, K) complex, without the constellation
    precision: np.ndarray  # of each of its axes
    straying: np.ndarray  # (B,): of `unsliced` from `mean`, squared and in variances


def soft_symbols(answer: Answer, pilots: np.ndarray, qam: Qam) -> SoftSymbols:
    """The answer's first vectors are the (P, K) `pilots`."""
    assert answer.llrs is not None and answer.unsliced is not None
    known, (mean, variance) = len(pilots), qam.moments(answer.llrs)
    mean[:known], variance[:known] = to_real(pilots), 0
    unsliced, spread = answer.unsliced[:, 0], answer.unsliced[:, 1]
    return SoftSymbols(
        np.concatenate([pilots, to_complex(answer.x[known:])]),
        user_by_user(answer.llrs),
        to_complex(mean),
        both_axes(variance),
        to_complex(unsliced),
        2 / both_axes(spread),
        np.mean((unsliced - mean) ** 2 / spread, axis=1),
    )
