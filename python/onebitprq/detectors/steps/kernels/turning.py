"""Turns a tile of Gaussians back by each user's phase, from symbols as they arrive to as sent."""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import fma, get, put, splat
from ....compiled.tiles import factor, packed, tile
from .propagation import Sites


class Turning(NamedTuple):
    phasors: np.ndarray  # tile by coordinate: the users' cosines, then their sines
    mean: np.ndarray  # tiles, as in `Sites`; only the covariance's diagonal is kept
    cholesky: np.ndarray
    covariance: np.ndarray


@allocator
def new_turning(size: int) -> Turning:
    return Turning(tile(size), tile(size), tile(packed(size, 0)), tile(packed(size, 0)))


@step
def set_phasors(turning: Turning, lane: int, cfo_phasors: np.ndarray) -> None:
    for k in range(len(cfo_phasors)):
        turning.phasors[k, lane] = cfo_phasors[k].real
        turning.phasors[len(cfo_phasors) + k, lane] = cfo_phasors[k].imag


@step
def _back(turning: Turning, users: int, k: int, real: Any, imag: Any) -> tuple[Any, Any]:
    cosine, sine = get(turning.phasors, k), get(turning.phasors, users + k)
    return fma(cosine, real, sine * imag), cosine * imag - sine * real


@step
def _turn_block(turning: Turning, users: int, i: int, j: int, matrix: Any, out: Any) -> None:
    """The entries that users i and j ≤ i share in a symmetric matrix."""
    re_re, im_re = packed(i, j), packed(users + i, j)
    re_im, im_im = packed(users + j, i), packed(users + i, users + j)
    a, b = _back(turning, users, i, get(matrix, re_re), get(matrix, im_re))
    c, d = _back(turning, users, i, get(matrix, re_im), get(matrix, im_im))
    a, c = _back(turning, users, j, a, c)
    b, d = _back(turning, users, j, b, d)
    put(out, re_re, a)
    put(out, im_re, b)
    put(out, re_im, c)
    put(out, im_im, d)


@step
def _multiply_out(cholesky: np.ndarray, size: int, out: np.ndarray) -> None:
    for j in range(size):
        diagonal = 1 / get(cholesky, packed(j, j))
        for i in range(j, size):
            entry = splat(0)
            for k in range(j):
                entry = fma(get(cholesky, packed(i, k)), get(cholesky, packed(j, k)), entry)
            last = diagonal if i == j else get(cholesky, packed(i, j))
            put(out, packed(i, j), fma(last, diagonal, entry))


@step
def turn_back(turning: Turning, sites: Sites, size: int) -> None:
    users = size // 2
    _multiply_out(sites.cholesky, size, turning.cholesky)
    for i in range(users):
        real, imag = _back(turning, users, i, get(sites.mean, i), get(sites.mean, users + i))
        put(turning.mean, i, real)
        put(turning.mean, users + i, imag)
        _turn_block(turning, users, i, i, sites.covariance, turning.covariance)
        for j in range(i + 1):
            _turn_block(turning, users, i, j, turning.cholesky, turning.cholesky)
    factor(turning.cholesky, size)
