"""Readies received vectors for BND's lanes, a tile at a time: their signs and MRC estimates.

The signs are kept as bits, so that a vector enters a lane in a few writes, not one for each row.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiled.compiling import allocator, step
from ...compiled.lanes import WIDTH, fma, get, load, negated_where, sign_bits, splat, total
from ...compiled.workspace import zeros
from .channel import Channel, copy_row
from .products import Products, adjoint, set_y
from .tiles import tile


class Intake(NamedTuple):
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
def new_intake(channel: Channel) -> Intake:
    rows = channel.rows
    return Intake(
        zeros(1, len(channel.columns)), zeros(1, rows), sign_tile(rows), tile(channel.size)
    )


@step
def set_mrc_gain(intake: Intake, channel: Channel, label: float) -> None:
    for k in range(channel.size):
        squares = splat(0)
        for n in range(0, channel.rows, WIDTH):
            squares = fma(load(channel.columns, k, n), load(channel.columns, k, n), squares)
        energy = total(squares)
        intake.mrc_gain[0, k] = label / energy if energy > 1e-30 else 0


@step
def take_in(intake: Intake, products: Products, signs: np.ndarray) -> None:
    """The first WIDTH vectors of `signs`."""
    for place in range(min(len(signs), WIDTH)):
        copy_row(signs[place], intake.row)
        for word in range(len(intake.signs)):
            intake.signs[word, place] = sign_bits(load(intake.row, 0, word * WIDTH))
    one = splat(1)
    for n in range(0, intake.row.shape[1], 2):
        set_y(products, n // 2, signed(one, intake.signs, n), signed(one, intake.signs, n + 1))
    adjoint(products, intake.correlation)


@step
def admit(intake: Intake, place: int, lane: int, signs: np.ndarray, x: np.ndarray) -> None:
    """Starts the vector at `place` in a lane, from its MRC estimate."""
    for word in range(len(signs)):
        signs[word, lane] = intake.signs[word, place]
    for k in range(len(x)):
        x[k, lane] = intake.mrc_gain[0, k] * intake.correlation[k, place]
