"""Linear algebra on tiles. A tile is an (n, WIDTH) array: lane b belongs to received vector b.

A symmetric matrix is a tile of its lower triangle, with entry (i, j) in row `packed(i, j)`.
"""

from typing import Any

import numpy as np

from .compiling import allocator, step
from .lanes import FITS_ONE_REGISTER, WIDTH, at_least, broadcast, fma, get, put, splat, sqrt
from .workspace import round_up, zeros

# `multiply` makes one or two blocks of this many rows at a time: it takes eight registers of
# independent sums to fill the FMA units.
ROW_BLOCK = 4
# Rows at a time, for work in several passes: the I and Q of WIDTH antennas. More would
# not stay in the first cache between the passes.
BATCH = 2 * WIDTH
# The owner of a lane that holds no vector.
IDLE = -1
# In float32 a smaller pivot, relative to its diagonal entry, is rounding noise.
_LEAST_PIVOT = 1e-6


@step
def packed(i: int, j: int) -> int:
    return (i * (i + 1) >> 1) + j


@allocator
def tile(rows: int) -> np.ndarray:
    return zeros(round_up(rows, ROW_BLOCK), WIDTH)


@allocator
def tiles(count: int, rows: int) -> np.ndarray:
    """The rows of each are as `tile` pads them, and one more."""
    padded = round_up(rows, ROW_BLOCK) + 1  # the spare row keeps them off each other's cache sets
    return zeros(count * padded, WIDTH).reshape(count, padded, WIDTH)


@step
def _add_block(sums: Any, matrix: np.ndarray, i: int, j: int, lanes: Any) -> Any:
    """sums + matrix[i : i + ROW_BLOCK, j]·lanes."""
    return (
        fma(broadcast(matrix, i, j), lanes, sums[0]),
        fma(broadcast(matrix, i + 1, j), lanes, sums[1]),
        fma(broadcast(matrix, i + 2, j), lanes, sums[2]),
        fma(broadcast(matrix, i + 3, j), lanes, sums[3]),
    )


@step
def _store_block(out: np.ndarray, i: int, sums: Any) -> None:
    put(out, i, sums[0])
    put(out, i + 1, sums[1])
    put(out, i + 2, sums[2])
    put(out, i + 3, sums[3])


@step
def _first_sums(out: np.ndarray, i: int, add: bool) -> Any:
    if add:
        return get(out, i), get(out, i + 1), get(out, i + 2), get(out, i + 3)
    return splat(0), splat(0), splat(0), splat(0)


@step
def multiply(matrix: np.ndarray, x: np.ndarray, out: np.ndarray, add: bool = False) -> None:
    """out = matrix @ x, or +=, for whole tiles. The matrix may be larger than they need."""
    paired = len(out) - len(out) % (2 * ROW_BLOCK) if FITS_ONE_REGISTER else 0
    for i in range(0, paired, 2 * ROW_BLOCK):
        upper, lower = _first_sums(out, i, add), _first_sums(out, i + ROW_BLOCK, add)
        for first in range(0, len(x), ROW_BLOCK):
            for offset in range(ROW_BLOCK):  # unrolled, which spares the indexed addresses
                j = first + offset
                upper = _add_block(upper, matrix, i, j, get(x, j))
                lower = _add_block(lower, matrix, i + ROW_BLOCK, j, get(x, j))
        _store_block(out, i, upper)
        _store_block(out, i + ROW_BLOCK, lower)
    for i in range(paired, len(out), ROW_BLOCK):
        sums = _first_sums(out, i, add)
        for j in range(len(x)):
            sums = _add_block(sums, matrix, i, j, get(x, j))
        _store_block(out, i, sums)


@step
def factor(matrix: np.ndarray, size: int) -> None:
    """Cholesky in place. The diagonal is left holding 1/L_ii."""
    for j in range(size):
        row_j = packed(j, 0)
        diagonal = pivot = get(matrix, row_j + j)
        for k in range(j):
            entry = get(matrix, row_j + k)
            pivot -= entry * entry
        reciprocal = 1 / sqrt(at_least(pivot, diagonal * _LEAST_PIVOT))
        put(matrix, row_j + j, reciprocal)
        for i in range(j + 1, size, 2):  # two rows at once, the last perhaps twice
            row_a, row_b = packed(i, 0), packed(min(i + 1, size - 1), 0)
            a, b = get(matrix, row_a + j), get(matrix, row_b + j)
            for k in range(j):
                entry = get(matrix, row_j + k)
                a -= get(matrix, row_a + k) * entry
                b -= get(matrix, row_b + k) * entry
            put(matrix, row_a + j, a * reciprocal)
            put(matrix, row_b + j, b * reciprocal)


@step
def solve(cholesky: np.ndarray, size: int, x: np.ndarray) -> None:
    """x ← (L Lᵀ)⁻¹ x."""
    for i in range(size):
        value = get(x, i)
        for k in range(i):
            value -= get(cholesky, packed(i, k)) * get(x, k)
        put(x, i, value * get(cholesky, packed(i, i)))
    for i in range(size - 1, -1, -1):
        value = get(x, i) * get(cholesky, packed(i, i))
        put(x, i, value)
        for k in range(i):
            put(x, k, get(x, k) - get(cholesky, packed(i, k)) * value)


@step
def invert(cholesky: np.ndarray, size: int, out: np.ndarray) -> None:
    """out = (L Lᵀ)⁻¹, by way of L⁻¹."""
    for i in range(size):
        reciprocal = get(cholesky, packed(i, i))
        for j in range(i):
            entry = splat(0)
            for k in range(j, i):
                entry -= get(cholesky, packed(i, k)) * get(out, packed(k, j))
            put(out, packed(i, j), entry * reciprocal)
        put(out, packed(i, i), reciprocal)
    for i in range(size):
        for j in range(i + 1):
            entry = splat(0)
            for k in range(i, size):
                entry = fma(get(out, packed(k, i)), get(out, packed(k, j)), entry)
            put(out, packed(i, j), entry)
