"""One array of a file, whatever the container.

Its shape is known first, so that an absurd size is refused before anything is allocated.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...diagnostics import FileAssumption, warn
from ...support import limits
from ...support.checks import InputError

Index = tuple[slice, ...]  # one slice for each axis

# What people call the two parts of a complex number.
REAL_IMAGINARY_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class Variable:
    path: Path
    shape: tuple[int, ...] = ()
    itemsize: int = 0
    reader: Callable[[Index], np.ndarray] | None = None  # None: not an array of numbers
    name: str = ""  # its place in the file, such as cap.r or Data/r
    axis_names: tuple[str, ...] = ()  # where the file has them
    raw: bool = False  # a run of values, whose shape the file does not say
    is_coordinate: bool = False  # whether it labels an axis of other arrays, as in NetCDF
    reads_ranges: bool = False  # whether a part costs less to read than the whole
    members: tuple["Variable", ...] = ()  # the cells, or the two parts, that it is made of

    def __str__(self) -> str:
        return f"{self.name} {self.shape if self.reader else '(not numbers)'}"

    @property
    def group(self) -> tuple[str, ...]:
        return name_components(self.name)[:-1]

    @property
    def leaf(self) -> str:
        return name_components(self.name)[-1]

    def read(self) -> np.ndarray:
        return self.read_box((slice(None),) * len(self.shape))

    def read_box(self, index: Index) -> np.ndarray:
        """Raw, .npy and HDF5 files read only this part."""
        if self.reader is None:
            raise InputError(
                f"{self.path}: {self.name} holds text, objects or a sparse matrix, which are never "
                "loaded; save it as a plain array of numbers"
            )
        lengths = (len(range(length)[part]) for length, part in zip(self.shape, index, strict=True))
        if math.prod(lengths) * self.itemsize > limits.MAX_ARRAY_BYTES:
            raise InputError(
                f"{self.path}: {self} declares more than the {limits.MAX_ARRAY_BYTES:,} bytes "
                "allowed; if the file is sound, split it. Samples of any length are read from "
                ".npy, HDF5 and raw files"
            )
        with damage_reported(self.path):
            return np.asarray(self.reader(index))


@dataclass(frozen=True)
class Cells:
    """A cell array or a struct array. The first axis runs fastest in `items`, as in MATLAB."""

    shape: tuple[int, ...]
    items: list["Node"]


# What a container's reader gives. A dict is a group or a struct.
Node = Variable | Cells | dict[str, "Node"]


def name_components(name: str) -> tuple[str, ...]:
    return tuple(re.split("[./]", name.lstrip("/")))


def in_memory(path: Path, values: np.ndarray) -> Variable:
    return Variable(path, values.shape, values.itemsize, lambda index: values[index])


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" or _part_fields(dtype) is not None


def as_numbers(stored: np.ndarray) -> np.ndarray:
    """Records of a real and an imaginary part become complex."""
    fields = _part_fields(stored.dtype)
    return complex_from(stored[fields[0]], stored[fields[1]]) if fields else stored


def complex_from(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.array(real, np.result_type(real.dtype, imaginary.dtype, np.complex64))
    values.imag = imaginary
    return values


def warn_if_real(name: object, values: np.ndarray) -> None:
    if values.dtype.kind != "c" and values.any():
        text = f"{name} is real, so every Q part is taken as 0"
        warn(FileAssumption(text, setting="imaginary", value=0))


def check_link_array(variable: Variable, values: np.ndarray) -> None:
    """For a channel or thresholds, where an axis of I and Q would pass for two users or frames."""
    if values.dtype.kind != "c" and values.any() and 2 in values.shape:
        raise InputError(f"{variable} is real, with an axis of 2; save it as complex: I + 1j*Q")
    warn_if_real(variable, values)


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in REAL_IMAGINARY_NAMES:
        if fields.keys() == {real, imaginary} and all(
            dtype[name].kind in "biuf" for name in fields.values()
        ):
            return fields[real], fields[imaginary]
    return None


@contextlib.contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library raises classes of its own
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"{path} is truncated or damaged ({cause}); copy or save it again"
        ) from error
