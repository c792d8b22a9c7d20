"""Measured or modelled channels from a file or an array, to use in place of Rayleigh fading."""

import os
from typing import Any

import numpy as np

from ..diagnostics import LevelledChannels, SkippedItems, warn
from ..formats.layout import Layout
from ..formats.ofdm import Ofdm, check_taps
from ..link.fading import ChannelSet, chosen_scale
from ..simulator.settings import ChannelSettings
from ..support import checks
from ..support.checks import InputError
from ..support.wording import counted
from .channel_axes import as_impulse_responses
from .containers.tree import listing, named, only_array, variables_in
from .containers.variable import Variable, warn_if_real
from .lazy_arrays import LazyArray

_USUAL_NAMES = ("h", "csi", "channel", "channels")
_LEAST_SPREAD_DB = 0.05  # below this, the powers differ by little more than their rounding


def channels_for(settings: ChannelSettings, num_antennas: int, layout: Layout) -> ChannelSet | None:
    return load_channels(
        settings.channel,
        num_antennas,
        layout.num_users,
        variable=settings.channel_var,
        axes=settings.channel_axes,
        power_control=settings.power_control,
        ofdm=layout.waveform.grid,
        channel_scale=settings.channel_scale,
    )


def load_channels(
    source: Any,
    num_antennas: int,
    num_users: int,
    variable: str | None = None,
    axes: str | None = None,
    power_control: bool | None = None,
    ofdm: Ofdm | None = None,
    channel_scale: str | None = None,
) -> ChannelSet | None:
    """`source` is a path, an array, or None or "" for Rayleigh fading.

    `channel_scale`, or else `power_control`, says what is scaled to power 1. With neither, each
    user of each draw is, and a warning says what that removes.

    With `ofdm`, the draws are impulse responses (D, L, N, U), and a user's power is that of all
    its taps. A set of single users' responses becomes one draw of many users.
    """
    scale = chosen_scale(channel_scale, power_control)
    if source is None or (isinstance(source, str) and not source):
        return None
    num_antennas, num_users = checks.antennas(num_antennas), checks.users(num_users)
    if isinstance(source, str | os.PathLike):
        found = _channel_variable(source, variable or None, num_antennas)
        what, values, axis_names = f"{source}: {found.name}", found.read(), found.axis_names
    else:
        what, values, axis_names = "channel", checks.numeric("channel", source), ()

    padded = LazyArray.holding(values)
    values, skipped = padded.without_nan_rows().read(), sum(map(len, padded.nan_rows))
    if np.isinf(values).any():
        raise InputError(f"{what} holds infinite values; remove them, or set their rows to NaN")
    stored = as_impulse_responses(
        what, values, num_antennas, num_users, axes or None, axis_names, ofdm
    )
    if ofdm:
        check_taps(ofdm, stored.shape[1])
    warn_if_real(what, stored)
    draws = _in_single_precision(stored)
    powers = np.mean(np.abs(draws) ** 2, axis=2, keepdims=True).sum(axis=1, keepdims=True)
    usable = (powers > 0).all(axis=(1, 2, 3))
    if skipped := skipped + int(np.count_nonzero(~usable)):
        text = f"{what}: skipped {counted(skipped, 'row')} of NaN or zeros"
        warn(SkippedItems(text, items=skipped))
    draws, powers = draws[usable], powers[usable]

    whole_matrices = draws.shape[3] >= num_users
    if len(draws) < (1 if whole_matrices else num_users):
        raise InputError(
            f"{what} holds {counted(len(draws), 'usable channel')}, too few for "
            f"{counted(num_users, 'user')}; give more channels or fewer users"
        )
    if scale is None:
        _warn_of_levelling(what, powers[:, 0, 0])
    elif scale == "set":
        powers = powers.mean()
    levelled = scale != "frame"
    draws = (draws / np.sqrt(powers) if levelled else draws).astype(np.complex64)
    if ofdm:
        draws = draws if whole_matrices else draws.swapaxes(0, 3)
    else:
        draws = draws[:, 0] if whole_matrices else draws[:, 0, :, 0]
    return ChannelSet(np.ascontiguousarray(draws), levelled)


def _channel_variable(path: Any, name: str | None, num_antennas: int) -> Variable:
    variables = variables_in(path)
    if name is not None:
        candidates = [found] if (found := named(variables, name)) else []
    elif found := only_array(variables):
        candidates = [found]
    else:
        candidates = _likely_channels(list(variables.values()), num_antennas)
    if len(candidates) != 1:
        problem = f"no variable {name!r}" if name else "no one clear channel variable"
        raise InputError(
            f"{path} has {problem}; it holds {listing(variables)}; choose with --channel-var"
        )
    if candidates[0].raw:
        raise InputError(f"{path} is raw, and does not say its shape; save it with numpy.save")
    return candidates[0]


def _likely_channels(variables: list[Variable], num_antennas: int) -> list[Variable]:
    """At the shallowest depth that has any: those of a usual name, or else of a fitting shape."""
    for depth in sorted({len(each.group) for each in variables}):
        level = [each for each in variables if each.reader and len(each.group) == depth]
        if found := [x for x in level if x.leaf.lower() in _USUAL_NAMES]:
            return found
        if found := [x for x in level if num_antennas in x.shape and np.iscomplexobj(x.read())]:
            return found
    return []


def _in_single_precision(draws: np.ndarray) -> np.ndarray:
    """Rounded as complex64, so that a file gives the same channels in either precision."""
    # The power of two changes no digit, and keeps any amplitude unit within range.
    exact = np.ascontiguousarray(draws, np.complex128)
    exact = exact * np.ldexp(1.0, -np.frexp(np.nanmax(np.abs(exact)))[1])
    return exact.astype(np.complex64).astype(np.complex128)


def _warn_of_levelling(what: str, powers: np.ndarray) -> None:
    """Says how far apart the (D, U) `powers` are: outliers aside, unless only those differ."""
    levels = np.sort(10 * np.log10(powers), axis=None)
    outliers = len(levels) // 20
    spreads = levels[-1 - outliers] - levels[outliers], levels[-1] - levels[0]
    if spread := next((float(each) for each in spreads if each >= _LEAST_SPREAD_DB), None):
        text = (
            f"{what}: its channels differ by {spread:.1f} dB in power, and each user of each draw "
            "is scaled to power 1, which removes that fading; keep it with --channel-scale set "
            '(channel_scale="set"), or confirm this with --channel-scale user'
        )
        warn(LevelledChannels(text, spread_db=spread))
