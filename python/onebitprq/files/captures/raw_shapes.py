"""Gives raw values and packed bits the shape that the rest of a capture implies."""

import itertools
from collections.abc import Collection, Mapping
from typing import Literal

import numpy as np

from ...support.checks import InputError
from ..containers.variable import Index
from ..containers.variable import joined
from ..lazy_arrays import LazyArray
from .layout import AXES
from .layout import Known
from .layout import readings

BIT_ORDERS: dict[str, Literal["big", "little"]] = {"packed": "big", "packed-lsb": "little"}
_STREAM_AXES = AXES | {"samples": "ta", "sent": "tu"}


def unpacked(
    what: str, values: LazyArray, form: str, lengths: Collection[int]
) -> tuple[LazyArray, int]:
    """Bytes of interleaved I and Q bits as 0/1 + 0/1j, and the axis that they were packed along.

    One of `lengths` is likely to be N. Each vector begins a new byte, unless there is one axis.
    """
    if sum(length != 1 for length in values.shape) <= 1:
        values, fits = values.in_order("t", "t"), [(0, 4 * values.size)]
    else:
        axes = itertools.product(range(len(values.shape)), lengths)
        fits = [(axis, n) for axis, n in axes if values.shape[axis] == -(-n // 4)]
        fits = [(axis, n) for axis, n in fits if n == max(n for _, n in fits)]
    if len(fits) != 1:
        raise InputError(
            f"{what} has shape {values.shape}, with no one axis of a byte for every four antennas; "
            "give --antennas, or save the bytes as one row"
        )
    [(axis, count)] = fits

    def read(index: Index) -> np.ndarray:
        start, stop = index[axis].start, index[axis].stop
        block = values.reader((*index[:axis], slice(start // 4, -(-stop // 4)), *index[axis + 1 :]))
        bits = np.unpackbits(_bytes(what, np.moveaxis(block, axis, -1)), -1, None, BIT_ORDERS[form])
        bits = bits[..., 2 * (start % 4) :][..., : 2 * (stop - start)]
        return np.moveaxis(joined(bits[..., ::2], bits[..., 1::2]), -1, axis)

    shape = (*values.shape[:axis], count, *values.shape[axis + 1 :])
    return LazyArray(shape, read, may_hold_nan=False), axis


def _bytes(what: str, values: np.ndarray) -> np.ndarray:
    whole = values.dtype.kind != "c" and ((values >= 0) & (values < 256) & (values % 1 == 0)).all()
    if not (whole or values.dtype == np.int8):
        raise InputError(f"{what} holds values that are no bytes; save uint8, or leave out --iq")
    return values.astype(np.uint8)


def shaped(
    arrays: Mapping[str, LazyArray],
    raw: Collection[str],
    spelled: Mapping[str, str],
    known: Known,
) -> tuple[dict[str, LazyArray], dict[str, str]]:
    """The arrays and their spellings. Those in `raw` run as a stream does, unless spelled."""
    shown = {part: values.shape for part, values in arrays.items() if part not in raw}
    lengths = {
        axis: {n for part, shape in shown.items() if axis in AXES[part] for n in shape}
        for axis in "au"
    }
    antennas = {known.antennas} - {0} or lengths["a"]
    users = {known.users} - {0} or (lengths["u"] and lengths["u"] | {1})
    if not antennas or (not users and any("u" in AXES[part] for part in raw)):
        raise InputError(
            f"raw {' and '.join(sorted(raw))} do not show their shape; give --antennas and --users"
        )
    stream_axes = _STREAM_AXES | {"csi": "tau" if known.multipath else "fau"}
    spelled = {part: stream_axes[part] for part in raw} | dict(spelled)
    fits = []
    for n, k in itertools.product(antennas, users or {0}):
        shapes = {part: _shape(arrays[part].size, spelled[part], n, k) for part in raw}
        if all(shapes.values()):
            found = readings(shown | shapes, spelled, known._replace(antennas=n, users=k))
            fits += [(layout.oddity, shapes) for layout in found]
    best = [shapes for oddity, shapes in fits if oddity == min(oddity for oddity, _ in fits)]
    if not best or any(shapes != best[0] for shapes in best):
        sizes = ", ".join(f"{part} {values.shape}" for part, values in arrays.items())
        raise InputError(
            f"these sizes fit together in no one way: {sizes}; give --antennas and --users, "
            "and check that each raw file holds whole vectors of the type that its ending names"
        )
    return dict(arrays) | {part: arrays[part].reshaped(best[0][part]) for part in raw}, spelled


def _shape(size: int, spelling: str, antennas: int, users: int) -> tuple[int, ...]:
    """Empty if the values do not fill it."""
    fixed = {"a": antennas, "u": users}
    lengths = [fixed.get(letter, 0) for letter in spelling.lower()]
    rows, rest = divmod(size, int(np.prod([length for length in lengths if length])))
    shape = tuple(length or rows for length in lengths)
    return shape if not rest and np.prod(shape) == size else ()
