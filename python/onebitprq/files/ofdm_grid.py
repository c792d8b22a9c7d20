"""The OFDM grid that a file and the user state together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..diagnostics import LooksLikeOfdm, warn
from ..formats.ofdm import Ofdm
from ..support.checks import InputError
from .containers.variable import Variable
from .lazy_arrays import LazyArray
from .overrides import FileOverrides
from .variable_names import GRID_NAMES, CaptureVariables, flag_of

_SIZES = ("fft_len", "cp_len")


def stated_grid(
    path: object, overrides: FileOverrides, variables: CaptureVariables, tags: Mapping[str, Any]
) -> Ofdm | None:
    """None if the link is narrowband. A capture states it in `variables`, a recording in `tags`."""
    described = overrides.stated_fields & GRID_NAMES.keys()
    if overrides.grid.get("fft_len") == 0:
        if unused := described - {"fft_len"}:
            raise InputError(f"{flag_of(min(unused))} is for OFDM, and --fft-len is 0; keep one")
        return None
    stated: dict[str, Any] = {}
    for field in GRID_NAMES:
        if field in overrides.grid:
            stated[field] = overrides.grid[field]
        elif field == "pilot_symbols" and not (stated or field in described):
            continue  # with no other field of a grid, this names a narrowband link's pilots
        elif variable := variables.find(field):
            stated[field] = variables.number(field) if field in _SIZES else _flat(variable)
        elif field in tags:
            stated[field] = tags[field]
    stated = {field: x for field, x in stated.items() if x is not None and np.size(x)}
    if not stated or ("fft_len" in stated and not stated["fft_len"]):
        return None
    if not (missing := [flag_of(field) for field in _SIZES if field not in stated]):
        return Ofdm(**stated)
    remedy = f"give {' and '.join(missing)}, or --fft-len 0 if it is narrowband"
    if stated.keys() & {*described, *tags, "cp_len", "pilot_carriers"} or variables.has_preamble():
        raise InputError(f"{path} is OFDM, going by its {' and '.join(stated)}; {remedy}")
    # A narrowband capture may well hold the size of some FFT, or its carriers' frequencies.
    text = f"{path} has {' and '.join(stated)}, so it may be OFDM; {remedy}"
    warn(LooksLikeOfdm(text, fft_len=stated.get("fft_len")))
    return None


def _flat(variable: Variable) -> np.ndarray:
    values = np.atleast_1d(LazyArray.holding(variable.read()).without_nan_rows().read().squeeze())
    return values if values.imag.any() else values.real
