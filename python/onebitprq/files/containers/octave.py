"""The text format that Octave's `save` writes by default.

Each value has a `# name:` line, further `# key: value` lines, and then its numbers. The fields of
a struct and the items of a cell follow it as values of their own.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .variable import Cells, Node, Variable, in_memory

_START = re.compile(rb"\A(\xef\xbb\xbf)?[#%] Created by Octave|^[#%] name: .*\n[#%] type: ", re.M)
_NAME = re.compile(r"^[#%] name: ", re.MULTILINE)
_KEY = re.compile(r"^[#%] (\w+): *(.*)$", re.MULTILINE)
_NUMERIC = re.compile(
    r"(float |u?int\d+ )?(complex )?(diagonal )?(scalar|(null_)?matrix)|bool( matrix)?"
)
RANGE_TYPES = ("range", "double_range")


def recognises(head: bytes) -> bool:
    return _START.search(head) is not None


def read_tree(path: Path) -> Node:
    entries = iter(_NAME.split(path.read_text("utf-8-sig", "replace"))[1:])
    return dict(_value(path, entry, entries) for entry in entries)


def _value(path: Path, entry: str, later: Iterator[str]) -> tuple[str, Node]:
    name, _, rest = entry.partition("\n")
    keys = dict(_KEY.findall(rest))
    kind = keys["type"].strip().removeprefix("global ")
    words = re.sub(r"[(),]", " ", _KEY.sub("", rest)).split()

    def inside(count: int) -> list[tuple[str, Node]]:
        values = [_value(path, each, later) for _, each in zip(range(count), later, strict=False)]
        if len(values) < count:
            raise EOFError(f"{name} declares {count} values and has {len(values)}")
        return values

    if kind in ("struct", "scalar struct"):
        return name, dict(inside(int(keys["length"])))
    if kind == "lazy_index":  # what find() returns
        return name, inside(1)[0][1]
    if kind in RANGE_TYPES:
        return name, range_of(path, *map(float, words[-3:]))
    if kind in ("class", "function handle"):  # the values that it carries are not the file's
        inside(int(keys.get("length", 0)))
    if kind != "cell" and not _NUMERIC.fullmatch(kind):
        return name, Variable(path)
    ndims = int(keys.get("ndims", 0))
    shape = tuple(map(int, words[:ndims] or (keys.get("rows", 1), keys.get("columns", 1))))
    if kind == "cell":
        return name, Cells(shape, [node for _, node in inside(math.prod(shape))])
    values = np.array(["nan" if word == "NA" else word for word in words[ndims:]], float)
    if "complex" in kind:
        values = values.view(complex)
    if "diagonal" in kind:
        return name, Variable(path, shape, 16, lambda index: _diagonal(shape, values)[index])
    return name, in_memory(path, values.reshape(shape, order="F" if ndims else "C"))


def range_of(path: Path, base: float, limit: float, increment: float) -> Variable:
    """The row base:increment:limit, of which Octave saves only these three numbers."""
    steps = (limit - base) / increment if increment else limit - 1  # else `limit` is its length
    count = max(0, math.floor(steps + 1e-9) + 1)  # 0:0.1:0.3 reaches 0.3
    return Variable(path, (1, count), 8, lambda x: (base + increment * np.arange(count))[None][x])


def _diagonal(shape: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    matrix = np.zeros(shape, values.dtype)
    np.fill_diagonal(matrix, values)
    return matrix
