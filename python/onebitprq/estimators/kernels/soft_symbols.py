"""The twin of `estimators.soft_symbols`."""

import math

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ...detectors.answer import Answer
from ...link.qam import Qam
from ..soft_symbols import SoftSymbols

_SURE = 20.0  # the LLR past which a bit's mean is ±1, to 4e-9


@step
def _moments(llrs: np.ndarray, half_spacing: float) -> tuple[float, float]:
    """`Qam.moments` of one axis."""
    size, mean, variance, bits = 1.0, 0.0, 0.0, len(llrs)
    for bit in range(bits - 1, -1, -1):
        llr = llrs[bit]
        sign = math.copysign(1.0, llr) if abs(llr) > _SURE else 1 - 2 / (1 + math.exp(llr))
        mean, variance = sign * size, variance + (1 - sign * sign) * size * size
        size = (1 << (bits - bit)) - mean
    return mean * half_spacing, variance * half_spacing * half_spacing


def _soften(
    levels: np.ndarray,
    axis_llrs: np.ndarray,
    gaussians: np.ndarray,
    pilots: np.ndarray,
    half_spacing: float,
    decided: np.ndarray,
    llrs: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    unsliced: np.ndarray,
    precision: np.ndarray,
    straying: np.ndarray,
) -> None:
    (rows, users), bits = decided.shape, axis_llrs.shape[2]
    for t in range(rows):
        strayed = 0.0
        for i in range(users):
            q = users + i
            if t < len(pilots):
                decided[t, i] = mean[t, i] = pilots[t, i]
                variance[t, i] = 0
            else:
                real, real_var = _moments(axis_llrs[t, i], half_spacing)
                imag, imag_var = _moments(axis_llrs[t, q], half_spacing)
                decided[t, i] = complex(levels[t, i], levels[t, q])
                mean[t, i], variance[t, i] = complex(real, imag), real_var + imag_var
            for bit in range(bits):
                llrs[t, 2 * i * bits + bit] = axis_llrs[t, i, bit]
                llrs[t, (2 * i + 1) * bits + bit] = axis_llrs[t, q, bit]
            unsliced[t, i] = complex(gaussians[t, 0, i], gaussians[t, 0, q])
            precision[t, i] = 2 / (gaussians[t, 1, i] + gaussians[t, 1, q])
            miss = unsliced[t, i] - mean[t, i]
            strayed += miss.real**2 / gaussians[t, 1, i] + miss.imag**2 / gaussians[t, 1, q]
        straying[t] = strayed / (2 * users)


ENTRY = Entry(
    _soften,
    "soft symbol",
    f"void(f8[:, ::1], f8[:, :, ::1], f4[:, :, ::1], {readable('c16', 2)}, f8, c16[:, ::1], "
    "f8[:, ::1], c16[:, ::1], f8[:, ::1], c16[:, ::1], f8[:, ::1], f8[::1])",
    brief=True,
)


def run(answer: Answer, pilots: np.ndarray, qam: Qam) -> SoftSymbols:
    """For the answer of the near-ML kernel."""
    shape = rows, users = len(answer.x), pilots.shape[1]
    decided, mean, unsliced = (np.empty(shape, complex) for _ in range(3))
    llrs, (variance, precision) = (
        np.empty((rows, users * qam.bits_per_symbol)),
        np.empty((2, *shape)),
    )
    found = SoftSymbols(decided, llrs, mean, variance, unsliced, precision, np.empty(rows))
    ENTRY(answer.x, answer.llrs, answer.unsliced, pilots, qam.half_spacing, *found)
    return found
