"""The points that a sweep's parsed settings stand for."""

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...files.channel_sets import load_channels
from ...formats.ofdm import Ofdm
from ...link.fading import ChannelSet, DrawnChannels, OwnChannel, chosen_scale
from ...link.thresholds import OwnQuantizer
from ...receivers.pilot_aided import ESTIMATOR
from ...support import checks, limits
from ...support.checks import InputError
from ..assembly import (
    check_adc_step,
    check_csi_source,
    check_pusch,
    check_sync,
    default_detector,
    grid_of,
    implied_sync,
    layout_of,
    threshold_plan,
    turbo_rounds_of,
    uplink_of,
    with_frame_completed,
)
from ..settings import CODE, GRID
from ..unused import UnusedSettings, named_in
from .bounds import check_bounds, check_llrs, deciding_detector
from .own_parts import Roster, digests_in
from .scenario import (
    DEFAULT_MAX_BITS,
    DEFAULT_TARGET_ERRORS,
    LISTS,
    SETTINGS,
    storable,
)
from .stream import SimulatedStream

_SYNC_EPISODE_FRAMES = 50


class FrameSizes(NamedTuple):
    """What one user sends in a frame."""

    symbols: int
    bits: int  # with a code, the payload's
    samples: int


@dataclass(frozen=True)
class Point:
    """One value of every setting. All its detectors see the same frames."""

    settings: Mapping[str, Any]
    detectors: tuple[str, ...]
    channels: ChannelSet | None = field(compare=False, repr=False)

    def stream(self) -> SimulatedStream:
        uplink = uplink_of(self.settings, self.channels)
        redraw = self.settings["redraw"] is not False and not self.settings["sync"]
        return SimulatedStream(uplink, threshold_plan(self.settings, uplink, redraw))

    @cached_property
    def threshold_variance(self) -> float:
        return self.stream().threshold_variance()

    @property
    def has_one_channel(self) -> bool:
        """Whether every frame has the same channel, but for the order of its users."""
        shape = self.channels.draws.shape if self.channels else ()
        shape = shape[:1] + shape[-2:] if len(shape) == 4 else shape  # without the taps
        return shape[:1] + shape[2:] in ((1, self.settings["users"]), (self.settings["users"],))

    @property
    def uncut_frames(self) -> int:
        """The frames in those episodes that the budget does not cut short."""
        return self.most_frames - self.most_frames % self.episode_frames

    @property
    def episode_frames(self) -> int:
        """How many frames in a row are simulated together."""
        return _SYNC_EPISODE_FRAMES if self.settings["sync"] else 1

    @property
    def bits_per_symbol(self) -> int:
        return self.settings["order"].bit_length() - 1

    @cached_property
    def sizes(self) -> FrameSizes:
        layout = layout_of(self.settings)
        return FrameSizes(layout.num_symbols, layout.payload_bits, layout.frame_len)

    @property
    def bits_per_frame(self) -> int:
        return self.sizes.bits * self.settings["users"]

    @property
    def most_frames(self) -> int:
        frames, bits = self.settings["frames"], self.settings["max_bits"]
        return min(limit for limit in (frames, bits and -(-bits // self.bits_per_frame)) if limit)


def points_of(scenario: Mapping[str, Any], overrides: Mapping[str, Any]) -> list[Point]:
    """From parsed settings. Each case is laid over the scenario, and the overrides over both.

    It warns of settings that affect no point.
    """
    defaults = {
        name: setting.parse(name, setting.default) if name in LISTS else setting.default
        for name, setting in SETTINGS.items()
        if name != "ebn0"
    }
    points: dict[str, Point] = {}
    roster, unused = Roster(), UnusedSettings()
    loaded: dict[tuple[Any, ...], tuple[ChannelSet | None, str | None]] = {}
    for case in overrides.get("cases") or scenario.get("cases") or [{}]:
        layers = (defaults, scenario, case, overrides)
        merged = {k: v for layer in layers for k, v in layer.items() if k in SETTINGS}
        merged["options"] = {k: v for layer in layers for k, v in layer.get("options", {}).items()}
        merged = {name: roster.entered(value) for name, value in merged.items()}
        sync = {**scenario, **case, **overrides}.get("sync")
        if merged["pusch"]:
            check_pusch({*scenario, *case, *overrides}, sync)
        merged["sync"] = implied_sync(merged["samples_per_symbol"], sync) or bool(merged["pusch"])
        axes = _axes(merged, layers)
        count = len(points) + math.prod(map(len, axes.values()))
        checks.integer("the number of points", count, 1, limits.MAX_SWEEP_POINTS)
        check_adc_step(merged["adc_bits"], merged["adc_step"])
        detectors = merged.pop("detector")
        if not any("detector" in layer for layer in layers[1:]):
            detectors = (default_detector(merged),)
        given = named_in(
            {name: merged[name] for name in merged if name in {*scenario, *case, *overrides}}
        )
        grid = grid_of(merged)
        check_bounds(detectors, grid)
        for combination in itertools.product(*axes.values()):
            values = dict(zip(axes, combination, strict=True))
            options = {name: values.pop(f"options.{name}") for name in sorted(merged["options"])}
            settings = _completed(storable(merged) | values | {"options": options})
            if settings["sync"]:
                check_sync(settings, detectors)
            settings |= digests_in(settings)
            check_llrs(detectors, settings["code_rate"], settings["gmi"])
            scale = chosen_scale(settings["channel_scale"], settings.pop("power_control"))
            names = ("antennas", "users", "channel_var", "channel_axes")
            channel, reading = merged["channel"], [settings[name] for name in names]
            source = (
                id(channel) if isinstance(channel, np.ndarray | OwnChannel) else channel,
                *reading,
            )
            if (source := (*source, grid, scale)) not in loaded:
                loaded[source] = _channels(channel, reading, grid, scale)
            channels, settings["channel_digest"] = loaded[source]
            is_stored = channels and not isinstance(channel, OwnChannel)
            settings["channel_scale"] = (scale or "user") if is_stored else None
            for name in detectors:  # one that takes no priors joins the point that makes one pass
                own = settings | {"turbo_rounds": turbo_rounds_of(settings, name)}
                earlier = points[key].detectors if (key := repr(own)) in points else ()
                points[key] = Point(own, tuple(dict.fromkeys((*earlier, name))), channels)
            deciding = [deciding_detector(name) for name in detectors]
            unused.add(given, settings | {"channel": channel}, deciding, points[key].most_frames)
    every = [point.settings for point in points.values()]
    if any(each["reestimate"] for each in every) and not any(each["pilots"] for each in every):
        raise InputError("reestimate is set, but there are no pilots to begin from; set pilots")
    unused.warn()
    return list(points.values())


def _axes(merged: Mapping[str, Any], layers: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The values of all that varies. Of snr and ebn0, the one in the later layer holds."""
    noise = [name for layer in layers for name in ("snr", "ebn0") if name in layer][-1]
    options = {
        f"options.{name}": value if isinstance(value, tuple) and name != "step_sizes" else (value,)
        for name, value in merged["options"].items()
    }
    grid = {name: merged[name] for name in ("samples_per_symbol", "rolloff", *CODE, *GRID, "taps")}
    return options | grid | {"snr": (None,), "ebn0": (None,), noise: merged[noise]}


def _completed(settings: dict[str, Any]) -> dict[str, Any]:
    settings = with_frame_completed(settings)
    layout = layout_of(settings)
    if settings["ebn0"] is not None:
        bits_per_symbol = layout.payload_bits / layout.num_symbols
        settings["snr"] = settings["ebn0"] + 10 * math.log10(bits_per_symbol)
    settings["ebn0"] = settings.pop("ebn0")  # in one place, however it was given
    if settings["quantizer"] == "ztq" or isinstance(settings["quantizer"], OwnQuantizer):
        settings["variance"] = None
    if not settings["pilots"]:
        settings["estimator"] = ESTIMATOR
    if settings["sync"] and settings["redraw"]:
        raise InputError("sync learns fixed thresholds; leave out redraw, or sync")
    if settings["sync"] or settings["redraw"]:
        settings["redraw"] = None  # what would happen anyway is the same study
    if settings["adc_bits"] in (1, math.inf):
        settings["adc_step"] = None
    if settings["target_errors"] is None:
        settings["target_errors"] = 0 if settings["frames"] else DEFAULT_TARGET_ERRORS
    if not settings["frames"]:
        settings["max_bits"] = settings["max_bits"] or DEFAULT_MAX_BITS
    check_csi_source(settings)
    return settings


def _channels(
    channel: Any, reading: Sequence[Any], grid: Ofdm | None, scale: str | None
) -> tuple[ChannelSet | None, str | None]:
    """With their digest. `reading` is N, K, and a file's variable and axes."""
    if isinstance(channel, OwnChannel):
        return DrawnChannels.of(channel, reading[0], reading[1]), channel.digest
    scaling: dict[str, Any] = {"ofdm": grid, "channel_scale": scale}
    channels = load_channels(channel, *reading, **scaling)
    return channels, _digest(channels, scale)


def _digest(channels: ChannelSet | None, scale: str | None) -> str | None:
    """It tells a changed file from a moved one."""
    if not channels:
        return None
    digest = hashlib.sha256(channels.draws.data)
    if scale == "set":  # whose factor may be 1, which would leave the draws of `frame`
        digest.update(b"set")
    return digest.hexdigest()[:16]
