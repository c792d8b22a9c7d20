"""I and Q as people save them: comparator outputs become ±1±1j."""

import warnings
from collections.abc import Collection

import numpy as np

from ...checks import InputError
from .raw_shapes import BIT_ORDERS

IQ_FORMS = ("stacked", "interleaved", *BIT_ORDERS)


def as_complex(
    what: str, values: np.ndarray, form: str | None, lengths: Collection[int]
) -> np.ndarray:
    """Joins I and Q where they are saved as real numbers. One of `lengths` is likely to be N."""
    if values.dtype.kind == "c":
        return values
    if form is None and values.ndim > 2 and values.shape.count(2) == 1:
        in_phase, quadrature = np.moveaxis(values, values.shape.index(2), 0)
        return in_phase + np.complex64(1j) * quadrature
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
    last = np.moveaxis(values, axes[0], -1)
    parts = np.split(last, 2, axis=-1) if form == "stacked" else (last[..., ::2], last[..., 1::2])
    return np.moveaxis(parts[0] + np.complex64(1j) * parts[1], -1, axes[0])


def as_signs(what: str, values: np.ndarray) -> np.ndarray:
    """From parts that are 0 or 1, or ± any one amplitude. NaN stays."""
    samples = np.array(values, np.complex64, order="C", ndmin=1)
    samples[np.isnan(samples)] = complex(np.nan, np.nan)  # padding is often NaN + 0j
    parts = samples.view(np.float32)
    high = np.fmax.reduce(np.abs(parts), axis=None, initial=0)
    low = 0 if high == 1 and not (parts < 0).any() else -high
    good = (parts == high) | (parts == low) | np.isnan(parts)
    if not (0 < high < np.inf and good.all()):
        example = parts.flat[np.argmin(good)]
        raise InputError(
            f"{what} holds {example:g} as an I or Q value, where the largest is {high:g}; "
            "comparator outputs are ±1 or 0/1 in both, as onebitprq.quantize makes them"
        )
    parts[parts == low], parts[parts == high] = -1, 1
    return samples.reshape(values.shape)


def check_complex(variable: object, values: np.ndarray) -> None:
    """Of a channel or thresholds. An axis of I and Q would pass for two users or two frames."""
    if values.dtype.kind == "c" or not values.any():
        return
    if 2 in values.shape:
        raise InputError(f"{variable} is real, with an axis of 2; save it as complex: I + 1j*Q")
    warnings.warn(f"{variable} is real, so every Q part is taken as 0", stacklevel=1)
