"""A DFT of any length on tiles, by Stockham's method: each lane is a transform of its own.

Rows 2i and 2i + 1 of a tile hold the real and the imaginary part of element i. Swapping the two
parts, before and after, gives the inverse transform.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .compiling import allocator, step
from .lanes import broadcast, fma, get, put, splat
from .tiles import tile
from .workspace import zeros


class Fourier(NamedTuple):
    length: int
    roots: np.ndarray  # (2, length): the parts of exp(−2πj·i/length)
    values: np.ndarray  # tile: the input in its first half, and room for the passes in its second


@allocator
def new_fourier(length: int) -> Fourier:
    roots = zeros(2, length)
    for i in range(length):
        angle = -2 * math.pi * i / length
        roots[0, i], roots[1, i] = math.cos(angle), math.sin(angle)
    return Fourier(length, roots, tile(4 * length))


@step
def _element(values: np.ndarray, i: int) -> tuple[Any, Any]:
    return get(values, 2 * i), get(values, 2 * i + 1)


@step
def _times_root(fourier: Fourier, root: int, real: Any, imag: Any) -> tuple[Any, Any]:
    cosine, sine = broadcast(fourier.roots, 0, root), broadcast(fourier.roots, 1, root)
    return real * cosine - imag * sine, fma(real, sine, imag * cosine)


@step
def _put_turned(fourier: Fourier, i: int, root: int, real: Any, imag: Any) -> None:
    if root:
        real, imag = _times_root(fourier, root, real, imag)
    put(fourier.values, 2 * i, real)
    put(fourier.values, 2 * i + 1, imag)


@step
def _four(fourier: Fourier, first: int, target: int, stride: int, root: int) -> None:
    x, gap = fourier.values, fourier.length // 4
    (ar, ai), (br, bi) = _element(x, first), _element(x, first + gap)
    (cr, ci), (dr, di) = _element(x, first + 2 * gap), _element(x, first + 3 * gap)
    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
    put(x, 2 * target, ar + br)
    put(x, 2 * target + 1, ai + bi)
    _put_turned(fourier, target + stride, root, cr + di, ci - dr)
    _put_turned(fourier, target + 2 * stride, 2 * root, ar - br, ai - bi)
    _put_turned(fourier, target + 3 * stride, 3 * root, cr - di, ci + dr)


@step
def _two(fourier: Fourier, first: int, target: int, stride: int, root: int) -> None:
    x = fourier.values
    (ar, ai), (br, bi) = _element(x, first), _element(x, first + fourier.length // 2)
    put(x, 2 * target, ar + br)
    put(x, 2 * target + 1, ai + bi)
    _put_turned(fourier, target + stride, root, ar - br, ai - bi)


@step
def _odd(fourier: Fourier, radix: int, first: int, target: int, stride: int, root: int) -> None:
    gap = fourier.length // radix
    for out in range(radix):
        real = imag = splat(0)
        for k in range(radix):
            a, b = _element(fourier.values, first + k * gap)
            a, b = _times_root(fourier, k * out % radix * gap, a, b)
            real, imag = real + a, imag + b
        _put_turned(fourier, target + out * stride, out * root, real, imag)


@step
def transform(fourier: Fourier) -> int:
    """Without scaling. Returns the row of `values` at which the result begins."""
    source, stride = 0, 1
    while stride < fourier.length:
        rest = fourier.length // stride
        radix = 2 if rest % 4 else 4
        while rest % radix:
            radix += 1
        for j in range(rest // radix):
            for q in range(stride):
                first = source + q + stride * j
                target = fourier.length - source + q + stride * radix * j
                if radix == 4:
                    _four(fourier, first, target, stride, j * stride)
                elif radix == 2:
                    _two(fourier, first, target, stride, j * stride)
                else:
                    _odd(fourier, radix, first, target, stride, j * stride)
        source, stride = fourier.length - source, stride * radix
    return 2 * source
