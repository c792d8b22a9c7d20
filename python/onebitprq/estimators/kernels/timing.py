"""The twin of `timing.sliding_shares`. The lanes run along time."""

from typing import Any

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import WIDTH, at_least, broadcast, fma, load, splat, store
from ...compiled.workspace import round_up, zeros
from ..timing import LEAST_CHANGE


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


def _shares(samples: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
    (rows, width), length = samples.shape, len(weights)
    columns = round_up(shares.shape[1] + length, WIDTH)
    parts, products = zeros(width, columns + round_up(length, WIDTH)), zeros(2, columns)
    for t in range(rows):
        for n in range(width):
            parts[n, t] = samples[t, n]
    for lag in range(length - 1, -1, -1):  # lag 0 comes last, and leaves each row's energy
        _products(parts, lag, columns, products)
        _add_terms(products, weights, lag, shares)
    for t in range(0, shares.shape[1], WIDTH):
        whole, steady = _window_sum(products, 0, t, length), splat(0)
        for n in range(width):
            mean = _window_sum(parts, n, t, length)
            steady = fma(mean, mean, steady)
        changing = at_least(whole - steady * (1 / length), whole * LEAST_CHANGE)
        store(shares, 0, t, load(shares, 0, t) / changing)


ENTRY = Entry(_shares, "search", "void(f4[:, ::1], f4[:, ::1], f4[:, ::1])")


def run(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    windows = len(samples) - len(weights) + 1
    shares = np.zeros((1, windows + -windows % WIDTH), np.float32)
    ENTRY(samples.view(np.float32), weights, shares)
    return shares[0, :windows]
