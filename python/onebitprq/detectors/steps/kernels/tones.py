"""LMMSE over the users on one tone. Each lane holds an OFDM symbol, and all share the channel.

Complex vectors are tiles of their real parts and then their imaginary parts. A Hermitian matrix is
packed in K² rows: row i·K + j has the real part for j ≤ i, and row j·K + i the imaginary for j < i.
"""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import WIDTH, at_least, fma, get, put, splat, store
from ....compiled.tiles import ROW_BLOCK, multiply, tile
from ....compiled.workspace import round_up, zeros

_LEAST_PIVOT = 1e-6  # relative to its diagonal entry; less is rounding noise


class Tone(NamedTuple):
    users: int
    outer: np.ndarray  # (K², antennas): each antenna's conj(h)·hᵀ, packed
    covariance: np.ndarray  # packed; this and the rest are tiles
    least_pivots: np.ndarray
    first: np.ndarray  # two complex vectors of working space
    second: np.ndarray
    x: np.ndarray  # the estimate, less the prior mean
    by_antenna: np.ndarray


@allocator
def new_tone(antennas: int, users: int) -> Tone:
    """`antennas` is a whole number of lanes."""
    packed, vector = round_up(users**2, ROW_BLOCK), 2 * users
    matrices = zeros(packed, antennas + WIDTH), tile(packed)
    vectors = tile(users), tile(vector), tile(vector), tile(vector)
    return Tone(users, *matrices, *vectors, tile(antennas))


@step
def set_outer(tone: Tone, columns: np.ndarray, frequency: int) -> None:
    """columns: (groups, frequencies, 2K, WIDTH), their parts for each group of antennas."""
    users = tone.users
    for group in range(len(columns)):
        h, n = columns[group, frequency], group * WIDTH
        for i in range(users):
            for j in range(i + 1):
                a_i, b_i, a_j, b_j = get(h, i), get(h, users + i), get(h, j), get(h, users + j)
                store(tone.outer, j * users + i, n, a_i * b_j - b_i * a_j)
                store(tone.outer, i * users + j, n, a_i * a_j + b_i * b_j)


@step
def add_matched(
    h: np.ndarray, real: np.ndarray, imag: np.ndarray, sums: np.ndarray, add: bool
) -> None:
    """Multiplies a group's columns with its real and its imaginary parts, for `match`."""
    multiply(h, real, sums[: len(h)], add)
    multiply(h, imag, sums[len(h) : 2 * len(h)], add)


@step
def match(users: int, sums: np.ndarray, out: np.ndarray) -> None:
    """out = Hᴴ·(real + j·imag), once every group has been added."""
    imag = round_up(2 * users, ROW_BLOCK)
    for k in range(users):
        put(out, k, get(sums, k) + get(sums, imag + users + k))
        put(out, users + k, get(sums, imag + k) - get(sums, users + k))


@step
def set_sent(tone: Tone, mean: np.ndarray, sent: np.ndarray) -> None:
    """With mean + x = a + jb, `sent` gets b, a and −b: each two of them serve one product."""
    users = tone.users
    for k in range(users):
        b = get(mean, users + k) + get(tone.x, users + k)
        put(sent, k, b)
        put(sent, users + k, get(mean, k) + get(tone.x, k))
        put(sent, 2 * users + k, 0 - b)


@step
def transmit(
    users: int, h: np.ndarray, sent: np.ndarray, real: np.ndarray, imag: np.ndarray
) -> None:
    """real + j·imag = H·(mean + x), at a group's antennas."""
    multiply(h.T, sent[users : users + len(h)], real)
    multiply(h.T, sent[: len(h)], imag)


@step
def _entry(matrix: np.ndarray, users: int, i: int, j: int) -> tuple[Any, Any]:
    """Of a packed matrix."""
    lower, upper = max(i, j) * users + min(i, j), min(i, j) * users + max(i, j)
    return get(matrix, lower), get(matrix, upper) * ((i > j) - (i < j))


@step
def _sweep(tone: Tone, k: int) -> None:
    """Goodnight's sweep of `covariance`. Once for each user, it takes −A to A⁻¹."""
    matrix, users, column = tone.covariance, tone.users, tone.second
    reciprocal = 1 / at_least(0 - get(matrix, k * users + k), get(tone.least_pivots, k))
    for i in range(users):
        a, b = _entry(matrix, users, i, k)
        put(column, i, a)
        put(column, users + i, b)
    for i in range(users):
        a, b = get(column, i), get(column, users + i)
        c, d = a * reciprocal, b * reciprocal
        put(matrix, i * users + i, fma(a, c, fma(b, d, get(matrix, i * users + i))))
        for j in range(i):
            a, b = get(column, j), get(column, users + j)
            put(matrix, i * users + j, fma(a, c, fma(b, d, get(matrix, i * users + j))))
            put(matrix, j * users + i, fma(a, d, get(matrix, j * users + i)) - b * c)
    for i in range(users):
        lower, upper = max(i, k) * users + min(i, k), min(i, k) * users + max(i, k)
        put(matrix, upper, get(column, users + i) * reciprocal * ((i < k) - (i > k)))
        put(matrix, lower, 0 - get(column, i) * reciprocal)
    put(matrix, k * users + k, reciprocal)


@step
def _times(matrix: np.ndarray, users: int, vector: np.ndarray, out: np.ndarray) -> None:
    """out = matrix·vector, for a packed matrix."""
    for i in range(users):
        c, d = get(vector, i), get(vector, users + i)
        real, imag = get(matrix, i * users + i) * c, get(matrix, i * users + i) * d
        for j in range(i):
            a, b = get(matrix, i * users + j), get(matrix, j * users + i)
            e, f = get(vector, j), get(vector, users + j)
            real, imag = real + (a * e - b * f), imag + fma(a, f, b * e)
            put(out, j, fma(a, c, fma(b, d, get(out, j))))
            put(out, users + j, fma(a, d, get(out, users + j)) - b * c)
        put(out, i, real)
        put(out, users + i, imag)


@step
def estimate(
    tone: Tone, gram: np.ndarray, matched: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> None:
    """Sets `covariance` and `x`, from a packed Gram matrix and the symbols' priors."""
    users = tone.users
    for row in range(users * users):
        put(tone.covariance, row, 0 - get(gram, row))
    for k in range(users):
        diagonal = get(gram, k * users + k) + get(precision, k)
        put(tone.covariance, k * users + k, 0 - diagonal)
        put(tone.least_pivots, k, diagonal * _LEAST_PIVOT)
    for k in range(users):
        _sweep(tone, k)
    _times(gram, users, mean, tone.first)
    for row in range(2 * users):
        put(tone.first, row, get(matched, row) - get(tone.first, row))
    _times(tone.covariance, users, tone.first, tone.x)


@step
def own_gain(tone: Tone, gram: np.ndarray, k: int) -> Any:
    """The share of user k's symbol that reaches its estimate."""
    covariance, users, along, down = tone.covariance, tone.users, splat(0), splat(0)
    for j in range(users):
        along = fma(get(covariance, k * users + j), get(gram, k * users + j), along)
        if j != k:
            down = fma(get(covariance, j * users + k), get(gram, j * users + k), down)
    return along + down


@step
def keep_covariance(tone: Tone, out: np.ndarray) -> None:
    """With the entries off the diagonal doubled, as `add_variances` needs them."""
    for row in range(tone.users**2):
        put(out, row, get(tone.covariance, row) * 2)
    for row in range(0, tone.users**2, tone.users + 1):
        put(out, row, get(tone.covariance, row))


@step
def add_variances(tone: Tone, covariance: np.ndarray, out: np.ndarray) -> None:
    """Adds each antenna's hᵀ·covariance·conj(h), for the channel of `set_outer`."""
    multiply(tone.outer.T, covariance[: len(tone.outer)], tone.by_antenna)
    for n in range(len(out)):
        put(out, n, get(out, n) + get(tone.by_antenna, n))


@step
def take_prior(tone: Tone, precision: np.ndarray) -> None:
    """`estimate` for samples that say nothing."""
    for row in range(tone.users**2):
        put(tone.covariance, row, 0)
    for k in range(tone.users):
        put(tone.covariance, k * tone.users + k, 1 / get(precision, k))
        put(tone.x, k, 0)
        put(tone.x, tone.users + k, 0)
