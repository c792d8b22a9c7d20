"""Arrays that stay on disk, and are read a block at a time."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .axes import Axes
from .containers.variable import Index, Variable

BLOCK_VALUES = 2**19  # read at once; more cost memory, and fewer cost time


@dataclass(frozen=True, eq=False)
class LazyArray:
    shape: tuple[int, ...]
    reader: Callable[[Index], np.ndarray]  # each slice has a start and a stop within the shape
    may_be_padded: bool = True  # with rows of NaN

    @classmethod
    def of(cls, variable: Variable) -> "LazyArray":
        """A container that cannot read ranges is read whole, once."""
        if variable.reads_ranges and variable.reader and math.prod(variable.shape) > 1:
            return cls(variable.shape, variable.read_box)
        return cls.holding(variable.read())

    @classmethod
    def holding(cls, values: np.ndarray) -> "LazyArray":
        return cls(values.shape, lambda index: np.asarray(values[index]))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.reader(tuple(slice(0, min(n, 1)) for n in self.shape)))

    def read(self) -> np.ndarray:
        return self.reader(tuple(slice(0, length) for length in self.shape))

    def blocks(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Cuts it along one axis. Yields that axis, a block's start on it, and the block."""
        if not self.size:
            return
        small_enough = (axis for axis, n in enumerate(self.shape) if self.size // n <= BLOCK_VALUES)
        axis = next(small_enough, int(np.argmax(self.shape)))
        index, length = [slice(0, n) for n in self.shape], self.shape[axis]
        step = max(1, BLOCK_VALUES * length // self.size)
        for first in range(0, length, step):
            index[axis] = slice(first, min(first + step, length))
            yield axis, first, self.reader(tuple(index))

    def mapped(self, convert: Callable[[np.ndarray], np.ndarray]) -> "LazyArray":
        return LazyArray(self.shape, lambda index: convert(self.reader(index)), self.may_be_padded)

    def reshaped(self, shape: tuple[int, ...]) -> "LazyArray":
        """For a flat array. The last axis runs fastest."""

        def read(index: Index) -> np.ndarray:
            lengths = [part.stop - part.start for part in index]
            # The values are consecutive from the last axis that is cut.
            cut = max((axis for axis, n in enumerate(shape) if lengths[axis] < n), default=0)
            inner, runs = math.prod(shape[cut + 1 :]), []
            for outer in itertools.product(*(range(x.start, x.stop) for x in index[:cut])):
                first = inner * int(
                    np.ravel_multi_index((*outer, index[cut].start), shape[: cut + 1])
                )
                runs.append(self.reader((slice(first, first + inner * lengths[cut]),)))
            return (runs[0] if len(runs) == 1 else np.concatenate(runs)).reshape(lengths)

        return LazyArray(shape, read, self.may_be_padded)

    def arranged(self, axis_order: str, wanted: str) -> "LazyArray":
        """With one axis for each of the `wanted` letters, as `Axes.arrange` gives."""
        letters = iter(axis_order)
        places = [wanted.index(next(letters)) if n != 1 else None for n in self.shape]
        shape = tuple(self.shape[places.index(x)] if x in places else 1 for x in range(len(wanted)))

        def read(index: Index) -> np.ndarray:
            block = self.reader(tuple(slice(0, 1) if x is None else index[x] for x in places))
            long = (x for x, n in zip(places, block.shape, strict=True) if x is not None and n != 1)
            return Axes(block.shape, "".join(wanted[x] for x in long)).arrange(block, wanted)

        return LazyArray(shape, read, self.may_be_padded)

    @functools.cached_property
    def nan_rows(self) -> list[np.ndarray]:
        """For each axis, the places along it that hold nothing but NaN. It takes one pass."""
        axes = range(len(self.shape))
        found: list[np.ndarray] = [np.empty(0, int) for _ in axes]
        along = []
        for cut, first, block in self.blocks() if self.may_be_padded and self.shape else ():
            missing = np.isnan(block)
            if not missing.any():
                found = [found[axis][:0] for axis in axes]
                continue
            for axis in axes:
                rows = np.flatnonzero(missing.all(axis=tuple(x for x in axes if x != axis)))
                if axis == cut:
                    along.append(first + rows)
                else:
                    found[axis] = np.intersect1d(found[axis], rows) if first else rows
        if along:
            found[cut] = np.concatenate(along)
        return found

    def without_nan_rows(self) -> "LazyArray":
        if not any(map(len, self.nan_rows)):
            return self
        kept_before = [rows - np.arange(len(rows)) for rows in self.nan_rows]

        def read(index: Index) -> np.ndarray:
            wanted = (np.arange(part.start, part.stop) for part in index)
            places = [
                x + np.searchsorted(before, x, "right")
                for x, before in zip(wanted, kept_before, strict=True)
            ]
            block = self.reader(tuple(slice(x[0], x[-1] + 1) for x in places))
            return block[np.ix_(*(x - x[0] for x in places))]

        shape = tuple(n - len(rows) for n, rows in zip(self.shape, self.nan_rows, strict=True))
        return LazyArray(shape, read) if all(shape) else LazyArray.holding(np.empty(shape))


class RowReader:
    """Slices a (frames, time, width) array as if it were (rows, width). It caches one block."""

    def __init__(self, array: LazyArray) -> None:
        self._array, (frames, self._frame_len, self.width) = array, array.shape
        self._count = frames * self._frame_len
        self._first, self._block = 0, np.empty((0, self.width), np.complex64)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self._count)
        parts = []
        while start < stop:
            if not self._first <= start < self._first + len(self._block):
                self._load(start)
            parts.append(self._block[start - self._first : stop - self._first])
            start += len(parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate([self._block[:0], *parts])

    def _load(self, row: int) -> None:
        most, length = max(1, BLOCK_VALUES // self.width), self._frame_len
        frame, time = divmod(row, length)
        if length <= most:
            index = (
                slice(frame, min(frame + most // length, self._array.shape[0])),
                slice(0, length),
            )
        else:
            index = slice(frame, frame + 1), slice(time, min(time + most, length))
        self._block = self._array.reader((*index, slice(0, self.width))).reshape(-1, self.width)
        self._first = frame * length + index[1].start
