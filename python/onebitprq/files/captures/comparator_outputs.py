"""I and Q as people save them: comparator outputs become ±1±1j."""

import warnings
from collections.abc import Collection

import numpy as np

from ...support import checks
from ...support.checks import InputError
from ..containers.variable import Index
from ..containers.variable import joined
from ..lazy_arrays import LazyArray
from ..levels import VALUES_THAT_SHOW_LEVELS
from ..levels import Levels
from .raw_shapes import BIT_ORDERS
from ...diagnostics import warn
from ...diagnostics import FileAssumption

IQ_FORMS = ("stacked", "interleaved", *BIT_ORDERS)


def as_complex(
    what: str, values: LazyArray, form: str | None, lengths: Collection[int]
) -> LazyArray:
    """Joins I and Q where they are saved as real numbers. One of `lengths` is likely to be N."""
    if values.is_complex:
        checks.warn_of_unused({"--iq": f"{what} is complex already"} if form else {})
        return values
    shape = values.shape
    if form is None and len(shape) > 2 and shape.count(2) == 1:
        pair = shape.index(2)

        def read_pairs(index: Index) -> np.ndarray:
            block = values.reader((*index[:pair], slice(0, 2), *index[pair:]))
            return joined(*np.moveaxis(block, pair, 0))

        return LazyArray(shape[:pair] + shape[pair + 1 :], read_pairs)
    if form is None:
        raise InputError(
            f"{what} is real, with shape {values.shape}; save I + 1j*Q, or say how the antenna "
            "axis holds them with --iq stacked (every I, then every Q), --iq interleaved, "
            "or --iq packed (interleaved bits, eight to a byte)"
        )
    axes = [axis for axis, length in enumerate(values.shape) if length / 2 in lengths]
    if len(axes) != 1:
        raise InputError(
            f"{what} has shape {values.shape}, with no one axis of twice the antennas; "
            "give --antennas, or save I + 1j*Q"
        )
    [axis] = axes

    def read(index: Index) -> np.ndarray:
        block = values.reader((*index[:axis], slice(0, shape[axis]), *index[axis + 1 :]))
        last = np.moveaxis(block, axis, -1)
        parts = np.split(last, 2, -1) if form == "stacked" else (last[..., ::2], last[..., 1::2])
        return np.moveaxis(joined(*parts)[..., index[axis]], -1, axis)

    return LazyArray((*shape[:axis], shape[axis] // 2, *shape[axis + 1 :]), read)


def as_signs(what: str, values: LazyArray) -> LazyArray:
    """From parts that are 0 or 1, or ± any one amplitude, as the first ones show. NaN stays."""
    shown = np.empty(0, np.float32)
    for _, _, block in values.blocks():
        parts = _parts(block[~np.isnan(block)])
        shown = np.union1d(shown, parts[: 2 * VALUES_THAT_SHOW_LEVELS])
        shown = np.union1d(shown, [parts.min(), parts.max()]) if parts.size else shown
        if len(shown) > 1:
            break
    high = np.abs(shown).max(initial=0)
    low = 0 if high == 1 and shown.min() >= 0 else -high
    levels = Levels.of(np.array([low, high]))

    def signs(block: np.ndarray) -> np.ndarray:
        parts = _parts(block)
        samples, good = levels.samples(parts), (parts == high) | (parts == low)
        if not good.all():
            missing = np.isnan(block).ravel()
            samples[missing] = complex(np.nan, np.nan)  # padding is often NaN + 0j
            good |= np.repeat(missing, 2)
        if not (0 < high < np.inf and good.all()):
            raise InputError(
                f"{what} holds {parts[np.argmin(good)]:g} as an I or Q value, where others reach "
                f"{high:g}; comparator outputs are ±1 or 0/1 in both, as onebitprq.quantize "
                "makes them. For other samples give --adc-bits: inf uses them as they are, "
                "and 1 takes their signs"
            )
        return samples.reshape(block.shape)

    return values.mapped(signs)


def _parts(block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(block, np.complex64).ravel().view(np.float32)


def check_complex(variable: object, values: np.ndarray) -> None:
    """Of a channel or thresholds. An axis of I and Q would pass for two users or two frames."""
    if values.dtype.kind == "c" or not values.any():
        return
    if 2 in values.shape:
        raise InputError(f"{variable} is real, with an axis of 2; save it as complex: I + 1j*Q")
    warn(FileAssumption(f"{variable} is real, so every Q part is taken as 0"))
