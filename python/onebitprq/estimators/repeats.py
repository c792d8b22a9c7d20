"""Finds a field that repeats, by Schmidl and Cox's delay and correlate, at any frequency offset.

The correlation's angle gives the offset, but for whole cycles in a period.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..compiled.loading import twin_of
from ..link.quantizer import signs_of
from .timing import peaks, some_antennas

_MOST_ANTENNAS = 32  # more would find a fainter field, and take time
LEAST_EVIDENCE = 9.0  # less finds fainter fields, and hands more noise on to the costly search


class Repeat(NamedTuple):
    row: int  # near the field's first
    offset: float  # in cycles a sample, within half a cycle a period
    evidence: float  # the squared correlation over its variance


def repeats_in(
    samples: np.ndarray, length: int, period: int, step: int, backend: str
) -> list[Repeat]:
    """Each is the strongest within half of its `length`. A symbol lasts for `step` rows."""
    if (count := (length - period) // step - 1) * step > len(samples) - step - period:
        return []
    correlate = twin_of(delay_and_correlate, "estimators", "repeats", backend, quiet=True)
    found = correlate(some_antennas(samples, _MOST_ANTENNAS), count, period, step, length // 2)
    return [
        Repeat(row, cmath.phase(correlation) / (math.tau * period), evidence)
        for row, correlation, evidence in zip(*(each.tolist() for each in found), strict=True)
    ]


def delay_and_correlate(
    samples: np.ndarray, count: int, period: int, step: int, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over `count` symbols: the rows of the peaks, their correlations, and their evidence."""
    signs = signs_of(np.ascontiguousarray(samples))
    changes = signs[step:] - signs[:-step]  # the thresholds' DC would repeat too
    products = np.einsum("tn,tn->t", changes[period:], changes[:-period].conj()).astype(complex)
    by_symbol = _moving_sum(products, step, 1)
    correlation = _moving_sum(by_symbol, count, step)
    strength = correlation.real**2 + correlation.imag**2
    variance = _moving_sum(by_symbol.real**2 + by_symbol.imag**2, count, step)
    rows = peaks(strength * (strength > LEAST_EVIDENCE * variance), reach)
    return rows, correlation[rows], strength[rows] / variance[rows]


def _moving_sum(values: np.ndarray, count: int, stride: int) -> np.ndarray:
    """Of `count` values that lie `stride` apart. These are whole numbers, so it is exact."""
    padded = np.zeros((len(values) // stride + 2, stride), values.dtype)
    padded.ravel()[stride : stride + len(values)] = values
    running = padded.cumsum(axis=0).ravel()[: stride + len(values)]
    return running[count * stride :] - running[: -count * stride]
