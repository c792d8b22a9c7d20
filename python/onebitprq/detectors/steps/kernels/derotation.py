"""Turns a tile of Gaussians back by each user's phase, from symbols as they arrive to as sent."""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import fma, get, put, splat
from ....compiled.tiles import factor, packed, tile
from .propagation import Sites


class Derotation(NamedTuple):
    phasors: np.ndarray  # tile by coordinate: the users' cosines, then their sines
    mean: np.ndarray  # tiles, as in `Sites`; only the covariance's diagonal is kept
    cholesky: np.ndarray
    covariance: np.ndarray


@allocator
def new_derotation(size: int) -> Derotation:
    return Derotation(tile(size), tile(size), tile(packed(size, 0)), tile(packed(size, 0)))


@step
def set_phasors(derotation: Derotation, lane: int, cfo_phasors: np.ndarray) -> None:
    for k in range(len(cfo_phasors)):
        derotation.phasors[k, lane] = cfo_phasors[k].real
        derotation.phasors[len(cfo_phasors) + k, lane] = cfo_phasors[k].imag


@step
def _derotated(derotation: Derotation, users: int, k: int, real: Any, imag: Any) -> tuple[Any, Any]:
    cosine, sine = get(derotation.phasors, k), get(derotation.phasors, users + k)
    return fma(cosine, real, sine * imag), cosine * imag - sine * real


@step
def _derotate_block(
    derotation: Derotation, users: int, i: int, j: int, matrix: Any, out: Any
) -> None:
    """The entries that users i and j ≤ i share in a symmetric matrix."""
    re_re, im_re = packed(i, j), packed(users + i, j)
    re_im, im_im = packed(users + j, i), packed(users + i, users + j)
    a, b = _derotated(derotation, users, i, get(matrix, re_re), get(matrix, im_re))
    c, d = _derotated(derotation, users, i, get(matrix, re_im), get(matrix, im_im))
    a, c = _derotated(derotation, users, j, a, c)
    b, d = _derotated(derotation, users, j, b, d)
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
def derotate(derotation: Derotation, sites: Sites, size: int) -> None:
    users = size // 2
    _multiply_out(sites.cholesky, size, derotation.cholesky)
    for i in range(users):
        real, imag = _derotated(
            derotation, users, i, get(sites.mean, i), get(sites.mean, users + i)
        )
        put(derotation.mean, i, real)
        put(derotation.mean, users + i, imag)
        _derotate_block(derotation, users, i, i, sites.covariance, derotation.covariance)
        for j in range(i + 1):
            _derotate_block(derotation, users, i, j, derotation.cholesky, derotation.cholesky)
    factor(derotation.cholesky, size)
