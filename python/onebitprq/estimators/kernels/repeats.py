"""The twin of `repeats.delay_and_correlate`. Its sums are of whole numbers, and so are exact."""

import math

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ...compiled.lanes import WIDTH, fma, load, splat, total
from ...compiled.workspace import round_up, zeros
from ..repeats import LEAST_EVIDENCE
from .peaks import is_peak


@step
def _product(signs: np.ndarray, t: int, period: int, stride: int) -> complex:
    """Of the change at row t + `period`, and the conjugate of that at row t, over all antennas."""
    real, imag, half = splat(0), splat(0), signs.shape[1] // 2
    for i in range(0, half, WIDTH):
        a = load(signs, t + period + stride, i) - load(signs, t + period, i)
        b = load(signs, t + period + stride, half + i) - load(signs, t + period, half + i)
        c = load(signs, t + stride, i) - load(signs, t, i)
        d = load(signs, t + stride, half + i) - load(signs, t, half + i)
        real, imag = fma(a, c, fma(b, d, real)), imag + (b * c - a * d)
    return complex(total(real), total(imag))


def _delay_and_correlate(
    samples: np.ndarray,
    count: int,
    period: int,
    stride: int,
    reach: int,
    rows: np.ndarray,
    correlations: np.ndarray,
    evidence: np.ndarray,
) -> int:
    """Fills the last three arrays, and counts the `rows`. The other two are by window."""
    half = round_up(samples.shape[1], WIDTH)
    signs = zeros(len(samples), 2 * half)
    for t in range(len(samples)):
        for n in range(samples.shape[1]):
            signs[t, n] = math.copysign(1.0, samples[t, n].real)
            signs[t, half + n] = math.copysign(1.0, samples[t, n].imag)
    # Running sums, over symbols that lie `stride` apart, of their correlations and energies.
    length = len(samples) - period - stride
    products, sums = np.zeros(length, np.complex128), np.zeros(length + 1, np.complex128)
    energies, by_symbol = np.zeros(length + 1), 0j
    for t in range(length):
        products[t] = _product(signs, t, period, stride)
        by_symbol += products[t]
        first = t + 1 - stride
        if first >= 0:
            sums[t + 1] = sums[first] + by_symbol
            energies[t + 1] = energies[first] + by_symbol.real**2 + by_symbol.imag**2
            by_symbol -= products[first]
    strengths, found = np.zeros(len(rows)), 0
    for t in range(len(rows)):
        correlations[t] = sums[t + count * stride] - sums[t]
        strength = correlations[t].real ** 2 + correlations[t].imag ** 2
        variance = energies[t + count * stride] - energies[t]
        if strength > LEAST_EVIDENCE * variance:
            strengths[t], evidence[t] = strength, strength / variance
    for t in range(len(rows)):
        if strengths[t] and is_peak(strengths, t, reach):
            rows[found] = t
            found += 1
    return found


ENTRY = Entry(
    _delay_and_correlate,
    "short field",
    f"i8({readable('c8', 2)}, i8, i8, i8, i8, i8[::1], c16[::1], f8[::1])",
)


def run(
    samples: np.ndarray, count: int, period: int, stride: int, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    windows = len(samples) - period - (count + 1) * stride + 1
    rows, correlations, evidence = (np.empty(windows, kind) for kind in (np.int64, complex, float))
    found = rows[: ENTRY(samples, count, period, stride, reach, rows, correlations, evidence)]
    return found, correlations[found], evidence[found]
