"""Any container as one tree of named arrays. Files are told apart by content where they can be."""

import functools
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...support.checks import InputError
from . import hdf5, matlab, netcdf, numpy_files, octave, raw, text
from .variable import (
    REAL_IMAGINARY_NAMES,
    Cells,
    Index,
    Node,
    Variable,
    complex_from,
    damage_reported,
    name_components,
)

_MOST_LISTED = 30
_REFUSED = {
    b"Octave-1-": "is in Octave's own binary format; write it with save -v7",
    b"CDF\x05": "is in NetCDF's CDF-5 format; convert it with nccopy -k nc4",
    b"\x1f\x8b\x08": "is compressed with gzip; unpack it with gunzip",
    b"version https://git-lfs": "is only a Git LFS pointer; fetch the file with git lfs pull",
}


def variables_in(
    path: str | os.PathLike[str], raw_type: str | None = None, coordinates: bool = False
) -> dict[str, Variable]:
    """By their full names. The one array of a .npy, raw or text file is called `array`."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            head = file.read(520)
            is_hdf5 = head.startswith(b"MATLAB 7.3") or hdf5.has_signature(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    separator = "/" if is_hdf5 and not matlab.recognises(head) else "."
    with damage_reported(path):
        read_tree = hdf5.read_tree if is_hdf5 else _reader(path, head, raw_type)
        found = _flattened(read_tree(path), "", separator)
        return {each.name: each for each in found if coordinates or not each.is_coordinate}


def named(variables: Mapping[str, Variable], name: str) -> Variable | None:
    """By its full name, in which a dot and a slash are alike."""
    every = (each for whole in variables.values() for each in (whole, *whole.members))
    alike = (each for each in every if name_components(each.name) == name_components(name))
    return variables.get(name) or next(alike, None)


def only_array(variables: Mapping[str, Variable]) -> Variable | None:
    data = [each for each in variables.values() if not each.is_coordinate]
    arrays = [each for each in data if each.reader] or data
    return arrays[0] if len(arrays) == 1 else None


def listing(variables: Mapping[str, Variable]) -> str:
    shown = ", ".join(map(str, list(variables.values())[:_MOST_LISTED])) or "no variables"
    rest = len(variables) - _MOST_LISTED
    return f"{shown} and {rest} more" if rest > 0 else shown


def _reader(path: Path, head: bytes, raw_type: str | None) -> Callable[[Path], Node]:
    if not head:
        raise InputError(f"{path} is empty; copy or save it again")
    for container in (numpy_files, matlab, netcdf, octave):
        if container.recognises(head):
            return container.read_tree
    for start, reason in _REFUSED.items():
        if head.startswith(start):
            raise InputError(f"{path} {reason}")
    if path.suffix.lower() in text.ENDINGS:
        return text.read_tree
    if path.suffix.lower() in raw.ENDINGS or raw_type:
        return functools.partial(raw.read_tree, raw_type=raw_type)
    raise InputError(
        f"{path} is not a .npy, .npz, MATLAB, Octave, HDF5 or NetCDF file; write it with "
        "numpy.save or save -v7, or give a table the ending .csv, SigMF .sigmf-meta, and raw "
        "values one such as .cf32"
    )


def _flattened(node: Node, name: str, separator: str) -> Iterator[Variable]:
    if isinstance(node, Variable):
        yield replace(node, name=name or "array")
    elif isinstance(node, Cells):
        yield from _cells(node, name, separator)
    else:
        prefix = name + separator if name else ""
        inside = [v for key in node for v in _flattened(node[key], prefix + key, separator)]
        yield from _with_parts_joined(inside)


def _cells(cells: Cells, name: str, separator: str) -> Iterator[Variable]:
    """Cells of one shape are one array, with the cells' own axes first. Others stay apart."""
    structs = [item for item in cells.items if isinstance(item, dict)]
    if len(structs) == len(cells.items) and len({frozenset(each) for each in structs}) == 1:
        fields: Node = {key: Cells(cells.shape, [s[key] for s in structs]) for key in structs[0]}
        yield from _flattened(fields, name, separator)
    elif len(cells.items) == 1:
        yield from _flattened(cells.items[0], name, separator)
    else:
        members = [
            member
            for number, item in enumerate(cells.items, 1)
            for member in _flattened(item, f"{name}{{{number}}}", separator)
        ]
        arrays = [each for each in members if each.reader]
        alike = len({each.shape for each in arrays}) == 1 and not structs
        whole = alike and len(arrays) == len(members) == len(cells.items)
        yield from [_stacked(name, cells.shape, arrays)] if whole else arrays


def _stacked(name: str, outer: tuple[int, ...], members: list[Variable]) -> Variable:
    first = members[0]
    shape = tuple(length for length in (*outer, *first.shape) if length != 1)

    def read(index: Index) -> np.ndarray:
        places = np.arange(len(members)).reshape(outer, order="F").ravel()
        return np.stack([members[place].read() for place in places]).reshape(shape)[index]

    return Variable(first.path, shape, first.itemsize, read, name, members=tuple(members))


def _with_parts_joined(variables: list[Variable]) -> Iterator[Variable]:
    """NAME_real and NAME_imag, or NAME.real and NAME.imag, become NAME."""
    left = {each.name: each for each in variables}
    for real_word, imaginary_word in REAL_IMAGINARY_NAMES:
        reals, imaginaries = _parts(left, real_word), _parts(left, imaginary_word)
        for stem, real in reals.items():
            imaginary, name = imaginaries.get(stem), stem or "array"
            # Alone, r is the usual name of the samples.
            if real.leaf.lower() == "r" or name in left:
                continue
            if imaginary and imaginary.shape == real.shape:
                del left[real.name], left[imaginary.name]
                left[name] = _complex(name, real, imaginary)
    yield from left.values()


def _parts(variables: Mapping[str, Variable], word: str) -> dict[str, Variable]:
    """By what comes before the word."""
    pattern = re.compile(rf"(?:(.+)[_./])?{word}", re.IGNORECASE)
    matches = ((pattern.fullmatch(name), each) for name, each in variables.items() if each.reader)
    return {match[1] or "": each for match, each in matches if match}


def _complex(name: str, real: Variable, imaginary: Variable) -> Variable:
    def read(index: Index) -> np.ndarray:
        assert real.reader and imaginary.reader
        parts = [np.asarray(reader(index)) for reader in (real.reader, imaginary.reader)]
        if any(map(np.iscomplexobj, parts)):
            raise InputError(
                f"{real.path}: {real.name} and {imaginary.name} are not both real, so they are no "
                f"parts of {name}; choose one by its name"
            )
        return complex_from(*parts)

    size = 2 * real.itemsize
    return replace(real, name=name, itemsize=size, reader=read, members=(real, imaginary))
