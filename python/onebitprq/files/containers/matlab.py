"""MATLAB files of versions 5 to 7, through SciPy. Version 7.3 is HDF5."""

import functools
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...support import limits
from .variable import Cells, Index, Node, Variable, in_memory

# MATLAB's numeric classes, and the bytes of a real value.
NUMERIC_CLASSES = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES = 128
_PEEK_BYTES = 2**18  # more than a variable's name and shape take, even if compressed


def recognises(head: bytes) -> bool:
    return head.startswith(b"MATLAB") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def read_tree(path: Path) -> Node:
    tree: dict[str, Node] = {}
    for name, shape, kind, size in _listed(path):
        if kind in NUMERIC_CLASSES:
            reader = functools.partial(_read, path, name)
            tree[name] = Variable(path, tuple(shape), NUMERIC_CLASSES[kind], reader)
        elif kind in ("struct", "cell") and size <= limits.MAX_ARRAY_BYTES:
            tree[name] = _nested(path, name)
        else:
            tree[name] = Variable(path)
    return tree


def _listed(path: Path) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """Each variable's name, shape, class and stored bytes.

    SciPy is shown one at a time. Given the whole file, it fails at the first string, table or
    other object, and says nothing of the variables that a cut file has lost.
    """
    from scipy.io import whosmat

    size = path.stat().st_size
    with path.open("rb") as file:
        header, end = file.read(_HEADER_BYTES), _HEADER_BYTES
        order: Any = "little" if header.endswith(b"IM") else "big"
        while end < size:
            file.seek(end)
            start = file.read(_PEEK_BYTES)
            length = 8 + int.from_bytes(start[4:8], order)
            if (end := end + length) > size:
                break
            try:
                [(name, shape, kind)] = whosmat(io.BytesIO(header + start[:length]))
            except TypeError:  # an object, which has no shape
                continue
            if name != "__function_workspace__":
                yield name, shape, kind, length
    if end > size:
        raise EOFError(f"it declares {end:,} bytes and has {size:,}")


def _read(path: Path, name: str, index: Index = ()) -> np.ndarray:
    from scipy.io import loadmat

    with path.open("rb") as file:
        return loadmat(file, variable_names=[name])[name][index]


def _nested(path: Path, name: str) -> Node:
    try:
        return _node(path, _read(path, name))
    except (TypeError, ValueError, NotImplementedError):  # SciPy cannot read all that it holds
        return Variable(path)


def _node(path: Path, value: Any) -> Node:
    if type(value) is not np.ndarray:  # objects come as subclasses
        return Variable(path)
    if value.dtype.kind in "biufc":
        return in_memory(path, value)
    items = value.ravel(order="F")
    if fields := value.dtype.names:
        return Cells(value.shape, [{k: _node(path, item[k]) for k in fields} for item in items])
    if value.dtype.kind == "O":
        return Cells(value.shape, [_node(path, item) for item in items])
    return Variable(path)
