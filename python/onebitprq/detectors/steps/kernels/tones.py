"""LMMSE over the users on one tone. Each lane holds an OFDM symbol, and all share the channel.

Complex vectors are tiles of their real parts and then their imaginary parts. A Hermitian matrix is
packed in K² rows: row i·K + j has the real part for j ≤ i, and row j·K + i the imaginary for j < i.
"""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import WIDTH, at_least, broadcast, fma, get, load, put, splat, store
from ....compiled.tiles import multiply, tile
from ....compiled.workspace import zeros

_LEAST_PIVOT = 1e-6  # relative to its diagonal entry; less is rounding noise


class Tone(NamedTuple):
    users: int
    outer: np.ndarray  # (K², antennas): each antenna's conj(h)·hᵀ, packed
    packed: np.ndarray  # tiles
    gram: np.ndarray  # whole matrices: K² rows of real parts, and K² of imaginary
    covariance: np.ndarray
    least_pivots: np.ndarray
    first: np.ndarray  # two complex vectors of working space
    second: np.ndarray
    x: np.ndarray  # the estimate, less the prior mean
    by_antenna: np.ndarray


@allocator
def new_tone(antennas: int, users: int) -> Tone:
    """`antennas` is a whole number of lanes."""
    packed, whole, vector = tile(users**2), 2 * users**2, 2 * users
    matrices = zeros(len(packed), antennas + WIDTH), packed, tile(whole), tile(whole)
    vectors = tile(users), tile(vector), tile(vector), tile(vector)
    return Tone(users, *matrices, *vectors, tile(antennas))


@step
def set_outer(tone: Tone, h: np.ndarray) -> None:
    """h: (2K, antennas), the parts of the channel's columns."""
    users = tone.users
    for i in range(users):
        for j in range(i + 1):
            for n in range(0, len(tone.by_antenna), WIDTH):
                a_i, b_i = load(h, i, n), load(h, users + i, n)
                a_j, b_j = load(h, j, n), load(h, users + j, n)
                store(tone.outer, j * users + i, n, a_i * b_j - b_i * a_j)
                store(tone.outer, i * users + j, n, a_i * a_j + b_i * b_j)


@step
def match(tone: Tone, h: np.ndarray, real: np.ndarray, imag: np.ndarray, out: np.ndarray) -> None:
    """out = Hᴴ·(real + j·imag)."""
    multiply(h, real, tone.first)
    multiply(h, imag, tone.second)
    for k in range(tone.users):
        put(out, k, get(tone.first, k) + get(tone.second, tone.users + k))
        put(out, tone.users + k, get(tone.second, k) - get(tone.first, tone.users + k))


@step
def transmit(
    tone: Tone, h: np.ndarray, mean: np.ndarray, real: np.ndarray, imag: np.ndarray
) -> None:
    """real + j·imag = H·(mean + x)."""
    for k in range(tone.users):
        a = get(mean, k) + get(tone.x, k)
        b = get(mean, tone.users + k) + get(tone.x, tone.users + k)
        put(tone.first, k, a)
        put(tone.first, tone.users + k, 0 - b)
        put(tone.second, k, b)
        put(tone.second, tone.users + k, a)
    multiply(h.T, tone.first, real)
    multiply(h.T, tone.second, imag)


@step
def _entry(matrix: np.ndarray, users: int, i: int, j: int) -> tuple[Any, Any]:
    return get(matrix, i * users + j), get(matrix, (users + i) * users + j)


@step
def _set_entry(matrix: np.ndarray, users: int, i: int, j: int, real: Any, imag: Any) -> None:
    put(matrix, i * users + j, real)
    put(matrix, (users + i) * users + j, imag)


@step
def _invert(tone: Tone) -> None:
    """In place, by Gauss and Jordan."""
    matrix, users = tone.covariance, tone.users
    for k in range(users):
        reciprocal = 1 / at_least(get(matrix, k * users + k), get(tone.least_pivots, k))
        _set_entry(matrix, users, k, k, splat(1), splat(0))
        for j in range(users):
            a, b = _entry(matrix, users, k, j)
            _set_entry(matrix, users, k, j, a * reciprocal, b * reciprocal)
        for i in range(users):
            if i != k:
                c, d = _entry(matrix, users, i, k)
                _set_entry(matrix, users, i, k, splat(0), splat(0))
                for j in range(users):
                    (a, b), (e, f) = _entry(matrix, users, k, j), _entry(matrix, users, i, j)
                    _set_entry(matrix, users, i, j, fma(d, b, e - c * a), f - c * b - d * a)


@step
def _row_times(matrix: np.ndarray, users: int, i: int, vector: np.ndarray) -> tuple[Any, Any]:
    real = imag = splat(0)
    for j in range(users):
        (a, b), c, d = _entry(matrix, users, i, j), get(vector, j), get(vector, users + j)
        real, imag = fma(a, c, real) - b * d, fma(b, c, fma(a, d, imag))
    return real, imag


@step
def estimate(
    tone: Tone, gram: np.ndarray, matched: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> None:
    """Sets `covariance` and `x`, from a packed Gram matrix and the symbols' priors."""
    users = tone.users
    for i in range(users):
        for j in range(i + 1):
            real, imag = get(gram, i * users + j), get(gram, j * users + i) * (i != j)
            _set_entry(tone.gram, users, j, i, real, 0 - imag)
            _set_entry(tone.gram, users, i, j, real, imag)
    for row in range(2 * users * users):
        put(tone.covariance, row, get(tone.gram, row))
    for k in range(users):
        diagonal = get(gram, k * users + k) + get(precision, k)
        put(tone.covariance, k * users + k, diagonal)
        put(tone.least_pivots, k, diagonal * _LEAST_PIVOT)
        real, imag = _row_times(tone.gram, users, k, mean)
        put(tone.first, k, get(matched, k) - real)
        put(tone.first, users + k, get(matched, users + k) - imag)
    _invert(tone)
    for k in range(users):
        real, imag = _row_times(tone.covariance, users, k, tone.first)
        put(tone.x, k, real)
        put(tone.x, users + k, imag)


@step
def own_gain(tone: Tone, k: int) -> Any:
    """The share of user k's symbol that reaches its estimate."""
    gain = splat(0)
    for j in range(tone.users):
        (a, b), (c, d) = (
            _entry(tone.covariance, tone.users, k, j),
            _entry(tone.gram, tone.users, k, j),
        )
        gain = fma(a, c, fma(b, d, gain))
    return gain


@step
def add_variances(tone: Tone, out: np.ndarray) -> None:
    """Adds each antenna's hᵀ·covariance·conj(h), for the channel of `set_outer`."""
    users = tone.users
    for i in range(users):
        for j in range(i + 1):
            real, imag = _entry(tone.covariance, users, i, j)
            put(tone.packed, j * users + i, imag * 2)
            put(tone.packed, i * users + j, real * (2 - (i == j)))
    multiply(tone.outer.T, tone.packed, tone.by_antenna)
    for n in range(len(out)):
        put(out, n, get(out, n) + get(tone.by_antenna, n))


@step
def take_prior(tone: Tone, h: np.ndarray, precision: np.ndarray, out: np.ndarray) -> None:
    """`estimate` and `add_variances` for samples that say nothing."""
    for k in range(tone.users):
        variance = 1 / get(precision, k)
        put(tone.x, k, 0)
        put(tone.x, tone.users + k, 0)
        for n in range(len(out)):
            a, b = broadcast(h, k, n), broadcast(h, tone.users + k, n)
            put(out, n, fma(fma(a, a, b * b), variance, get(out, n)))
