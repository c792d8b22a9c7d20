"""ln Φ and its derivatives, accurate in both tails, so the paper's Appendix A is not needed."""

import math

import numpy as np
from scipy import special

# Below this, u + φ/Φ cancels to noise and its asymptote is exact to float64.
_FAR_TAIL = -1e4
# Above this, −ln Φ(u) equals Φ(−u) to float64.
CERTAIN = 9.0
LIN_SLOPE, LIN_SQUARE = 0.717, 0.416  # of `chance_of_error`


def derivatives(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's φ(u) = (ln Φ)′ and −ψ(u) = −(ln Φ)″, which lies between 0 and 1."""
    with np.errstate(over="ignore"):
        slope = math.sqrt(2 / math.pi) / special.erfcx(-u / math.sqrt(2))
    curvature = slope * (u + slope)
    far = u < _FAR_TAIL
    curvature[far] = 1 - u[far] ** -2.0
    return slope, curvature


def log_cost(u: np.ndarray) -> np.ndarray:
    """ln(−Σ ln Φ(u)) over the last axis: smaller is likelier.

    At high SNR the log-likelihoods of all candidates that break no sign round to 0.
    The outer logarithm keeps them ranked.
    """
    with np.errstate(divide="ignore"):
        result = np.log(-special.log_ndtr(u).sum(axis=-1))
    certain = u.min(axis=-1) > CERTAIN
    if certain.any():
        result[certain] = special.logsumexp(special.log_ndtr(-u[certain]), axis=-1)
    return result


def chance_of_error(margins: np.ndarray) -> np.ndarray:
    """Φ(−|u|), within 0.007, by Lin's approximation: several times as fast as SciPy's."""
    u = np.minimum(np.abs(margins), 10)
    return 0.5 * np.exp(u * (-LIN_SLOPE - LIN_SQUARE * u))
