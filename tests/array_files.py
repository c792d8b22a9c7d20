"""Saves arrays as NumPy and MATLAB do."""

from pathlib import Path

import h5py
import numpy as np
from scipy import io


def _mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            stored = np.atleast_2d(value).T
            if stored.dtype.kind == "c":
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "npy": lambda path, arrays: np.save(path, next(iter(arrays.values()))),
    "npz": lambda path, arrays: np.savez(path, **arrays),
    "mat": io.savemat,
    "73.mat": _mat73,
}


def save(kind, stem="saved", **arrays):
    path = Path(f"{stem}.{kind}")
    SAVERS[kind](path, {name: value for name, value in arrays.items() if value is not None})
    return path
