"""HDF5 files, through h5py: plain ones, MATLAB 7.3, Octave's -hdf5 and NetCDF-4."""

from pathlib import Path
from typing import IO, Any

import numpy as np

from ...support import checks
from . import matlab, netcdf, octave
from .variable import Cells, Index, Node, Variable, as_numbers, in_memory, is_numeric

_MAGIC = b"\x89HDF\r\n\x1a\n"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def has_signature(file: IO[bytes]) -> bool:
    """It may follow a user block of 512 bytes, or of any larger power of two."""
    offset = file.seek(0)
    while (found := file.read(len(_MAGIC))) and found != _MAGIC:
        offset = file.seek(max(512, 2 * offset))
    return found == _MAGIC


def read_tree(path: Path) -> Node:
    return _Reader(path).tree()


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._h5py = checks.optional_module("h5py", "h5py", f"{path}, which is stored as HDF5,")

    def tree(self) -> Node:
        with self._path.open("rb") as file:
            from_matlab = file.read(6) == b"MATLAB"
        with self._h5py.File(self._path, "r") as file:
            return self._node(file["/"], from_matlab, ())

    def _node(self, entry: Any, columns_first: bool, parents: tuple[Any, ...]) -> Node:
        """MATLAB and Octave store columns first, so HDF5 shows their axes in reverse."""
        kind = _text(entry.attrs.get("MATLAB_class", ""))
        from_octave = "OCTAVE_NEW_FORMAT" in entry.attrs
        columns_first = columns_first or from_octave or bool(kind)
        readable = kind in ("", "struct", "cell", *matlab.NUMERIC_CLASSES)
        if not readable or "MATLAB_sparse" in entry.attrs or entry in parents:
            return Variable(self._path)
        parents = (*parents, entry)
        if isinstance(entry, self._h5py.Group):
            group = {k: self._node(entry[k], columns_first, parents) for k in self._keys(entry)}
            is_value = from_octave and "value" in group
            return self._octave_value(entry, group["value"]) if is_value else group
        if not isinstance(entry, self._h5py.Dataset) or entry.external or entry.is_virtual:
            return Variable(self._path)
        if entry.attrs.get("MATLAB_empty") or entry.shape is None:
            return in_memory(self._path, np.zeros((0, 0)))
        if columns_first and self._h5py.check_dtype(ref=entry.dtype):
            file = entry.file
            items = [self._node(file[each], True, parents) for each in np.ravel(entry[()])]
            return Cells(entry.shape[::-1], items)
        if not is_numeric(entry.dtype):
            return Variable(self._path)
        return self._array(entry, -1 if columns_first else 1)

    def _octave_value(self, entry: Any, value: Node) -> Node:
        """Octave wraps each value in a group, whose `type` says what the stored `value` means."""
        kind = _text(entry["type"][()])
        if "string" in kind or "sparse" in kind:
            return Variable(self._path)
        if "OCTAVE_EMPTY_MATRIX" in entry.attrs:  # its value is its shape
            return in_memory(self._path, np.zeros((0, 0)))
        if kind in octave.RANGE_TYPES:
            return octave.range_of(self._path, *entry["value"][()].tolist()[:3])
        if kind == "cell" and isinstance(value, dict):
            places = sorted(value.keys() - {"dims"}, key=lambda key: int(key.lstrip("_")))
            shape = tuple(entry["value/dims"][()].tolist()[::-1])
            return Cells(shape, [value[place] for place in places])
        return value

    def _keys(self, group: Any) -> list[str]:
        """Without MATLAB's own groups, NetCDF's bare dimensions, and links, which may lead out."""
        return [
            key
            for key in group
            if not key.startswith("#")
            and isinstance(group.get(key, getlink=True), self._h5py.HardLink)
            and not _text(group[key].attrs.get("NAME", "")).startswith(_BARE_DIMENSION)
        ]

    def _array(self, dataset: Any, direction: int) -> Variable:
        reference = dataset.ref
        coding = {key: dataset.attrs[key] for key in netcdf.CODING if key in dataset.attrs}

        def read(index: Index) -> np.ndarray:
            with self._h5py.File(self._path, "r") as file:
                stored = np.asarray(file[reference][index[::direction]])
            values = netcdf.decoded(as_numbers(stored), coding)
            return values.T if direction < 0 else values

        names = tuple(axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in dataset.dims)
        shape, itemsize = dataset.shape[::direction], dataset.dtype.itemsize
        return Variable(
            self._path,
            shape,
            itemsize,
            read,
            axis_names=names[::direction],
            is_coordinate=dataset.is_scale,
            reads_ranges=True,
        )


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)
