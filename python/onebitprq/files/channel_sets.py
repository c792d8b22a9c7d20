"""Measured or modelled channels from a file or an array, to use in place of Rayleigh fading."""

import os
import warnings
from typing import Any

import numpy as np

from .. import checks
from ..checks import InputError
from ..link.fading import ChannelSet
from .axes import Roles, arranged, layouts, without_nan_padding
from .containers.variables import Variable, listing, variables_in

_USUAL_NAMES = ("h", "csi", "channel", "channels")


def load_channels(
    source: Any,
    num_antennas: int,
    num_users: int,
    variable: str | None = None,
    axes: str | None = None,
) -> ChannelSet | None:
    """`source` is a path, an array, or None or "" for Rayleigh fading."""
    if source is None or (isinstance(source, str) and not source):
        return None
    num_antennas, num_users = checks.antennas(num_antennas), checks.users(num_users)
    if isinstance(source, str | os.PathLike):
        name, values = _read(source, variable or None, num_antennas)
        what = f"{source}: {name}"
    else:
        what, values = "channel", checks.numeric("channel", source)

    values, skipped = without_nan_padding(values)
    if np.isinf(values).any():
        raise InputError(f"{what} holds infinite values; remove them, or set their rows to NaN")
    if values.dtype.kind != "c":
        warnings.warn(f"{what} is real, so every Q part is taken as 0", stacklevel=1)
    draws = _unit_power(_as_matrices(what, values, num_antennas, num_users, axes or None))
    usable = np.isfinite(draws).all(axis=(1, 2))
    if skipped := skipped + int(np.count_nonzero(~usable)):
        warnings.warn(f"{what}: skipped {skipped} rows of NaN or zeros", stacklevel=1)
    draws = draws[usable]

    whole_matrices = draws.shape[2] == num_users
    if len(draws) < (1 if whole_matrices else num_users):
        raise InputError(
            f"{what} holds {len(draws)} usable channels, too few for {num_users} users; "
            "give more channels or fewer users"
        )
    return ChannelSet(np.ascontiguousarray(draws if whole_matrices else draws[..., 0]))


def _read(path: Any, name: str | None, num_antennas: int) -> tuple[str, np.ndarray]:
    variables = variables_in(path)
    if name is not None:
        candidates = [variables[name]] if name in variables else []
    elif len(variables) == 1:
        candidates = list(variables.values())
    else:
        candidates = [v for v in variables.values() if v.name.lower() in _USUAL_NAMES] or [
            v for v in variables.values() if _could_be_channels(v, num_antennas)
        ]
    if len(candidates) != 1:
        problem = f"no variable {name!r}" if name else "no one clear channel variable"
        raise InputError(
            f"{path} has {problem}; it holds {listing(variables)}; choose with --channel-var"
        )
    return candidates[0].name, candidates[0].read()


def _could_be_channels(variable: Variable, num_antennas: int) -> bool:
    fits = variable.reader is not None and num_antennas in variable.shape
    return fits and np.iscomplexobj(variable.read())


def _as_matrices(
    what: str, values: np.ndarray, num_antennas: int, num_users: int, axes: str | None
) -> np.ndarray:
    """(D, N, K), or (D, N, 1) for single-user vectors."""
    if values.size == 0:
        raise InputError(f"{what} holds no numbers; give at least one channel")
    if num_antennas not in (*values.shape, 1):
        raise InputError(
            f"{what} has shape {values.shape}, with no axis of {num_antennas} antennas; "
            "set --antennas (num_antennas) to the file's number"
        )
    vectors: Roles = {"d": ("draws", None), "a": ("antennas", num_antennas)}
    matrices: Roles = {**vectors, "u": ("users", num_users)}
    if axes is None:
        whole = bool(layouts(values.shape, matrices)) or values.squeeze().ndim > 2
    else:
        whole = "u" in str(axes).lower()
    draws = arranged(what, values, matrices if whole else vectors, axes, "--channel-axes")
    return draws if whole else draws[..., None]


def _unit_power(draws: np.ndarray) -> np.ndarray:
    """The paper's power control. A user with no power, or with a NaN, comes out as NaN."""
    # Through complex64, so that a file gives the same channels in either precision.
    # The power of two changes no digit, and keeps any amplitude unit within range.
    exact = np.ascontiguousarray(draws, np.complex128)
    exact = exact * np.ldexp(1.0, -np.frexp(np.nanmax(np.abs(exact)))[1])
    rounded = exact.astype(np.complex64).astype(np.complex128)
    with np.errstate(invalid="ignore", divide="ignore"):
        rounded /= np.sqrt(np.mean(np.abs(rounded) ** 2, axis=1, keepdims=True))
    return rounded.astype(np.complex64)
