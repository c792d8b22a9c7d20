"""Writes rows as they come. Ctrl-C keeps those so far, and an error leaves the path as it was."""

import contextlib
import io
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..diagnostics import Fallback, warn
from ..support.checks import InputError
from .atomic_write import create_temp_file, rename_with_retries

_RAW_ENDINGS = (".bin", ".dat", ".raw")
ENDINGS = (".npy", ".npz", ".mat", ".txt", ".csv", *_RAW_ENDINGS)
_LARGE_MAT_BYTES, _MOST_MAT_BYTES = 2**27, 2**31


@contextlib.contextmanager
def row_writer(
    path: Path, name: str, empty: np.ndarray, most_rows: int = 0
) -> Iterator[Callable[[np.ndarray], None]]:
    """`empty` is a (0, width) array of the rows' type. `name` is for an .npz or .mat file."""
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"the output is {path}; end its name with one of {', '.join(ENDINGS)}")
    if ending == ".mat":
        _check_mat_size(path, most_rows * empty.shape[1] * empty.itemsize)
    gathered, count = [empty], 0

    def write(rows: np.ndarray) -> None:
        nonlocal count
        rows = np.ascontiguousarray(rows, empty.dtype)
        if ending == ".mat":  # stored column by column, so it cannot be written row by row
            gathered.append(rows)
        elif ending in (".txt", ".csv"):
            delimiter = "," if ending == ".csv" else " "
            np.savetxt(file, rows, delimiter.join([_text_format(rows.dtype)] * rows.shape[1]))
        else:
            body.write(rows.data)
        count += len(rows)

    with _output_file(path) as file, contextlib.ExitStack() as closing:
        body = file
        if ending == ".npz":  # a zip's member cannot be rewound to put the count in its header
            body = closing.enter_context(tempfile.TemporaryFile(dir=path.parent))
        if ending in (".npy", ".npz"):
            body.write(_npy_header(empty, 0))
        interrupt = None
        try:
            yield write
        except KeyboardInterrupt as error:
            interrupt = error
        _finish(file, body, ending, name, gathered, count)
    if interrupt:
        raise interrupt


@contextlib.contextmanager
def byte_writer(path: Path) -> Iterator[Callable[[bytes], object]]:
    """As `row_writer`, for a file of any name."""
    interrupt = None
    with _output_file(path) as file:
        try:
            yield file.write
        except KeyboardInterrupt as error:
            interrupt = error
    if interrupt:
        raise interrupt


@contextlib.contextmanager
def _output_file(path: Path) -> Iterator[IO[bytes]]:
    """A draft, which replaces `path` at the end, or is removed after any exception."""
    try:
        draft, file = create_temp_file(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None
    try:
        with file:
            yield file
    except BaseException:
        draft.unlink()
        raise
    try:
        rename_with_retries(draft, path)
    except OSError as error:
        raise InputError(
            f"cannot replace {path}: {error.strerror}; close any program that has it open. "
            f"The output is whole, in {draft}"
        ) from None


def _text_format(dtype: np.dtype) -> str:
    if dtype.kind == "c":
        return "%.7g%+.7gj"
    return "%.15g" if dtype.itemsize == 8 else "%.7g"


def _check_mat_size(path: Path, size: int) -> None:
    remedy = "end its name with .npy or .bin, which stream"
    if size >= _MOST_MAT_BYTES:
        raise InputError(
            f"{path} may need {size / 1e6:,.0f} MB, too much for a .mat file; {remedy}"
        )
    if size > _LARGE_MAT_BYTES:
        text = f"{path} is gathered in memory, which may take {3 * size / 1e6:,.0f} MB; {remedy}"
        warn(Fallback(text, bytes=3 * size))


def _finish(
    file: IO[bytes], body: IO[bytes], ending: str, name: str, gathered: list[np.ndarray], count: int
) -> None:
    if ending in (".npy", ".npz"):
        body.seek(0)
        body.write(_npy_header(gathered[0], count))
    if ending == ".npz":
        body.seek(0)
        with (
            zipfile.ZipFile(file, "w") as archive,
            archive.open(f"{name}.npy", "w", force_zip64=True) as member,
        ):
            shutil.copyfileobj(body, member)
    elif ending == ".mat":
        from scipy.io import savemat

        savemat(file, {name: np.concatenate(gathered)})


def _npy_header(empty: np.ndarray, count: int) -> bytes:
    """Padded to 128 bytes for any count, so it can be written again in place."""
    fields = np.lib.format.header_data_from_array_1_0(empty) | {"shape": (count, empty.shape[1])}
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()
