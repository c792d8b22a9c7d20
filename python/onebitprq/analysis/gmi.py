"""The generalized mutual information (GMI): the rate at which a bitwise decoder can use LLRs.

With a symbol's m bits b and their LLRs L, positive for a one,

    GMI = m − Σ E[log2(1 + exp(−(2b − 1)·L))].

The LLRs are not rescaled, so overconfident ones cost information, and may make it negative.
"""

import math

import numpy as np

from .interval import mean_interval

GMI_FIGURES = ("gmi", "gmi_low", "gmi_high")


def information_in(llrs: np.ndarray, bits: np.ndarray) -> float:
    """In bits, summed over all the LLRs."""
    against = np.where(bits, -llrs, llrs).astype(float)
    return float(np.sum(1 - np.logaddexp(0, against) / math.log(2)))


def gmi_figures(
    frames: int, total: float, squares: float, symbols: int, bits_per_symbol: int
) -> dict[str, float]:
    """From the sums of the frames' information and of its square, for frames of `symbols`."""
    low, high = mean_interval(frames, total, squares) if frames > 1 else (0.0, math.inf)
    gmi = total / (frames or math.nan) / symbols
    ends = min(low / symbols, gmi), min(high / symbols, float(bits_per_symbol))
    return dict(zip(GMI_FIGURES, (gmi, *ends), strict=True))


def gmi_summary(figures: dict[str, float]) -> str:
    return "GMI {gmi:.3f} bits a symbol (95% interval {gmi_low:.3f} to {gmi_high:.3f})".format(
        **figures
    )
