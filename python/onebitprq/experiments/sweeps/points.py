"""The points that a sweep's parsed settings stand for."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...files.channel_sets import load_channels
from ...link.fading import ChannelSet, DrawnChannels, OwnChannel, chosen_scale
from ...link.thresholds import OwnQuantizer
from ...receivers.pilot_aided import ESTIMATOR
from ...support import checks, limits
from ...support.checks import InputError
from ..assembly import (
    default_detector,
    grid_of,
    layout_of,
    threshold_plan,
    turbo_rounds_of,
    uplink_of,
    with_frame_completed,
)
from ..conflicts import check_adc_step, check_csi_source, check_pusch, check_sync, implied_sync
from ..settings import CODE, GRID
from ..unused import UnusedSettings, named_in
from .bounds import check_bounds, check_llrs, deciding_detector
from .own_parts import PartRegistry, digests_in
from .scenario import (
    DEFAULT_MAX_BITS,
    DEFAULT_TARGET_ERRORS,
    LEVELS,
    LISTS,
    SETTINGS,
    option_values,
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
        if not self.channels:
            return False
        draws, users = self.channels.draws, self.settings["users"]
        if draws.ndim == 2:  # single users' channels, of which a frame takes K
            return len(draws) == users
        return len(draws) == 1 and draws.shape[-1] == users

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
    points: dict[str, Point] = {}
    parts, channel_sets, unused = PartRegistry(), _ChannelSets(), UnusedSettings()
    for case in overrides.get("cases") or scenario.get("cases") or [{}]:
        given = _layered(scenario, case, overrides)
        merged = _with_defaults(given, parts)
        axes = _axes(merged)
        count = len(points) + math.prod(map(len, axes.values()))
        checks.integer("the number of points", count, 1, limits.MAX_SWEEP_POINTS)
        check_adc_step(merged["adc_bits"], merged["adc_step"])
        listed, channel = merged.pop("detector"), merged["channel"]
        check_bounds(listed, grid_of(merged))
        asked_for = named_in({name: merged[name] for name in merged if name in given})
        for settings in _combinations(merged, axes):
            detectors = listed if "detector" in given else (default_detector(settings),)
            if settings["sync"]:
                check_sync(settings, detectors)
            check_llrs(detectors, settings["code_rate"], settings["gmi"])
            channels, settings = channel_sets.load(channel, settings)
            for name in detectors:  # one that takes no priors joins the point that makes one pass
                own = settings | {"turbo_rounds": turbo_rounds_of(settings, name)}
                earlier = points[key].detectors if (key := repr(own)) in points else ()
                points[key] = Point(own, tuple(dict.fromkeys((*earlier, name))), channels)
            deciding = [deciding_detector(name) for name in detectors]
            most_frames = points[key].most_frames
            unused.add(asked_for, settings | {"channel": channel}, deciding, most_frames)
    every = [point.settings for point in points.values()]
    if any(each["reestimate"] for each in every) and not any(each["pilots"] for each in every):
        raise InputError("reestimate is set, but there are no pilots to begin from; set pilots")
    unused.warn()
    return list(points.values())


def _layered(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. They add to the options, and either of `LEVELS` replaces both."""
    given: dict[str, Any] = {}
    for layer in layers:
        if layer.keys() & set(LEVELS):
            given = {k: v for k, v in given.items() if k not in LEVELS}
        options = given.get("options", {}) | layer.get("options", {})
        given |= {k: v for k, v in layer.items() if k in SETTINGS} | {"options": options}
    return given


def _with_defaults(given: Mapping[str, Any], parts: PartRegistry) -> dict[str, Any]:
    defaults = {
        name: setting.parse(name, setting.default) if name in LISTS else setting.default
        for name, setting in SETTINGS.items()
        if name != "ebn0"
    }
    merged = {name: parts.register(value) for name, value in {**defaults, **given}.items()}
    samples_per_symbol, pusch = max(merged["samples_per_symbol"]), bool(merged["pusch"])
    merged["sync"] = implied_sync(given.get("sync"), samples_per_symbol, pusch)
    if pusch:
        check_pusch(given)
    return merged


def _axes(merged: Mapping[str, Any]) -> dict[str, Any]:
    """The values of all that may vary. The last axis varies fastest."""
    options = {f"options.{k}": option_values(k, v) for k, v in merged["options"].items()}
    grid = {name: merged[name] for name in ("samples_per_symbol", "rolloff", *CODE, *GRID, "taps")}
    level = "ebn0" if "ebn0" in merged else "snr"
    return options | grid | {"snr": (None,), "ebn0": (None,), level: merged[level]}


def _combinations(merged: Mapping[str, Any], axes: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for combination in itertools.product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        options = {name: values.pop(f"options.{name}") for name in sorted(merged["options"])}
        settings = _completed(storable(merged) | values | {"options": options})
        yield settings | digests_in(settings)


def _completed(settings: dict[str, Any]) -> dict[str, Any]:
    settings = with_frame_completed(settings)
    layout = layout_of(settings)
    if settings["ebn0"] is not None:
        bits_per_symbol = layout.payload_bits / layout.num_symbols
        settings["snr"] = settings["ebn0"] + 10 * math.log10(bits_per_symbol)
    settings["ebn0"] = settings.pop("ebn0")  # last, so that equal points have one repr
    if settings["quantizer"] == "ztq" or isinstance(settings["quantizer"], OwnQuantizer):
        settings["variance"] = None
    if not settings["pilots"]:
        settings["estimator"] = ESTIMATOR
    if settings["sync"] and settings["redraw"]:
        raise InputError("sync learns fixed thresholds; leave out redraw, or sync")
    if settings["sync"] or settings["redraw"]:
        settings["redraw"] = None  # asking for the default makes no other study
    if settings["adc_bits"] in (1, math.inf):
        settings["adc_step"] = None
    if settings["target_errors"] is None:
        settings["target_errors"] = 0 if settings["frames"] else DEFAULT_TARGET_ERRORS
    if not settings["frames"]:
        settings["max_bits"] = settings["max_bits"] or DEFAULT_MAX_BITS
    check_csi_source(settings)
    return settings


class _ChannelSets:
    """Loads each set of channels once, however many points share it."""

    def __init__(self) -> None:
        self._loaded: dict[tuple[Any, ...], tuple[ChannelSet | None, str | None]] = {}

    def load(
        self, channel: Any, settings: Mapping[str, Any]
    ) -> tuple[ChannelSet | None, dict[str, Any]]:
        """A point's channels, and its settings with their digest and the scale that is used."""
        done = dict(settings)
        grid, scale = grid_of(done), chosen_scale(done["channel_scale"], done.pop("power_control"))
        sizes = done["antennas"], done["users"]
        reading = done["channel_var"], done["channel_axes"]
        source = id(channel) if isinstance(channel, np.ndarray | OwnChannel) else channel
        if (key := (source, sizes, reading, grid, scale)) not in self._loaded:
            if isinstance(channel, OwnChannel):
                self._loaded[key] = DrawnChannels.of(channel, *sizes), channel.digest
            else:
                found = load_channels(channel, *sizes, *reading, ofdm=grid, channel_scale=scale)
                self._loaded[key] = found, _digest(found, scale)
        channels, done["channel_digest"] = self._loaded[key]
        is_stored = channels and not isinstance(channel, OwnChannel)
        done["channel_scale"] = (scale or "user") if is_stored else None
        return channels, done


def _digest(channels: ChannelSet | None, scale: str | None) -> str | None:
    """It tells a changed file from a moved one."""
    if not channels:
        return None
    digest = hashlib.sha256(channels.draws.data)
    if scale == "set":  # whose factor may be 1, which would leave the draws of `frame`
        digest.update(b"set")
    return digest.hexdigest()[:16]
