"""Hᵀ·diag(w)·H for a whole tile of weights w, as two matrix products.

An antenna's I row [a, −b] and Q row [b, a] are made of the same numbers. With h = a + jb, their
weighted outer products add up to the real form of conj(h)·hᵀ, weighted by (w_I + w_Q)/2, plus that
of h·hᵀ, weighted by (w_I − w_Q)/2. The first is Hermitian and the second symmetric, so an antenna
costs 2K² + K products, half of what its two rows would.
"""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import WIDTH, get, load, put, splat, store
from ....compiled.tiles import multiply, packed, tile
from ....compiled.workspace import round_up, zeros


class Gram(NamedTuple):
    parts: np.ndarray  # Re and Im of each user's column: (2K, antennas)
    hermitian: np.ndarray  # row i·K + j: Re conj(h_i)·h_j/2 for j ≤ i; row j·K + i: Im, for j < i
    symmetric: np.ndarray  # rows 2·packed(i, j) and the next: Re and Im of h_i·h_j/2
    both: np.ndarray  # tile by antenna: w_I + w_Q
    difference: np.ndarray  # tile by antenna: w_I − w_Q
    hermitian_sum: np.ndarray  # tiles by row of the two tables
    symmetric_sum: np.ndarray


@allocator
def new_gram(num_antennas: int, num_users: int) -> Gram:
    antennas = round_up(num_antennas, WIDTH)
    hermitian_sum, symmetric_sum = tile(num_users**2), tile(num_users * (num_users + 1))
    return Gram(
        zeros(2 * num_users, antennas),
        zeros(len(hermitian_sum), antennas + WIDTH),
        zeros(len(symmetric_sum), antennas + WIDTH),
        tile(antennas),
        tile(antennas),
        hermitian_sum,
        symmetric_sum,
    )


@step
def set_gram(gram: Gram, csi: np.ndarray) -> None:
    num_antennas, num_users = csi.shape
    parts = gram.parts
    for k in range(num_users):
        for n in range(num_antennas):
            parts[k, n], parts[num_users + k, n] = csi[n, k].real, csi[n, k].imag
    for i in range(num_users):
        for j in range(i + 1):
            for n in range(0, parts.shape[1], WIDTH):
                a_i, b_i = load(parts, i, n) * 0.5, load(parts, num_users + i, n) * 0.5
                a_j, b_j = load(parts, j, n), load(parts, num_users + j, n)
                # On the diagonal the Im part is 0, and the Re part takes its place.
                store(gram.hermitian, j * num_users + i, n, a_i * b_j - b_i * a_j)
                store(gram.hermitian, i * num_users + j, n, a_i * a_j + b_i * b_j)
                store(gram.symmetric, 2 * packed(i, j), n, a_i * a_j - b_i * b_j)
                store(gram.symmetric, 2 * packed(i, j) + 1, n, a_i * b_j + b_i * a_j)


@step
def set_weights(gram: Gram, antenna: int, in_phase: Any, quadrature: Any) -> None:
    put(gram.both, antenna, in_phase + quadrature)
    put(gram.difference, antenna, in_phase - quadrature)


@step
def weighted_gram(gram: Gram, out: np.ndarray) -> None:
    """out = the lower triangle of Hᵀ·diag(w)·H, for the weights that were set."""
    multiply(gram.hermitian, gram.both, gram.hermitian_sum)
    multiply(gram.symmetric, gram.difference, gram.symmetric_sum)

    users = len(gram.parts) // 2
    for i in range(users):
        for j in range(i + 1):
            hermitian_re = get(gram.hermitian_sum, i * users + j)
            hermitian_im = get(gram.hermitian_sum, j * users + i) * (i != j)
            symmetric_re = get(gram.symmetric_sum, 2 * packed(i, j))
            symmetric_im = get(gram.symmetric_sum, 2 * packed(i, j) + 1)
            put(out, packed(i, j), hermitian_re + symmetric_re)
            put(out, packed(users + i, users + j), hermitian_re - symmetric_re)
            put(out, packed(users + i, j), hermitian_im - symmetric_im)
            put(out, packed(users + j, i), 0 - hermitian_im - symmetric_im)


@step
def row_variances(gram: Gram, covariance: np.ndarray, out: np.ndarray) -> None:
    """out[n] = h_nᵀ·covariance·h_n, for every row of H: the adjoint of `weighted_gram`."""
    users = len(gram.parts) // 2
    for i in range(users):
        for j in range(i + 1):
            share = splat(1.0 if i == j else 2.0)
            re_re = get(covariance, packed(i, j)) * share
            im_im = get(covariance, packed(users + i, users + j)) * share
            im_re = get(covariance, packed(users + i, j)) * share
            re_im = get(covariance, packed(users + j, i)) * share
            put(gram.hermitian_sum, j * users + i, im_re - re_im)
            put(gram.hermitian_sum, i * users + j, re_re + im_im)
            put(gram.symmetric_sum, 2 * packed(i, j), re_re - im_im)
            put(gram.symmetric_sum, 2 * packed(i, j) + 1, 0 - im_re - re_im)
    multiply(gram.hermitian.T, gram.hermitian_sum, gram.both)
    multiply(gram.symmetric.T, gram.symmetric_sum, gram.difference)
    for n in range(len(gram.both)):
        common, difference = get(gram.both, n), get(gram.difference, n)
        put(out, 2 * n, common + difference)
        put(out, 2 * n + 1, common - difference)
