"""The ways in which captures store I and Q: as real pairs, as packed bits, or as 0 and 1."""

import itertools
from collections.abc import Collection
from typing import Literal

import numpy as np

from ...support import checks
from ...support.checks import InputError
from ..axes import squeezed
from ..containers.variable import Index, complex_from
from ..lazy_arrays import LazyArray
from ..sample_scale import INSPECTED_VALUES, SampleScale

BIT_ORDERS: dict[str, Literal["big", "little"]] = {"packed": "big", "packed-lsb": "little"}
IQ_FORMATS = ("stacked", "interleaved", *BIT_ORDERS)


def as_complex(
    what: str, values: LazyArray, iq_format: str | None, antenna_counts: Collection[int]
) -> LazyArray:
    """Joins I and Q where they are saved as real numbers. N is one of `antenna_counts`."""
    if values.is_complex:
        checks.warn_of_unused({"--iq": f"{what} is complex already"} if iq_format else {})
        return values
    shape = values.shape
    if iq_format is None and len(shape) > 2 and shape.count(2) == 1:
        pair = shape.index(2)

        def read_pairs(index: Index) -> np.ndarray:
            block = values.reader((*index[:pair], slice(0, 2), *index[pair:]))
            return complex_from(*np.moveaxis(block, pair, 0))

        return LazyArray(shape[:pair] + shape[pair + 1 :], read_pairs)
    if iq_format is None:
        raise InputError(
            f"{what} is real, with shape {values.shape}; save I + 1j*Q, or say how the antenna "
            "axis holds them with --iq stacked (every I, then every Q), --iq interleaved, "
            "or --iq packed (interleaved bits, eight to a byte)"
        )
    axes = [axis for axis, length in enumerate(values.shape) if length / 2 in antenna_counts]
    if len(axes) != 1:
        raise InputError(
            f"{what} has shape {values.shape}, with no one axis of twice the antennas; "
            "give --antennas, or save I + 1j*Q"
        )
    [axis] = axes

    def read(index: Index) -> np.ndarray:
        block = values.reader((*index[:axis], slice(0, shape[axis]), *index[axis + 1 :]))
        last = np.moveaxis(block, axis, -1)
        parts = (
            np.split(last, 2, -1) if iq_format == "stacked" else (last[..., ::2], last[..., 1::2])
        )
        return np.moveaxis(complex_from(*parts)[..., index[axis]], -1, axis)

    return LazyArray((*shape[:axis], shape[axis] // 2, *shape[axis + 1 :]), read)


def unpacked(
    what: str, values: LazyArray, iq_format: str, antenna_counts: Collection[int]
) -> tuple[LazyArray, int]:
    """Bytes of interleaved I and Q bits as 0/1 + 0/1j, and the axis that they were packed along.

    N is one of `antenna_counts`. Each vector begins a new byte, unless the array is flat.
    """
    if len(squeezed(values.shape)) <= 1:
        values, fits = values.arranged("t", "t"), [(0, 4 * values.size)]
    else:
        axes = itertools.product(range(len(values.shape)), antenna_counts)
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
        bits = np.unpackbits(
            _as_bytes(what, np.moveaxis(block, axis, -1)), -1, None, BIT_ORDERS[iq_format]
        )
        bits = bits[..., 2 * (start % 4) :][..., : 2 * (stop - start)]
        return np.moveaxis(complex_from(bits[..., ::2], bits[..., 1::2]), -1, axis)

    shape = (*values.shape[:axis], count, *values.shape[axis + 1 :])
    return LazyArray(shape, read, may_be_padded=False), axis


def _as_bytes(what: str, values: np.ndarray) -> np.ndarray:
    whole = values.dtype.kind != "c" and ((values >= 0) & (values < 256) & (values % 1 == 0)).all()
    if not (whole or values.dtype == np.int8):
        raise InputError(f"{what} holds values that are no bytes; save uint8, or leave out --iq")
    return values.astype(np.uint8)


def as_signs(what: str, values: LazyArray) -> LazyArray:
    """±1±1j, from I and Q that are 0 or 1, or ± one amplitude. The first values show which."""
    seen = np.empty(0, np.float32)
    for _, _, block in values.blocks():
        parts = _flat_iq(block[~np.isnan(block)])
        seen = np.union1d(seen, parts[: 2 * INSPECTED_VALUES])
        seen = np.union1d(seen, [parts.min(), parts.max()]) if parts.size else seen
        if len(seen) > 1:
            break
    # Integers have become floats by now, but their two levels may still be -128 and 127.
    whole = (np.abs(seen) <= 2**15).all() and not (seen % 1).any()
    scale = SampleScale.of(seen.astype(int) if whole else seen)
    if scale == (0, 1):  # the samples are ±1, or they show one level, or more than two
        peak = float(np.abs(seen).max(initial=0))
        scale = SampleScale.of(np.array([0 if peak == 1 and seen.min() >= 0 else -peak, peak]))
    low, high = scale.zero - scale.unit, scale.zero + scale.unit

    def signs(block: np.ndarray) -> np.ndarray:
        parts = _flat_iq(block)
        samples, good = scale.samples(parts), (parts == high) | (parts == low)
        if not good.all():
            missing = np.isnan(block).ravel()
            samples[missing] = complex(np.nan, np.nan)  # padding is often NaN + 0j
            good |= np.repeat(missing, 2)
        if not good.all():
            raise InputError(
                f"{what} holds {parts[np.argmin(good)]:g} as an I or Q value, where others reach "
                f"{np.abs(seen).max(initial=0):g}; comparator outputs are ±1 or 0/1 in both, as "
                "onebitprq.quantize makes them. For other samples give --adc-bits: inf uses them "
                "as they are, and 1 takes their signs"
            )
        return samples.reshape(block.shape)

    return values.mapped(signs)


def _flat_iq(block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(block, np.complex64).ravel().view(np.float32)
