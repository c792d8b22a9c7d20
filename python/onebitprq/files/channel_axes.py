"""Finds which axes of a channel set are its draws, its taps, its antennas and its users."""

import math
import re
import warnings

import numpy as np

from ..support.checks import InputError
from ..support.wording import counted
from .axes import Roles
from .axes import layouts
from .axes import spelling_without_ones
from .containers.variable import joined
from ..diagnostics import warn
from ..diagnostics import FileAssumption

_LEGEND = "d for draws, a for antennas, u for users, t for taps, q for I and Q"
_USER_AXIS = re.compile(r"user|^ues?(_|$)|tx|transmit|stream|layer|^k$|dim", re.IGNORECASE)
_TAP_AXIS = re.compile(r"tap|delay|lag|^l$", re.IGNORECASE)
_TAP_SPREAD = 100  # 20 dB
# Batch, receivers, their antennas, transmitters, their antennas, time steps and taps.
_SIONNA = "ddauudt"


def as_matrices(
    what: str,
    values: np.ndarray,
    num_antennas: int,
    num_users: int,
    axes: str | None,
    axis_names: tuple[str, ...] = (),
    multipath: bool = False,
) -> np.ndarray:
    """(D, L, N, U) with U ≥ K, or U = 1 for single users. `axes` is the user's spelling."""
    if values.size == 0:
        raise InputError(f"{what} holds no numbers; give at least one channel")
    what, squeezed = f"{what} has shape {values.shape}", values.squeeze()
    if axes is None:
        names = [name for name, n in zip(axis_names, values.shape, strict=False) if n != 1]
        if multipath and _is_sionnas(values, num_antennas):
            spelling = spelling_without_ones(_SIONNA, values.shape)
        else:
            infer = _inferred_with_taps if multipath else _inferred
            spelling = infer(what, squeezed, num_antennas, num_users, names)
    else:
        spelling = spelling_without_ones(axes, values.shape)
    sizes = {
        role: math.prod(n for n, at in zip(squeezed.shape, spelling, strict=False) if at == role)
        for role in "qdtau"
    }
    if not (
        len(spelling) == squeezed.ndim
        and set(spelling) <= sizes.keys()
        and sizes["a"] == num_antennas
        and not 1 < sizes["u"] < num_users
        and sizes["q"] <= (1 if values.dtype.kind == "c" else 2)
    ):
        raise InputError(
            f"{what}, which --channel-axes {axes} does not fit with "
            f"{counted(num_antennas, 'antenna')} and "
            f"{counted(num_users, 'user')}; give a letter for each axis ({_LEGEND})"
        )
    if sizes["t"] > 1 and not multipath:
        raise InputError(
            f"{what}, with {sizes['t']} taps, and the link is narrowband; give --fft-len and "
            "--cp-len (ofdm=), or save the FFT along the taps, whose subcarriers are flat channels"
        )
    order = sorted(range(squeezed.ndim), key=lambda axis: "qdtau".index(spelling[axis]))
    parts = squeezed.transpose(order).reshape(tuple(sizes.values()))
    return joined(*parts) if len(parts) == 2 else parts[0]


def _check_inferable(what: str, values: np.ndarray, antennas: int, users: int) -> None:
    shape = values.shape
    if antennas not in (*shape, 1):
        raise InputError(
            f"{what}, with no axis of {counted(antennas, 'antenna')}; "
            "set --antennas (num_antennas) to the file's number"
        )
    if values.dtype.kind != "c" and len(shape) > 2 and shape.count(2) > (antennas == 2):
        raise InputError(
            f"{what} and is real, so an axis of 2 may hold I and Q, or two users; say which with "
            f"--channel-axes {_both_readings(shape, antennas, users)} ({_LEGEND})"
        )


def _is_sionnas(values: np.ndarray, antennas: int) -> bool:
    """Its frequency responses have the same axes, but about the same power on every subcarrier."""
    shaped = values.ndim == len(_SIONNA) and values.shape[2] == antennas
    return shaped and values.dtype.kind == "c" and _varies_as_taps(values, values.ndim - 1)


def _inferred_with_taps(
    what: str, values: np.ndarray, antennas: int, users: int, names: list[str]
) -> str:
    """Only a name or a power profile tells taps from draws. Their lengths do not."""
    _check_inferable(what, values, antennas, users)
    shape = values.shape
    if len(shape) < 2 or (len(shape) == 2 and users > 1):
        warn(FileAssumption(f"{what}, with no axis of taps, so the channel is flat"))
        return _inferred(what, values, antennas, users, names)
    readings = []
    for place in [axis for axis, length in enumerate(shape) if length == antennas] or [len(shape)]:
        flat = _around(place, shape, users, [True] * len(shape))
        others = [axis for axis, letter in enumerate(flat) if letter != "a"]
        taps = [axis for axis in others if names and _TAP_AXIS.search(names[axis])]
        later = others[1:]  # along the first axis, path loss may vary as much
        taps = taps or [x for x in later if flat[x] == "d" and _varies_as_taps(values, x)]
        for axis in taps or [axis for axis in others if flat[axis] == "d"]:
            rest = _around(place, shape, users, [each != axis for each in range(len(shape))])
            readings.append(f"{rest[:axis]}t{rest[axis + 1 :]}")
        if flat.count("d") < 2 and not (names and taps):
            readings.append(flat)
            readings += [flat.replace("u", "t")] * ("d" in flat and "u" in flat)
    return _the_only(what, list(dict.fromkeys(readings)))


def _inferred(what: str, values: np.ndarray, antennas: int, users: int, names: list[str]) -> str:
    _check_inferable(what, values, antennas, users)
    shape = values.shape
    may_be_users = [
        not name or bool(_USER_AXIS.search(name)) for name in names or [""] * len(shape)
    ]
    vectors: Roles = {"d": ("draws", None), "a": ("antennas", antennas)}
    possible = layouts(shape, {**vectors, "u": ("users", users)}) or layouts(shape, vectors)
    if len(shape) > 2:
        possible = [each for each in possible if may_be_users[each.index("u")]]
    if possible:
        return _the_only(what, possible)
    places = [axis for axis, length in enumerate(shape) if length == antennas] or [len(shape)]
    spelling = _the_only(what, [_around(place, shape, users, may_be_users) for place in places])
    _check_for_taps(what, values, spelling)
    taken = (
        f"one draw's {counted(shape[spelling.index('u')], 'user')}"
        if "u" in spelling
        else "all its vectors"
    )
    warn(FileAssumption(f"{what}, which is read as {spelling} ({_LEGEND}), so each frame takes {users} of {taken}; "
        "give --channel-axes to confirm or change this"))
    return spelling


def _around(antenna_axis: int, shape: tuple[int, ...], users: int, allowed: list[bool]) -> str:
    """Users follow the antennas, as in an N × K matrix, unless another axis has just K."""
    others = [axis for axis in range(len(shape)) if axis != antenna_axis and allowed[axis]]
    following = [axis for axis in others if axis == antenna_axis + 1 and shape[axis] >= users]
    exact = [axis for axis in following + others if shape[axis] == users]
    letters = {antenna_axis: "a"} | dict.fromkeys((exact + following)[:1], "u")
    return "".join(letters.get(axis, "d") for axis in range(len(shape)))


def _both_readings(shape: tuple[int, ...], antennas: int, users: int) -> str:
    pair = max(axis for axis, length in enumerate(shape) if length == 2)
    rest = shape[:pair] + shape[pair + 1 :]
    place = rest.index(antennas) if antennas in rest else len(rest)
    others = _around(place, rest, users, [len(rest) > 2] * len(rest))
    as_users = "d" if "u" in others or users > 2 else "u"
    return " or ".join(others[:pair] + letter + others[pair:] for letter in ("q", as_users))


def _the_only(what: str, spellings: list[str]) -> str:
    if len(spellings) > 1:
        raise InputError(
            f"{what}, whose axes can be read in several ways; "
            f"say which with --channel-axes {' or '.join(spellings)} ({_LEGEND})"
        )
    return spellings[0]


def _check_for_taps(what: str, values: np.ndarray, spelling: str) -> None:
    """Subcarriers may serve as draws, but the taps of an impulse response may not."""
    for axis in [axis for axis, letter in enumerate(spelling) if letter == "d"][1:]:
        if "a" in spelling[:axis] and _varies_as_taps(values, axis):
            raise InputError(
                f"{what}, and its power varies along the axis of {values.shape[axis]} as that of "
                "taps does; give --fft-len and --cp-len (ofdm=), or save the FFT along that axis, "
                f"whose subcarriers are flat channels, or give --channel-axes {spelling} if it "
                "holds draws"
            )


def _varies_as_taps(values: np.ndarray, axis: int) -> bool:
    power = np.nan_to_num(np.abs(values).astype(float)) ** 2
    profile = power.sum(axis=tuple(other for other in range(power.ndim) if other != axis))
    return bool(profile.max() > _TAP_SPREAD * profile.min())
