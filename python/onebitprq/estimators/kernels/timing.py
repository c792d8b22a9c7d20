"""The twin of `timing.candidates`. The lanes run along time."""

import functools
import math
from typing import Any

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ...compiled.lanes import WIDTH, at_least, broadcast, fma, load, splat, store, total
from ...compiled.workspace import round_up, zeros
from ..timing import LEAST_CHANGE, Screening, stands_out
from .peaks import is_peak

_stands_out = step(stands_out)


@step
def _products(parts: np.ndarray, lag: int, columns: int, out: np.ndarray) -> None:
    """Each row of the samples times the conjugate of the one `lag` later, over all antennas."""
    for t in range(0, columns, WIDTH):
        real_i = real_q = imag_i = imag_q = splat(0)
        for n in range(0, len(parts), 2):
            a, b = load(parts, n, t), load(parts, n + 1, t)
            c, d = load(parts, n, t + lag), load(parts, n + 1, t + lag)
            real_i, real_q = fma(a, c, real_i), fma(b, d, real_q)
            imag_i, imag_q = fma(b, c, imag_i), fma(a, d, imag_q)
        store(out, 0, t, real_i + real_q)
        store(out, 1, t, imag_i - imag_q)


@step
def _add_terms(products: np.ndarray, weights: np.ndarray, lag: int, sums: np.ndarray) -> None:
    """To each window's energy inside the span."""
    for t in range(0, sums.shape[1], WIDTH):
        real, imag = load(sums, 0, t), splat(0)
        for i in range(len(weights) - lag):
            real = fma(broadcast(weights, i, 2 * lag), load(products, 0, t + i), real)
            imag = fma(broadcast(weights, i, 2 * lag + 1), load(products, 1, t + i), imag)
        store(sums, 0, t, real + imag)


@step
def _window_sum(values: np.ndarray, row: int, first: int, length: int) -> Any:
    summed = splat(0)
    for t in range(first, first + length):
        summed += load(values, row, t)
    return summed


@step
def _set_shares(
    parts: np.ndarray, weights: np.ndarray, products: np.ndarray, shares: np.ndarray
) -> None:
    length = len(weights)
    for lag in range(length - 1, -1, -1):  # lag 0 comes last, and leaves each row's energy
        _products(parts, lag, products.shape[1], products)
        _add_terms(products, weights, lag, shares)
    for t in range(0, shares.shape[1], WIDTH):
        whole, steady = _window_sum(products, 0, t, length), splat(0)
        for n in range(len(parts)):
            mean = _window_sum(parts, n, t, length)
            steady = fma(mean, mean, steady)
        changing = at_least(whole - steady * (1 / length), whole * LEAST_CHANGE)
        store(shares, 0, t, load(shares, 0, t) / changing)


@step
def _centre(parts: np.ndarray, first: int, length: int, window: np.ndarray) -> None:
    for n in range(len(parts)):
        mean = 0.0
        for t in range(length):
            mean += parts[n, first + t]
        for t in range(length):
            window[n, t] = parts[n, first + t] - mean / length


@step
def _gram_sums(window: np.ndarray) -> tuple[float, float]:
    """The trace of the antennas' Gram matrix, and its energy."""
    trace = squares = 0.0
    for n in range(0, len(window), 2):
        for m in range(0, n + 1, 2):
            real = imag = splat(0)
            for t in range(0, window.shape[1], WIDTH):
                a, b = load(window, n, t), load(window, n + 1, t)
                c, d = load(window, m, t), load(window, m + 1, t)
                real, imag = real + fma(a, c, b * d), imag + (b * c - a * d)
            trace += total(real) * (m == n)
            squares += (total(real) ** 2 + total(imag) ** 2) * (2.0 - (m == n))
    return trace, squares


def _screen(
    samples: np.ndarray,
    weights: np.ndarray,
    rank: int,
    reach: int,
    deviations: float,
    least: float,
    first: int,
    found: np.ndarray,
) -> int:
    """Counts the rows that it puts in `found`, which has room for all that are wanted."""
    (rows, antennas), length = samples.shape, len(weights)
    windows, padded = rows - length + 1, round_up(length, WIDTH)
    shares, window = zeros(1, round_up(windows, WIDTH)), zeros(2 * antennas, padded)
    columns = shares.shape[1] + padded
    parts, count = zeros(2 * antennas, columns + padded), 0
    for t in range(rows):
        for n in range(antennas):
            parts[2 * n, t] = math.copysign(1.0, samples[t, n].real)
            parts[2 * n + 1, t] = math.copysign(1.0, samples[t, n].imag)
    _set_shares(parts, weights, zeros(2, columns), shares)
    for row in range(first, first + len(found)):
        if shares[0, row] > least and is_peak(shares[0, :windows], row, reach):
            _centre(parts, row, length, window)
            energy, squares = _gram_sums(window)
            found[count] = row
            count += _stands_out(shares[0, row], energy, squares, rank, length, deviations)
    return count


ENTRY = Entry(
    _screen, "search", f"i8({readable('c8', 2)}, f4[:, ::1], i8, i8, f8, f8, i8, i8[::1])"
)


@functools.lru_cache(maxsize=8)
def _weights(screening: Screening) -> np.ndarray:
    """(P, 2P): from a row's products with the next P rows to its terms of the span's energy."""
    lags = np.arange(len(screening.basis))
    projector = np.pad(screening.basis @ screening.basis.conj().T, ((0, 0), (0, len(lags))))
    by_lag = projector[lags[:, None], lags[:, None] + lags] * np.where(lags, 2, 1)
    return by_lag.astype(np.complex64).view(np.float32)


def run(samples: np.ndarray, screening: Screening, least: float, wanted: range) -> np.ndarray:
    found = np.empty(len(wanted), np.int64)
    tests = (
        _weights(screening),
        screening.basis.shape[1],
        screening.reach,
        screening.deviations,
        least,
    )
    return found[: ENTRY(samples, *tests, wanted.start, found)]
