"""Finds which axes of a channel set are its draws, its taps, its antennas and its users.

Unlike a capture's, several of its axes may share a letter, and no other array shows their lengths.
So the candidates come from the axes' names, from convention, and from the power along each axis.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from ..diagnostics import FileAssumption, warn
from ..formats.ofdm import Ofdm
from ..support.checks import InputError
from ..support.wording import counted
from .axes import Axes, possible_axes, solve, squeezed, the_only, with_lengths
from .containers.variable import complex_from

_LEGEND = "d for draws, a for antennas, u for users, t for taps but never for tones, q for I and Q"
_USER_AXIS = re.compile(r"user|^ues?(_|$)|tx|transmit|stream|layer|^k$|dim", re.IGNORECASE)
_TAP_AXIS = re.compile(r"tap|delay|lag|^l$", re.IGNORECASE)
# An axis along which the power varies by more than these 20 dB holds taps. A lower limit takes
# path loss for taps, and a higher one misses short delay profiles.
_TAP_SPREAD = 100
_TONE_AXIS = re.compile(r"tone|carrier|freq|fft", re.IGNORECASE)
# Neighbouring tones are more alike than this. A lower limit takes oversampled taps for tones, and a
# higher one misses widely spaced tones. Among few pairs, taps may be as alike by chance.
_TONE_CORRELATION, _FEWEST_PAIRS = 0.5, 64
_FOR_TONES = (
    "OFDM needs impulse responses, so save the first taps of the inverse FFT along the tones"
)
# Sionna's: batch, receivers, their antennas, transmitters, their antennas, time steps and taps.
_SIONNA_ORDER = "ddauudt"


def as_impulse_responses(
    name: str,
    values: np.ndarray,
    num_antennas: int,
    num_users: int,
    axis_order: str | None,
    axis_names: tuple[str, ...] = (),
    ofdm: Ofdm | None = None,
) -> np.ndarray:
    """(D, L, N, U) with U ≥ K, or U = 1 for single users. `axis_order` is the user's, if any."""
    if values.size == 0:
        raise InputError(f"{name} holds no numbers; give at least one channel")
    what = f"{name} has shape {values.shape}"
    if axis_order is not None:
        axes = Axes.stated(values.shape, axis_order)
    elif ofdm and (tones := _named_tones(values.shape, axis_names)):
        raise InputError(f"{what}, and its axis {tones!r} holds tones; {_FOR_TONES}")
    elif ofdm and _is_from_sionna(values, num_antennas):
        axes = Axes.stated(values.shape, _SIONNA_ORDER)
    else:
        guesser = _AxisGuesser(name, values, axis_names, num_antennas, num_users)
        axes = guesser.with_taps() if ofdm else guesser.narrowband()
    if not (
        len(axes.order) == len(squeezed(values.shape))
        and set(axes.order) <= set("qdtau")
        and axes.length("a") == num_antennas
        and not 1 < axes.length("u") < num_users
        and axes.length("q") <= (1 if values.dtype.kind == "c" else 2)
    ):
        raise InputError(
            f"{what}, which --channel-axes {axis_order} does not fit with "
            f"{counted(num_antennas, 'antenna')} and "
            f"{counted(num_users, 'user')}; give a letter for each axis ({_LEGEND})"
        )
    if axes.length("t") > 1 and not ofdm:
        raise InputError(
            f"{what}, with {axes.length('t')} taps, and the link is narrowband; give --fft-len and "
            "--cp-len (ofdm=), or save the FFT along the taps, whose subcarriers are flat channels"
        )
    parts = axes.arrange(values, "qdtau")
    responses = complex_from(*parts) if len(parts) == 2 else parts[0]
    if ofdm:
        _check_not_tones(what, responses, ofdm, axes.order, is_stated=axis_order is not None)
    return responses


class _AxisGuesser:
    """The axis order of a set whose user has not stated it. Axes of length 1 are not counted."""

    def __init__(
        self, name: str, values: np.ndarray, axis_names: tuple[str, ...], antennas: int, users: int
    ) -> None:
        self._name, self._stored_shape = name, values.shape
        self._what = f"{name} has shape {values.shape}"
        self._values, self._shape = values.squeeze(), squeezed(values.shape)
        self._names = [x for x, n in zip(axis_names, values.shape, strict=False) if n != 1]
        self._antennas, self._users = antennas, users
        if antennas not in (*self._shape, 1):
            raise InputError(
                f"{self._what}, with no axis of {counted(antennas, 'antenna')}; "
                "set --antennas (num_antennas) to the file's number"
            )
        has_spare_pair = self._shape.count(2) > (antennas == 2)
        if values.dtype.kind != "c" and len(self._shape) > 2 and has_spare_pair:
            raise InputError(
                f"{self._what} and is real, so an axis of 2 may hold I and Q, or two users; say "
                f"which with --channel-axes {self._orders_for_pair()} ({_LEGEND})"
            )

    def narrowband(self) -> Axes:
        """Exact lengths decide if they can. Otherwise convention does, with a warning."""
        shape, names = self._shape, self._names or [""] * len(self._shape)
        user_axes = [axis for axis, x in enumerate(names) if not x or _USER_AXIS.search(x)]
        fits = with_lengths({"a": self._antennas, "u": self._users})
        exact = solve(possible_axes(shape, "dau"), fits)
        exact = exact or solve(possible_axes(shape, "da"), with_lengths({"a": self._antennas}))
        if exact := [x for x in exact if len(shape) <= 2 or x.order.index("u") in user_axes]:
            return self._the_only(each.order for each in exact)
        axes = self._the_only(self._conventional(shape, user_axes))
        self._refuse_taps(axes.order)
        taken = "all its vectors"
        if "u" in axes.order:
            taken = f"one draw's {counted(axes.length('u'), 'user')}"
        text = (
            f"{self._what}, which is read as {axes.order} ({_LEGEND}), so each frame takes "
            f"{self._users} of {taken}; give --channel-axes to confirm or change this"
        )
        warn(FileAssumption(text, setting="channel_axes", value=axes.order))
        return axes

    def with_taps(self) -> Axes:
        """Only a name or a power profile tells taps from draws. Their lengths do not."""
        shape = self._shape
        if len(shape) < 2 or (len(shape) == 2 and self._users > 1):
            text = f"{self._what}, with no axis of taps, so the channel is flat"
            warn(FileAssumption(text, setting="taps", value=1))
            return self.narrowband()
        antenna_axes = self._antenna_axes(shape)
        return self._the_only(x for axis in antenna_axes for x in self._orders_with_taps(axis))

    def _orders_with_taps(self, antenna_axis: int) -> Iterator[str]:
        """Taps are a named axis, else one with a delay profile, else any axis of draws.

        With at most one axis of draws, there may also be no taps, or taps in place of the users.
        """
        others = [axis for axis in range(len(self._shape)) if axis != antenna_axis]
        order_without_taps = self._order_around(antenna_axis, self._shape, others)
        draws = [axis for axis in others if order_without_taps[axis] == "d"]
        taps = [axis for axis in others if self._names and _TAP_AXIS.search(self._names[axis])]
        # Along the first axis, path loss may make the power vary as much as that of taps.
        taps = taps or [x for x in others[1:] if x in draws and _varies_as_taps(self._values, x)]
        for axis in taps or draws:
            order = self._order_around(antenna_axis, self._shape, [x for x in others if x != axis])
            yield f"{order[:axis]}t{order[axis + 1 :]}"
        if len(draws) < 2 and not (self._names and taps):
            yield order_without_taps
            if draws and "u" in order_without_taps:
                yield order_without_taps.replace("u", "t")

    def _antenna_axes(self, shape: tuple[int, ...]) -> list[int]:
        """A single antenna has no axis, and is taken to come after the last."""
        return [axis for axis, n in enumerate(shape) if n == self._antennas] or [len(shape)]

    def _conventional(self, shape: tuple[int, ...], user_axes: Iterable[int]) -> list[str]:
        return [self._order_around(axis, shape, user_axes) for axis in self._antenna_axes(shape)]

    def _order_around(
        self, antenna_axis: int, shape: tuple[int, ...], user_axes: Iterable[int]
    ) -> str:
        """Users follow the antennas, as in an N × K matrix, unless another axis has just K."""
        others = [axis for axis in user_axes if axis != antenna_axis]
        following = [x for x in others if x == antenna_axis + 1 and shape[x] >= self._users]
        exact = [axis for axis in following + others if shape[axis] == self._users]
        letters = {antenna_axis: "a"} | dict.fromkeys((exact + following)[:1], "u")
        return "".join(letters.get(axis, "d") for axis in range(len(shape)))

    def _orders_for_pair(self) -> str:
        """The axis order if the last axis of 2 holds I and Q, and the order if it does not."""
        pair = max(axis for axis, length in enumerate(self._shape) if length == 2)
        rest = self._shape[:pair] + self._shape[pair + 1 :]
        order = self._conventional(rest, range(len(rest)) if len(rest) > 2 else ())[0]
        otherwise = "d" if "u" in order or self._users > 2 else "u"
        return " or ".join(order[:pair] + letter + order[pair:] for letter in ("q", otherwise))

    def _refuse_taps(self, order: str) -> None:
        """Subcarriers may serve as draws, but the taps of an impulse response may not."""
        for axis in [axis for axis, letter in enumerate(order) if letter == "d"][1:]:
            if "a" in order[:axis] and _varies_as_taps(self._values, axis):
                raise InputError(
                    f"{self._what}, and its power varies along the axis of {self._shape[axis]} as "
                    "that of taps does; give --fft-len and --cp-len (ofdm=), or save the FFT along "
                    "that axis, whose subcarriers are flat channels, or give --channel-axes "
                    f"{order} if it holds draws"
                )

    def _the_only(self, orders: Iterable[str]) -> Axes:
        solutions = (Axes(self._stored_shape, order) for order in orders)
        return the_only(self._name, solutions, "--channel-axes", _LEGEND)


def _is_from_sionna(values: np.ndarray, antennas: int) -> bool:
    has_its_axes = values.ndim == len(_SIONNA_ORDER) and values.shape[2] == antennas
    return has_its_axes and values.dtype.kind == "c"


def _named_tones(shape: tuple[int, ...], axis_names: tuple[str, ...]) -> str | None:
    """The name of an axis of tones. Beside an axis of taps it would hold bands, which are draws."""
    names = [name for name, length in zip(axis_names, shape, strict=False) if length > 1]
    if any(map(_TAP_AXIS.search, names)):
        return None
    return next(filter(_TONE_AXIS.search, names), None)


def _check_not_tones(
    what: str, responses: np.ndarray, ofdm: Ofdm, order: str, is_stated: bool
) -> None:
    """For (D, L, N, U) responses. Tones have even power, and are many or alike."""
    count = responses.shape[1]
    if count == 1 or _varies_as_taps(responses, 1):
        return
    text = f"{what}, and its {count} taps look like the tones of a frequency response; {_FOR_TONES}"
    if count > ofdm.cp_len + 1:
        raise InputError(f"{text}. Taps would need cp_len at least {count - 1}")
    h = np.nan_to_num(responses).astype(complex)
    earlier, later = h[:, :-1], h[:, 1:]
    alike = abs(np.vdot(earlier, later)) > _TONE_CORRELATION * np.vdot(later, later).real
    like_tones = count >= ofdm.fft_len or (alike and later.size >= _FEWEST_PAIRS)
    if like_tones and not is_stated:
        raise InputError(f"{text}. If they are taps, give --channel-axes {order}")
    if not is_stated:
        text = (
            f"{what}, and its {count} taps have even power, as tones would; {_FOR_TONES}, or give "
            f"--channel-axes {order} if they are taps"
        )
    if like_tones or not is_stated:
        warn(FileAssumption(text, setting="channel_axes", value=order))


def _varies_as_taps(values: np.ndarray, axis: int) -> bool:
    power = np.nan_to_num(np.abs(values).astype(float)) ** 2
    profile = power.sum(axis=tuple(other for other in range(power.ndim) if other != axis))
    return bool(profile.max() > _TAP_SPREAD * profile.min())
