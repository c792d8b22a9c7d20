"""Square QAM of unit mean power, Gray labelled per axis, with I in the high bits."""

from __future__ import annotations

import functools
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.checks import InputError, ItemError

ORDERS = (4, 16, 64, 256, 1024, 4096)


class Qam:
    """One constellation. Each axis is a PAM whose level 0 is the most negative."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.side = math.isqrt(order)
        self.bits_per_symbol = order.bit_length() - 1
        self.bits_per_axis = self.bits_per_symbol // 2
        self.half_spacing = math.sqrt(3 / (2 * (order - 1)))  # the paper's d

        index = np.arange(self.side)
        self.levels = (2 * index - (self.side - 1)) * self.half_spacing
        self.edge = float(self.levels[-1])  # the paper's M_b
        self._gray = index ^ (index >> 1)
        self.level_bits = _unpack(self._gray, self.bits_per_axis)

        by_label = self.levels[np.argsort(self._gray)]
        self.points = (by_label[:, None] + 1j * by_label[None, :]).ravel()

    def nearest_level(self, x: np.ndarray) -> np.ndarray:
        """The index of the level nearest each real value. A tie goes up, as sign(0) = +1."""
        position = np.floor(x * (0.5 / self.half_spacing)) + self.side // 2
        return np.minimum(np.maximum(position, 0), self.side - 1).astype(np.intp)

    def slice(self, x: np.ndarray) -> np.ndarray:
        """The level nearest each real value."""
        return self.levels[self.nearest_level(x)]

    def labels(self, symbols: np.ndarray) -> np.ndarray:
        """The label of the point nearest each complex value."""
        in_phase = self._gray[self.nearest_level(symbols.real)]
        return in_phase << self.bits_per_axis | self._gray[self.nearest_level(symbols.imag)]

    def nearest(self, symbols: np.ndarray) -> np.ndarray:
        return self.points[self.labels(symbols)]

    def check_points(self, name: str, symbols: np.ndarray) -> None:
        """Refuses (B, K) symbols that are not points already: slicing would hide a mix-up."""
        parts = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        position = np.abs(parts) * np.float32(0.5 / self.half_spacing) - np.float32(0.5)
        good = np.abs(position - np.minimum(np.rint(position), self.side // 2 - 1)) < 0.025
        if not good.all():
            row, column = np.argwhere(~good)[0]
            raise ItemError(
                int(row),
                f"{name} holds {symbols[row, column // 2]:.4g} for user {column // 2}, which is "
                f"no point of unit-power {self.order}-QAM; use those of qam_points({self.order})",
            )

    def vectors(self, num_users: int, first: int, stop: int) -> np.ndarray:
        """Numbers `first` to `stop` of the M^K transmit vectors, in real form: (count, 2K)."""
        digits = np.unravel_index(np.arange(first, stop), (self.side,) * (2 * num_users))
        return self.levels[np.stack(digits, axis=1)]

    def moments(self, llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each axis's level, from (..., bits per axis) LLRs."""
        # In units of d, each bit of a Gray label mirrors the levels that the later ones choose.
        signs = np.tanh(llrs * 0.5)
        size, variance = np.ones(llrs.shape[:-1]), np.zeros(llrs.shape[:-1])
        for bit in reversed(range(self.bits_per_axis)):
            sign = signs[..., bit]
            mean, variance = sign * size, variance + (1 - sign * sign) * size * size
            size = 2 ** (self.bits_per_axis - bit) - mean
        return mean * self.half_spacing, variance * self.half_spacing**2

    def points_of(self, bits: np.ndarray) -> np.ndarray:
        """(..., log2 M) bits to (...) points."""
        return self.points[bits @ (1 << np.arange(self.bits_per_symbol - 1, -1, -1))]

    def bits(self, symbols: np.ndarray) -> np.ndarray:
        """(B, K) symbols to (B, K·log2 M) bits, user by user, most significant first."""
        bits = _unpack(self.labels(symbols), self.bits_per_symbol)
        return bits.reshape(len(symbols), symbols.shape[1] * self.bits_per_symbol)


def _unpack(labels: np.ndarray, width: int) -> np.ndarray:
    return (labels[..., None] >> np.arange(width - 1, -1, -1) & 1).astype(np.uint8)


_constellation = functools.cache(Qam)


def qam_of(order: Any) -> Qam:
    if not isinstance(order, numbers.Real) or order not in ORDERS:
        raise InputError(
            f"order is {order!r}; use a square QAM order: {', '.join(map(str, ORDERS))}"
        )
    return _constellation(ORDERS[ORDERS.index(order)])


def qam_points(order: int) -> np.ndarray:
    """Gives the points of a square QAM constellation, of unit mean power.

    Args:
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.

    Returns:
        (M,) complex points. A point's index is its Gray label, with I in the high bits.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> (ob.qam_points(4) * np.sqrt(2)).round().tolist()
        [(-1-1j), (-1+1j), (1-1j), (1+1j)]
    """
    return qam_of(order).points.copy()


def symbols_to_bits(symbols: ArrayLike, order: int) -> np.ndarray:
    """Gives the bits of the constellation point nearest each symbol.

    Args:
        symbols: (..., K) complex decisions or estimates, on the scale of `qam_points(order)`.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.

    Returns:
        (..., K·log2 M) zeros and ones, as uint8. They run user by user, most significant first, as
        LLRs do.

    Example:
        >>> import onebitprq as ob
        >>> ob.symbols_to_bits(ob.qam_points(16)[[[1, 14]]], 16).tolist()
        [[0, 0, 0, 1, 1, 1, 1, 0]]
    """
    qam, values = qam_of(order), np.atleast_1d(checks.finite_complex("symbols", symbols))
    bits = _unpack(qam.labels(values), qam.bits_per_symbol)
    return bits.reshape(*values.shape[:-1], values.shape[-1] * qam.bits_per_symbol)


def bits_to_symbols(bits: ArrayLike, order: int) -> np.ndarray:
    """Maps bits to QAM symbols. It is the inverse of `symbols_to_bits`.

    Args:
        bits: (..., K·log2 M) zeros and ones, user by user, most significant first.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.

    Returns:
        (..., K) complex points of `qam_points(order)`.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> symbols = ob.bits_to_symbols([0, 0, 0, 1, 1, 1, 1, 0], 16)
        >>> np.array_equal(symbols, ob.qam_points(16)[[1, 14]])
        True
    """
    qam, values = qam_of(order), checks.bits("bits", bits)
    width = qam.bits_per_symbol
    if values.shape[-1] % width:
        raise InputError(
            f"bits has shape {values.shape}; give {width} for each symbol on the last axis"
        )
    groups = values.reshape(*values.shape[:-1], values.shape[-1] // width, width)
    return qam.points_of(groups)
