"""The twin of `frequency.offsets_from_pilots`, for few unknowns: it has no BLAS.

The signals' columns and their slopes are multiplied with each other and with the samples. Once
the columns are eliminated from that table, their rows hold the channel, and the slopes' rows hold
what the columns cannot explain.
"""

import cmath
import math

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ..frequency import RIDGE, ROUNDS, VARIANCE_MARGIN, Offsets


@step
def _add_multiple(row: np.ndarray, factor: complex, to: np.ndarray) -> None:
    for j in range(len(row)):
        to[j] += factor * row[j]


@step
def _inner(left: np.ndarray, right: np.ndarray) -> complex:
    total = 0j
    for j in range(len(left)):
        total += left[j].conjugate() * right[j]
    return total


@step
def _eliminate(table: np.ndarray, pivots: int) -> None:
    """By Gauss and Jordan. The table's corner is positive definite, so no rows are exchanged."""
    for p in range(pivots):
        scale = 1 / table[p, p].real
        for j in range(table.shape[1]):
            table[p, j] *= scale
        for i in range(len(table)):
            if i != p:
                _add_multiple(table[p], -table[i, p], table[i])


@step
def _centre(values: np.ndarray) -> None:
    for j in range(values.shape[1]):
        mean = 0j
        for t in range(len(values)):
            mean += values[t, j] * (1 / len(values))
        for t in range(len(values)):
            values[t, j] -= mean


@step
def _set_columns(signals: np.ndarray, offsets: np.ndarray, columns: np.ndarray) -> None:
    """The signals at these offsets, and then their slopes."""
    length, delays, users = signals.shape
    for t in range(length):
        ramp = math.tau * (t - (length - 1) / 2)
        for k in range(users):
            phasor = cmath.rect(1.0, ramp * offsets[k])
            for delay in range(delays):
                rotated = signals[t, delay, k] * phasor
                columns[t, delay * users + k] = rotated
                columns[t, (delays + delay) * users + k] = 1j * ramp * rotated


@step
def _set_table(stacked: np.ndarray, products: np.ndarray, table: np.ndarray) -> float:
    """Keeps the products as they were before the elimination, and gives the ridge."""
    size, ridge = len(table) // 2, 0.0
    for i in range(2 * size):
        for j in range(table.shape[1]):
            products[i, j] = 0
        for t in range(len(stacked)):
            _add_multiple(stacked[t], stacked[t, i].conjugate(), products[i])
        for j in range(table.shape[1]):
            table[i, j] = products[i, j]
    for i in range(size):
        ridge += RIDGE * table[i, i].real / size
    for i in range(size):
        table[i, i] += ridge
    _eliminate(table, size)
    return ridge


@step
def _add_normal_equations(table: np.ndarray, weight: float, equations: np.ndarray) -> None:
    size, users = len(table) // 2, len(equations)
    for i in range(size):
        channel = table[i, 2 * size :]
        for j in range(size):
            shared = table[size + i, size + j] * _inner(channel, table[j, 2 * size :])
            equations[i % users, j % users] += weight * shared.real
        pull = _inner(channel, table[size + i, 2 * size :])
        equations[i % users, 2 * users] += weight * pull.real


def _estimate(
    samples: np.ndarray,
    signals: np.ndarray,
    prior: np.ndarray,
    centred: bool,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """`mean` comes as the start. Unless the samples are `centred`, their bias is projected out."""
    (length, antennas), users, size = samples.shape, len(mean), signals[0].size
    stacked = np.zeros((length, 2 * size + antennas), np.complex128)  # columns, slopes, samples
    products = np.zeros((2 * size, stacked.shape[1]), np.complex128)
    table, energy = np.zeros(products.shape, np.complex128), 0.0
    for t in range(length):
        for n in range(antennas):
            stacked[t, 2 * size + n] = samples[t, n]
    if not centred:
        _centre(stacked[:, 2 * size :])
    for t in range(length):
        energy += _inner(stacked[t, 2 * size :], stacked[t, 2 * size :]).real
    for _ in range(ROUNDS):
        _set_columns(signals, mean, stacked)
        if not centred:
            _centre(stacked[:, : 2 * size])
        ridge, residual = _set_table(stacked, products, table), energy
        for i in range(size):
            channel, matched = table[i, 2 * size :], products[i, 2 * size :]
            residual -= (_inner(channel, matched) + ridge * _inner(channel, channel)).real
        freedom = antennas * max(1, length - 1 - size)
        weight = 2 * freedom / (VARIANCE_MARGIN * (max(residual, 0.0) + 1e-9))

        equations = np.zeros((users, 2 * users + 1), np.complex128)  # precision, identity, pull
        for k in range(users):
            equations[k, k], equations[k, users + k] = 1 / prior[1, k], 1
            equations[k, 2 * users] = (prior[0, k] - mean[k]) / prior[1, k]
        _add_normal_equations(table, weight, equations)
        _eliminate(equations, users)
        settled = True
        for k in range(users):
            move, variance[k] = equations[k, 2 * users].real, equations[k, users + k].real
            mean[k] += move
            settled &= move * move < variance[k]
        if settled:
            break


ENTRY = Entry(
    _estimate,
    "frequency",
    f"void({readable('c8', 2)}, {readable('c16', 3)}, f8[:, ::1], b1, f8[::1], f8[::1])",
)


def run(
    samples: np.ndarray,
    signals: np.ndarray,
    prior: Offsets,
    start: np.ndarray,
    bias: np.ndarray | None = None,
) -> Offsets:
    found = Offsets(start.copy(), np.empty(len(start)))
    centred = samples if bias is None else samples - bias
    ENTRY(centred, signals, np.array(prior), bias is not None, *found)
    return found
