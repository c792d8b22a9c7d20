"""NumPy's .npy and .npz files, which are never unpickled."""

import functools
import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from .variable import Index, Node, Variable, as_numbers, is_numeric

_NPY = b"\x93NUMPY"
_SLAB_BYTES = 2**25


def recognises(head: bytes) -> bool:
    return head.startswith((_NPY, b"PK\x03\x04", b"PK\x05\x06"))


def read_tree(path: Path) -> Node:
    with path.open("rb") as file:
        if file.read(len(_NPY)) == _NPY:
            file.seek(0)
            found = _variable(path, file, path.stat().st_size, functools.partial(_mapped, path))
            return replace(found, reads_ranges=True)
    with zipfile.ZipFile(path) as archive:
        return dict(_members(path, archive))


def _members(path: Path, archive: zipfile.ZipFile) -> Iterator[tuple[str, Node]]:
    for member in archive.infolist():
        # macOS adds a shadow of each file to the archives that it makes.
        if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/"):
            load = functools.partial(_unzipped, path, member.filename)
            with archive.open(member) as file:
                yield member.filename[:-4], _variable(path, file, member.file_size, load)


def _variable(
    path: Path, file: IO[bytes], size: int, load: Callable[[Index], np.ndarray]
) -> Variable:
    form = np.lib.format
    major, _ = form.read_magic(file)
    read_header = form.read_array_header_1_0 if major == 1 else form.read_array_header_2_0
    shape, _, dtype = read_header(file)
    present, declared = size - file.tell(), math.prod(shape) * dtype.itemsize

    def read(index: Index) -> np.ndarray:
        if present < declared:
            raise EOFError(f"an array declares {declared:,} bytes and has {present:,}")
        return as_numbers(load(index) if declared else np.zeros(shape, dtype))

    return Variable(path, shape, dtype.itemsize, read if is_numeric(dtype) else None)


def _mapped(path: Path, index: Index) -> np.ndarray:
    """Mapped pages count as memory, so the file is mapped afresh for each slab of it."""
    whole = np.load(path, mmap_mode="r", allow_pickle=False)
    if whole.nbytes <= _SLAB_BYTES:
        return np.array(whole[index])
    values, order = np.empty_like(whole[index], subok=False), "F" if np.isfortran(whole) else "C"
    slowest = int(np.argmax(whole.strides))
    step = max(1, _SLAB_BYTES // whole.strides[slowest])
    for first in range(0, values.shape[slowest], step):
        slab = (slice(None),) * slowest + (slice(first, first + step),)
        fresh = np.memmap(path, whole.dtype, "r", whole.offset, whole.shape, order)  # type: ignore
        values[slab] = fresh[index][slab]
    return values


def _unzipped(path: Path, member: str, index: Index) -> np.ndarray:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)[index]
