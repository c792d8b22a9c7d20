"""Classic NetCDF files, through SciPy, and how any NetCDF file codes its values."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .variable import Node, Variable, in_memory

CODING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_NEVER_WRITTEN = 9.969209968386869e36  # the default fill of floats


def recognises(head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02"))


def read_tree(path: Path) -> Node:
    from scipy.io import netcdf_file

    with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
        return {
            name: replace(_variable(path, stored), is_coordinate=name in file.dimensions)
            for name, stored in file.variables.items()
        }


def _variable(path: Path, stored: Any) -> Variable:
    if stored.data.dtype.kind not in "iuf":
        return Variable(path)
    coding = {key: getattr(stored, key) for key in CODING if hasattr(stored, key)}
    return replace(in_memory(path, decoded(stored.data, coding)), axis_names=stored.dimensions)


def decoded(stored: np.ndarray, coding: Mapping[str, Any]) -> np.ndarray:
    """Missing values become NaN, and packed ones get their scale and offset."""
    fills = [fill for key in CODING[:2] for fill in np.ravel(coding.get(key, ()))]
    if stored.dtype.kind == "f" and stored.itemsize >= 4:
        fills.append(_NEVER_WRITTEN)
    missing = np.isin(stored, fills) if fills else np.False_
    values = stored
    if "scale_factor" in coding or "add_offset" in coding:
        scale, offset = coding.get("scale_factor", 1), coding.get("add_offset", 0)
        values = stored * float(np.ravel(scale)[0]) + float(np.ravel(offset)[0])
    return np.where(missing, np.nan, values) if missing.any() else values
