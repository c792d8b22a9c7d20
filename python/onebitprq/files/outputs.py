"""Writes rows as they come. Ctrl-C keeps those so far, and an error leaves the path as it was."""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ..checks import InputError
from .reports import draft_of, put_in_place

_RAW_ENDINGS = (".bin", ".dat", ".raw")
ENDINGS = (".npy", ".npz", ".mat", ".txt", ".csv", *_RAW_ENDINGS)


@contextlib.contextmanager
def row_writer(path: Path, name: str, empty: np.ndarray) -> Iterator[Callable[[np.ndarray], None]]:
    """`empty` has no rows, and their type and width."""
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"the output is {path}; end its name with one of {', '.join(ENDINGS)}")
    draft, kept, count = draft_of(path), [empty], 0
    try:
        file = draft.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None

    def write(rows: np.ndarray) -> None:
        nonlocal count
        rows = np.ascontiguousarray(rows, empty.dtype)
        if ending in (".npz", ".mat"):  # these cannot be appended to
            kept.append(rows)
        elif ending in (".txt", ".csv"):
            form = "%.7g%+.7gj" if rows.dtype.kind == "c" else "%.7g"
            np.savetxt(file, rows, ("," if ending == ".csv" else " ").join([form] * rows.shape[1]))
        else:
            file.write(rows.data)
        count += len(rows)

    try:
        with file:
            file.write(_npy_header(empty, 0) if ending == ".npy" else b"")
            try:
                yield write
            finally:
                _finish(file, ending, name, kept, count)
    except KeyboardInterrupt:
        _deliver(draft, path)
        raise
    except BaseException:
        draft.unlink()
        raise
    _deliver(draft, path)


def _deliver(draft: Path, path: Path) -> None:
    try:
        put_in_place(draft, path)
    except OSError as error:
        raise InputError(
            f"cannot replace {path}: {error.strerror}; close any program that has it open. "
            f"The output is whole, in {draft}"
        ) from None


def _finish(
    file: io.BufferedWriter, ending: str, name: str, kept: list[np.ndarray], count: int
) -> None:
    if ending == ".npy":
        file.seek(0)
        file.write(_npy_header(kept[0], count))
    elif ending == ".npz":
        np.savez(file, **{name: np.concatenate(kept)})
    elif ending == ".mat":
        from scipy.io import savemat

        savemat(file, {name: np.concatenate(kept)})


def _npy_header(empty: np.ndarray, count: int) -> bytes:
    """Padded to 128 bytes for any count, so it can be written again in place."""
    fields = np.lib.format.header_data_from_array_1_0(empty) | {"shape": (count, empty.shape[1])}
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()
