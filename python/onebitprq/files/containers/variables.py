"""The numeric variables of a .npy, .npz or MATLAB file, told apart by content and never unpickled.

Shapes are read first, so that an absurd size is refused before anything is allocated.
"""

import contextlib
import functools
import math
import os
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ... import checks, limits
from ...checks import InputError

# MATLAB's numeric classes, and the bytes of a real value.
_MATLAB_SIZES = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class Variable:
    path: Path
    name: str
    shape: tuple[int, ...]
    itemsize: int
    reader: Callable[[], np.ndarray] | None  # None: not an array of numbers

    def __str__(self) -> str:
        return f"{self.name} {self.shape if self.reader else '(not numbers)'}"

    def read(self) -> np.ndarray:
        if self.reader is None:
            raise InputError(
                f"{self.path}: {self.name} holds text, objects or a struct, which are never "
                "loaded; save it as a plain array of numbers"
            )
        if math.prod(self.shape) * self.itemsize > limits.MAX_ARRAY_BYTES:
            raise InputError(
                f"{self.path}: {self} declares more than the {limits.MAX_ARRAY_BYTES:,} bytes "
                "allowed; if the file is sound, split it"
            )
        with _damage_reported(self.path):
            return self.reader()


def variables_in(path: str | os.PathLike[str]) -> dict[str, Variable]:
    """By name. The one array of a .npy file is called `array`."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            head = file.read(520)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if head.startswith(b"\x93NUMPY"):
        lister = _npy_variables
    elif head.startswith(b"PK"):
        lister = _npz_variables
    elif head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[512:516] == b"\x89HDF":
        lister = _hdf5_variables
    elif head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        lister = _mat5_variables
    else:
        raise InputError(
            f"{path} is {'not a .npy, .npz or MATLAB file' if head else 'empty'}; "
            "write it with numpy.save, numpy.savez, or MATLAB's save -v7 or -v7.3"
        )
    with _damage_reported(path):
        return {variable.name: variable for variable in lister(path)}


def listing(variables: dict[str, Variable]) -> str:
    return ", ".join(map(str, variables.values())) or "no variables"


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each parser has its own zoo of errors
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"{path} is truncated or damaged ({cause}); copy or save it again"
        ) from error


def _numpy_variable(
    path: Path, name: str, size: int, opened: Callable[[], contextlib.AbstractContextManager[Any]]
) -> Variable:
    with opened() as file:
        major, _ = np.lib.format.read_magic(file)
        form = np.lib.format
        header = form.read_array_header_1_0 if major == 1 else form.read_array_header_2_0
        shape, _, dtype = header(file)
        present = size - file.tell()

    def read() -> np.ndarray:
        declared = math.prod(shape) * dtype.itemsize
        if present < declared:
            raise EOFError(f"{name} declares {declared:,} bytes and has {present:,}")
        with opened() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Variable(path, name, shape, dtype.itemsize, read if dtype.kind in "biufc" else None)


def _npy_variables(path: Path) -> Iterator[Variable]:
    yield _numpy_variable(path, "array", path.stat().st_size, lambda: path.open("rb"))


@contextlib.contextmanager
def _zip_member(path: Path, member: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        yield file


def _npz_variables(path: Path) -> Iterator[Variable]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    for member in members:
        opened = functools.partial(_zip_member, path, member.filename)
        yield _numpy_variable(path, member.filename.removesuffix(".npy"), member.file_size, opened)


def _mat5_variables(path: Path) -> Iterator[Variable]:
    from scipy import io

    def read(name: str) -> np.ndarray:
        with path.open("rb") as file:
            return io.loadmat(file, variable_names=[name])[name]

    _check_mat5_is_whole(path)
    with path.open("rb") as file:
        listed = io.whosmat(file)
    for name, shape, kind in listed:
        reader = functools.partial(read, name) if kind in _MATLAB_SIZES else None
        yield Variable(path, name, tuple(shape), _MATLAB_SIZES.get(kind, 0), reader)


def _check_mat5_is_whole(path: Path) -> None:
    """SciPy lists a cut file's first variables and says nothing of those that are lost."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order: Any = "little" if file.read(128).endswith(b"IM") else "big"
        end = 128
        while end < size:
            file.seek(end)
            end += 8 + int.from_bytes(file.read(8)[4:], order)
    if end > size:
        raise EOFError(f"it declares {end:,} bytes and has {size:,}")


def _hdf5_variables(path: Path) -> Iterator[Variable]:
    h5py = checks.optional_module("h5py", "h5py", f"{path}, a MATLAB 7.3 file,")

    def read(name: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            stored = file[name][()]
        values = stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored
        return np.transpose(values)  # MATLAB stores columns first

    with h5py.File(path, "r") as file:
        for name in file:
            # A link could lead to another file.
            if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            entry = file[name]
            kind = entry.attrs.get("MATLAB_class", b"double")
            if not (
                isinstance(entry, h5py.Dataset)
                and (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_SIZES
                and (entry.dtype.kind in "biufc" or entry.dtype.names == ("real", "imag"))
                and not (entry.external or entry.is_virtual)
            ):
                yield Variable(path, name, (), 0, None)
            elif entry.attrs.get("MATLAB_empty"):
                yield Variable(path, name, (0, 0), 8, lambda: np.zeros((0, 0)))
            else:
                reader = functools.partial(read, name)
                yield Variable(path, name, entry.shape[::-1], entry.dtype.itemsize, reader)
