"""Counts bit and symbol errors, by user and by frame."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..link.qam import ORDERS, Qam
from ..support.checks import InputError
from ..support.wording import counted
from .display import html_table, interval_text, text_table
from .interval import FrameSums, ber_interval, most_clustered

_ONES_IN = np.array([label.bit_count() for label in range(max(ORDERS))], np.uint8)

_FIGURES = (
    *("bit_errors", "bits", "ber", "interval", "symbol_errors", "symbols", "ser", "vectors"),
    *("frames", "user_bit_errors", "user_symbol_errors", "user_ber", "one_channel"),
)


SYNC_FIGURES = ("missed_frames", "false_frames", "untrusted_frames")


def sync_summary(figures: dict[str, int]) -> str:
    return "frames: {:,} missed, {:,} false, {:,} untrusted".format(*map(figures.get, SYNC_FIGURES))


def wrong_bits(qam: Qam, decided: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """(B, K) counts of the bits in which the points nearest two sets of symbols differ."""
    wrong = np.zeros(sent.shape, np.uint8)
    unequal = decided.astype(sent.dtype, copy=False) != sent  # only these are labelled, for speed
    wrong[unequal] = _ONES_IN[qam.labels(decided[unequal]) ^ qam.labels(sent[unequal])]
    return wrong


def _ratio(count: int, total: int) -> float:
    return count / total if total else math.nan


@dataclass(frozen=True, repr=False)
class ErrorCount:
    """The errors of a run, as `ber_sink.result()` gives them.

    Each figure reads as an attribute or by name: `count.ber` or `count["ber"]`. A rate of no bits
    is NaN.

    Attributes:
        bits_per_symbol: log2 M.
        user_bit_errors: The wrong bits of each of the K users.
        user_symbol_errors: The wrong symbols of each user.
        sums: Sums over the frames, from which `interval` is found.
        vector_sums: The same sums with each vector as a frame, where they were kept.
        fixed_channel: Whether every frame is known to have the same channel.
    """

    bits_per_symbol: int
    user_bit_errors: tuple[int, ...]
    user_symbol_errors: tuple[int, ...]
    sums: FrameSums
    vector_sums: FrameSums | None = field(default=None, compare=False)
    fixed_channel: bool = field(default=False, compare=False)

    @property
    def bit_errors(self) -> int:
        """The number of wrong bits, of all users together."""
        return self.sums.e

    @property
    def bits(self) -> int:
        """The number of data bits that were compared."""
        return self.sums.b

    @property
    def frames(self) -> int:
        """The number of frames that were counted, whole or in part."""
        return self.sums.frames

    @property
    def symbols(self) -> int:
        """The number of data symbols that were compared, K for each vector."""
        return self.bits // self.bits_per_symbol

    @property
    def vectors(self) -> int:
        """The number of channel uses that carried data."""
        return self.symbols // len(self.user_bit_errors)

    @property
    def symbol_errors(self) -> int:
        """The number of wrong symbols, of all users together."""
        return sum(self.user_symbol_errors)

    @property
    def ber(self) -> float:
        """The bit error rate, `bit_errors / bits`."""
        return _ratio(self.bit_errors, self.bits)

    @property
    def ser(self) -> float:
        """The symbol error rate, `symbol_errors / symbols`."""
        return _ratio(self.symbol_errors, self.symbols)

    @property
    def user_ber(self) -> tuple[float, ...]:
        """The bit error rate of each of the K users."""
        bits = self.vectors * self.bits_per_symbol
        return tuple(_ratio(errors, bits) for errors in self.user_bit_errors)

    @property
    def one_channel(self) -> bool:
        """Whether all frames have one channel, so that `interval` holds for it alone."""
        return self.frames == 1 or (self.fixed_channel and self.frames > 1)

    @property
    def interval(self) -> tuple[float, float]:
        """The BER's 95% interval, (low, high). With no errors it runs from 0 to an upper bound."""
        sums, bits_per_vector = self.sums, self.bits_per_symbol * len(self.user_bit_errors)
        if self.frames == 1:  # given the channel, vectors are independent
            sums = self.vector_sums or most_clustered(sums, bits_per_vector)
        return ber_interval(sums, bits_per_vector)

    def __getitem__(self, figure: str) -> Any:
        if figure not in _FIGURES:
            raise KeyError(figure)
        return getattr(self, figure)

    def as_dict(self) -> dict[str, Any]:
        """Returns every figure, such as `ber` and `interval`, under its name."""
        return {figure: self[figure] for figure in _FIGURES}

    def __str__(self) -> str:
        interval = interval_text(*self.interval, self.one_channel)
        return (
            f"BER {self.ber:.3e} (95% interval {interval}): "
            f"{counted(self.bit_errors, 'error')} in {counted(self.bits, 'bit')}, "
            f"{counted(self.frames, 'frame')}"
        )

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def _table(self) -> tuple[list[str], list[list[str]]]:
        cells = {
            "errors": f"{self.bit_errors:,}",
            "bits": f"{self.bits:,}",
            "frames": f"{self.frames:,}",
            "BER": f"{self.ber:.2e}",
            "95% interval": interval_text(*self.interval, self.one_channel),
            "SER": f"{self.ser:.2e}",
        }
        return list(cells), [list(cells.values())]

    def merged(self, other: ErrorCount) -> ErrorCount:
        """Returns the count of this run and another together.

        Args:
            other: The count of other frames, with the same users and modulation.
        """
        ours, theirs = ((len(x.user_bit_errors), 2**x.bits_per_symbol) for x in (self, other))
        if ours != theirs:
            raise InputError(
                f"the counts' (users, order) are {ours} and {theirs}; merge only counts of the "
                "same users and modulation"
            )
        return ErrorCount(
            self.bits_per_symbol,
            tuple(map(operator.add, self.user_bit_errors, other.user_bit_errors)),
            tuple(map(operator.add, self.user_symbol_errors, other.user_symbol_errors)),
            self.sums.merged(other.sums),
        )


class ErrorCounter:
    """Takes frames in chunks of any size."""

    def __init__(self, num_users: int, bits_per_symbol: int) -> None:
        self._bits_per_symbol = bits_per_symbol
        self._bit_errors = np.zeros(num_users, np.int64)
        self._symbol_errors = np.zeros(num_users, np.int64)
        self._closed = self._vector_sums = FrameSums()
        self._frame: int | None = None
        self._frame_errors = self._frame_bits = 0

    def add(self, wrong: np.ndarray, segments: Iterable[tuple[int, int]]) -> None:
        """`wrong` is from `wrong_bits`. `segments` cover its rows in order, as (frame, rows)."""
        where, users = np.nonzero(wrong)
        bits, num_users = wrong[where, users], wrong.shape[1]
        self._bit_errors += np.bincount(users, bits, num_users).astype(np.int64)
        self._symbol_errors += np.bincount(users, minlength=num_users)
        before = np.cumsum(np.bincount(where + 1, bits, len(wrong) + 1))
        start, closed = 0, [self._closed]
        for frame, rows in segments:
            if frame != self._frame:
                closed.append(FrameSums.of_frame(self._frame_errors, self._frame_bits))
                self._frame, self._frame_errors, self._frame_bits = frame, 0, 0
            self._frame_errors += int(before[start + rows] - before[start])
            self._frame_bits += rows * num_users * self._bits_per_symbol
            start += rows
        self._closed = FrameSums.merged(*closed)
        if not self._closed.frames:  # a single frame's interval comes from its vectors
            errors = np.diff(before).astype(np.int64)
            totals = (int(x) for x in (errors.sum(), errors @ errors, errors.max(initial=0)))
            vectors = FrameSums.of_totals(len(wrong), num_users * self._bits_per_symbol, *totals)
            self._vector_sums = self._vector_sums.merged(vectors)

    @property
    def sums(self) -> FrameSums:
        return self._closed.merged(FrameSums.of_frame(self._frame_errors, self._frame_bits))

    def count(self, fixed_channel: bool = False) -> ErrorCount:
        return ErrorCount(
            self._bits_per_symbol,
            tuple(map(int, self._bit_errors)),
            tuple(map(int, self._symbol_errors)),
            self.sums,
            None if self._closed.frames else self._vector_sums,
            fixed_channel,
        )
