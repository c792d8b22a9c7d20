"""Readies received vectors for BND's lanes, a tile at a time: their signs and MRC estimates.

The signs are kept as bits, so that a vector enters a lane in a few writes, not one for each row.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiled.compiling import allocator, step
from ...compiled.lanes import WIDTH, fma, get, load, negated_where, sign_bits, splat, total
from ...compiled.tiles import tile
from ...compiled.workspace import zeros
from ..linear import SILENCE
from ..steps.kernels.channel import Channel, copy_row
from ..steps.kernels.products import Products, adjoint, set_y


class Start(NamedTuple):
    mrc_gain: np.ndarray  # (1, coordinates)
    row: np.ndarray  # (1, rows): one vector's signs
    signs: np.ndarray  # as bits
    correlation: np.ndarray  # tile by coordinate: Hᵀr


@allocator
def sign_tile(rows: int) -> np.ndarray:
    """Row n's sign is bit n % WIDTH of word n // WIDTH."""
    return zeros(rows // WIDTH, WIDTH).view(np.uint32)


@step
def signed(value: Any, signs: np.ndarray, n: int) -> Any:
    """r_n·value."""
    return negated_where(value, get(signs, n // WIDTH), n % WIDTH)


@allocator
def new_start(channel: Channel) -> Start:
    rows = channel.rows
    return Start(
        zeros(1, len(channel.columns)), zeros(1, rows), sign_tile(rows), tile(channel.size)
    )


@step
def set_mrc_gain(start: Start, channel: Channel, label: float) -> None:
    for k in range(channel.size):
        squares = splat(0)
        for n in range(0, channel.rows, WIDTH):
            squares = fma(load(channel.columns, k, n), load(channel.columns, k, n), squares)
        energy = total(squares)
        start.mrc_gain[0, k] = label / energy if energy > SILENCE else 0


@step
def prepare(start: Start, products: Products, signs: np.ndarray) -> None:
    """The first WIDTH vectors of `signs`."""
    for place in range(min(len(signs), WIDTH)):
        copy_row(signs[place], start.row)
        for word in range(len(start.signs)):
            start.signs[word, place] = sign_bits(load(start.row, 0, word * WIDTH))
    one = splat(1)
    for n in range(0, start.row.shape[1], 2):
        set_y(products, n // 2, signed(one, start.signs, n), signed(one, start.signs, n + 1))
    adjoint(products, start.correlation)


@step
def admit(start: Start, place: int, lane: int, signs: np.ndarray, x: np.ndarray) -> None:
    """Starts the vector at `place` in a lane, from its MRC estimate."""
    for word in range(len(signs)):
        signs[word, lane] = start.signs[word, place]
    for k in range(len(x)):
        x[k, lane] = start.mrc_gain[0, k] * start.correlation[k, place]
