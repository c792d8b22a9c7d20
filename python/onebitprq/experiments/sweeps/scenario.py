"""A sweep's settings, checked, and the points that they stand for."""

import hashlib
import itertools
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks, limits
from ...checks import InputError
from ...files.channel_sets import load_channels
from ...link.fading import ChannelSet
from ...link.frames import Uplink
from ...link.ofdm import Ofdm, data_rows
from ...link.thresholds import ThresholdPlan
from ...receiver.own import OwnDetector
from ...receiver.table import OFDM_DETECTOR, SOFT_DETECTOR, detector_name
from ...receiver.user_code import reference_in
from .. import parsing
from ..settings import (
    DETECTOR,
    GRID,
    LINK,
    OFDM,
    REESTIMATE,
    Setting,
    check_adc_step,
    check_csi_source,
    check_sync,
    default_detector,
    frame_len_of,
    grid_of,
    key_of,
    threshold_plan,
    uplink_of,
)
from .own_detectors import Roster

# Results that only a simulation can give, asked for like detectors; and whose link each one uses.
ML_BOUND, GENIE = "ml-bound", "genie"
_BOUNDS = {ML_BOUND: SOFT_DETECTOR, GENIE: OFDM_DETECTOR}
_TARGET_ERRORS, _MAX_BITS = 200, 1_000_000
_SYNC_EPISODE_FRAMES = 50
_FEWEST_LIKELY_BITS = 16
_ARRAY_NAME = "(array)"


def _detector(name: str, value: Any) -> str:
    return next((x for x in _BOUNDS if key_of(x) == key_of(value)), None) or detector_name(value)


def _detectors(name: str, value: Any) -> tuple[str, ...]:
    """Two functions may share a name, so `points_of` is left to drop repeats."""
    found: list[str] = []
    for item in _detector_items(value):
        if callable(item) or isinstance(item, OwnDetector):
            found.append(detector_name(item))
        elif isinstance(item, str) and ".py:" in parsing.text_of(item):
            raise InputError(
                f"{name} is {item!r}, but a scenario never names code to run; give it as a flag "
                "or an argument, in the form --detector FILE.py:NAME"
            )
        else:
            found += parsing.many(_detector)(name, item)
    return tuple(found) or parsing.many(_detector)(name, ())


def _detector_items(value: Any) -> Iterator[Any]:
    for item in value if isinstance(value, list | tuple) else [value]:
        reference = reference_in(item)
        if type(item) is str and not (reference and os.path.isfile(reference[0])):
            yield from filter(str.strip, re.split("[,;]", item) if ".py:" in item else [item])
        else:
            yield item


def _with_code_loaded(value: Any) -> list[Any]:
    return [detector_name(x) if reference_in(x) else x for x in _detector_items(value)]


def _max_bits(name: str, value: Any) -> int:
    bits = parsing.whole(1)(name, value)
    if bits < _FEWEST_LIKELY_BITS:
        warnings.warn(
            f"--bits and --max-bits count the data bits at which a point stops, so {bits} stops it "
            "after one frame; for the ADCs' resolution, use --adc-bits (adc_bits)",
            stacklevel=1,
        )
    return bits


def _channel(name: str, value: Any) -> Any:
    return value if isinstance(value, np.ndarray) else parsing.word(name, value)


def _taps(name: str, value: Any) -> int | None:
    return None if parsing.is_unset(value) else OFDM["taps"].parse(name, value)


def _option_lists(name: str, given: Any) -> dict[str, Any]:
    """Each option has one value, or a tuple of those to compare."""
    parse = LINK["options"].parse
    if not isinstance(given, Mapping):
        return parse(name, given)
    options: dict[str, Any] = {}
    for key, value in ((key_of(key), value) for key, value in given.items()):
        if key in ("step_sizes", "num_threads") or parsing.is_unset(value):
            options |= parse(name, {key: value})
        else:
            values = parsing.many(lambda key, item: parse(name, {key: item}).get(key))(key, value)
            options[key] = values if len(values) > 1 else values[0]
    return dict(sorted(options.items()))


LISTS = {
    name: setting._replace(parse=parsing.many(setting.parse))
    for name, setting in {
        **GRID,
        "taps": OFDM["taps"]._replace(parse=_taps),
        "snr": GRID["snr"]._replace(default="-10:5:30"),
        "ebn0": GRID["snr"]._replace(
            default=None,
            help="Eb/N0 in dB, in place of snr: snr − 10·log10(log2 M)",
            aliases=("ebn0_db",),
        ),
    }.items()
} | {
    "detector": DETECTOR._replace(
        parse=_detectors, help=f"{DETECTOR.help}; or {ML_BOUND}, or {GENIE}"
    )
}
SETTINGS = {
    **LISTS,
    **LINK,
    **{name: setting for name, setting in OFDM.items() if name not in LISTS},
    "channel": LINK["channel"]._replace(parse=_channel),
    "options": LINK["options"]._replace(
        parse=_option_lists,
        help=f"{LINK['options'].help}. Several values, as in list_size=2,4,8, are swept",
    ),
    "reestimate": REESTIMATE,
    "target_errors": Setting(
        parsing.whole(0),
        None,
        f"bit errors at which a point stops; 0: none (default: {_TARGET_ERRORS})",
        ("errors", "min_errors"),
    ),
    "max_bits": Setting(
        _max_bits, None, f"bits at which a point stops (default: {_MAX_BITS:,})", ("bits",)
    ),
    "frames": Setting(
        parsing.whole(1), None, "run this many frames, in place of those defaults", ("num_frames",)
    ),
    "min_frames": Setting(parsing.whole(1), 50, "frames before errors may stop a point"),
    "stop": Setting(
        lambda name, value: checks.choice(name, value, ("all", "each")),
        "all",
        "all: a point runs until every detector has its errors; each: they stop one by one",
    ),
}
# These change no count.
RUN_SETTINGS = {
    "out": Setting(parsing.word, None, "the folder for results; a sweep found there is resumed"),
    "jobs": Setting(
        parsing.whole(1, limits.MAX_THREADS),
        None,
        "how many processes to use (default: one for each core)",
    ),
    "scheduler": Setting(parsing.word, None, "the address of a Dask scheduler to use instead"),
    "title": Setting(parsing.word, None, "the title of the plot"),
}
_KEYS = {
    spelling: name
    for name, setting in (SETTINGS | RUN_SETTINGS).items()
    for spelling in (name, *setting.aliases)
} | {"cases": "cases"}


@dataclass(frozen=True)
class Point:
    """One value of every setting. All its detectors see the same frames."""

    settings: Mapping[str, Any]
    detectors: tuple[str, ...]
    channels: ChannelSet | None = field(compare=False, repr=False)

    def uplink(self) -> Uplink:
        return uplink_of(self.settings, self.channels)

    def threshold_plan(self) -> ThresholdPlan:
        return threshold_plan(self.settings, not self.settings["sync"], self.channels)

    @property
    def threshold_variance(self) -> float:
        return self.threshold_plan().variance_at(10 ** (-self.settings["snr"] / 10))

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
    def bits_per_frame(self) -> int:
        vectors = data_rows(
            grid_of(self.settings), self.settings["frame_len"], self.settings["pilots"]
        )
        return vectors * self.settings["users"] * self.bits_per_symbol

    @property
    def most_frames(self) -> int:
        frames, bits = self.settings["frames"], self.settings["max_bits"]
        return min(limit for limit in (frames, bits and -(-bits // self.bits_per_frame)) if limit)


def deciding_detector(detector: str) -> str:
    return _BOUNDS.get(detector, detector)


def _check_bounds(detectors: Sequence[str], grid: Ofdm | None) -> None:
    if grid and ML_BOUND in detectors:
        raise InputError(f"{ML_BOUND} is defined for narrowband links only; with OFDM, use {GENIE}")
    if not grid and GENIE in detectors:
        raise InputError(f"{GENIE} is defined for OFDM only; set fft_len, or use {ML_BOUND}")


def parsed(
    given: Mapping[Any, Any], folder: Path | None = None, *, runs_code: bool = False
) -> dict[str, Any]:
    """The settings that are given, under their proper names. `folder` is the scenario file's.

    `runs_code` is for flags and arguments, which alone may name a detector's file.
    """
    result: dict[str, Any] = {}
    for spelling, value in given.items():
        name = _KEYS.get(key_of(spelling))
        if name is None:
            raise InputError(
                f"unknown setting {spelling!r}{checks.suggestion(key_of(spelling), _KEYS)}; "
                f"the settings are {', '.join(dict.fromkeys(_KEYS.values()))}"
            )
        if name in result:
            raise InputError(f"{name} is given twice, once as {spelling!r}; keep one")
        if name == "cases":
            result[name] = [_case(each, folder, runs_code) for each in checks.sequence(name, value)]
        elif name == "detector" and runs_code and not parsing.is_unset(value):
            result[name] = _detectors(name, _with_code_loaded(value))
        elif not parsing.is_unset(value):
            result[name] = (SETTINGS | RUN_SETTINGS)[name].parse(name, value)
        elif value is not None and (SETTINGS | RUN_SETTINGS)[name].default is not None:
            raise InputError(f"{name} is {value!r}; give it a value, or leave it out")
    if "snr" in result and "ebn0" in result:
        raise InputError("snr and ebn0 are both given, and each sets the noise; keep one")
    if folder and isinstance(result.get("channel"), str) and (folder / result["channel"]).exists():
        result["channel"] = str(folder / result["channel"])
    return result


def storable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With a word in place of an array of channels."""
    stored = {k: _ARRAY_NAME if isinstance(v, np.ndarray) else v for k, v in settings.items()}
    return stored | ({"cases": list(map(storable, settings["cases"]))} if "cases" in stored else {})


def _case(given: Any, folder: Path | None, runs_code: bool) -> dict[str, Any]:
    case = parsed(given, folder, runs_code=runs_code) if isinstance(given, Mapping) else None
    if case is None or not case.keys() <= SETTINGS.keys():
        raise InputError(f"a case is {given!r}; give some of {', '.join(SETTINGS)}, with values")
    return case


def points_of(scenario: Mapping[str, Any], overrides: Mapping[str, Any]) -> list[Point]:
    """From parsed settings. Each case is laid over the scenario, and the overrides over both."""
    defaults = {
        name: setting.parse(name, setting.default) if name in LISTS else setting.default
        for name, setting in SETTINGS.items()
        if name != "ebn0"
    }
    points: dict[str, Point] = {}
    roster = Roster()
    loaded: dict[tuple[Any, ...], tuple[ChannelSet | None, str | None]] = {}
    for case in overrides.get("cases") or scenario.get("cases") or [{}]:
        layers = (defaults, scenario, case, overrides)
        merged = {k: v for layer in layers for k, v in layer.items() if k in SETTINGS}
        merged["options"] = {k: v for layer in layers for k, v in layer.get("options", {}).items()}
        axes = _axes(merged, layers)
        count = len(points) + math.prod(map(len, axes.values()))
        checks.integer("the number of points", count, 1, limits.MAX_SWEEP_POINTS)
        check_adc_step(merged["adc_bits"], merged["adc_step"])
        detectors = tuple(map(roster.entered, merged.pop("detector")))
        if not any("detector" in layer for layer in layers[1:]):
            detectors = (default_detector(merged),)
        grid = grid_of(merged)
        _check_bounds(detectors, grid)
        for combination in itertools.product(*axes.values()):
            values = dict(zip(axes, combination, strict=True))
            options = {name: values.pop(f"options.{name}") for name in sorted(merged["options"])}
            settings = _completed(storable(merged) | values | {"options": options})
            if settings["sync"]:
                check_sync(settings, detectors)
            names = ("antennas", "users", "channel_var", "channel_axes", "power_control")
            channel, reading = merged["channel"], [settings[name] for name in names]
            reading.append(grid)
            source = (id(channel) if isinstance(channel, np.ndarray) else channel, *reading)
            if source not in loaded:
                loaded[source] = _with_digest(load_channels(channel, *reading))
            channels, settings["channel_digest"] = loaded[source]
            if settings["power_control"] is not False:
                del settings["power_control"]  # rows name it only where it changes the channels
            earlier = points[key].detectors if (key := repr(settings)) in points else ()
            points[key] = Point(settings, tuple(dict.fromkeys(earlier + detectors)), channels)
    every = [point.settings for point in points.values()]
    if any(each["reestimate"] for each in every) and not any(each["pilots"] for each in every):
        raise InputError("reestimate is set, but there are no pilots to begin from; set pilots")
    return list(points.values())


def _axes(merged: Mapping[str, Any], layers: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The values of all that varies. Of snr and ebn0, the one in the later layer holds."""
    noise = [name for layer in layers for name in ("snr", "ebn0") if name in layer][-1]
    options = {
        f"options.{name}": value if isinstance(value, tuple) and name != "step_sizes" else (value,)
        for name, value in merged["options"].items()
    }
    grid = {name: merged[name] for name in (*GRID, "taps")}
    return options | grid | {"snr": (None,), "ebn0": (None,), noise: merged[noise]}


def _completed(settings: dict[str, Any]) -> dict[str, Any]:
    if settings["ebn0"] is not None:
        settings["snr"] = settings["ebn0"] + 10 * math.log10(math.log2(settings["order"]))
    settings["ebn0"] = settings.pop("ebn0")  # in one place, however it was given
    settings["frame_len"] = frame_len_of(settings)
    if settings["quantizer"] == "ztq":
        settings["variance"] = None
    if settings["adc_bits"] in (1, math.inf):
        settings["adc_step"] = None
    if settings["target_errors"] is None:
        settings["target_errors"] = 0 if settings["frames"] else _TARGET_ERRORS
    if not settings["frames"]:
        settings["max_bits"] = settings["max_bits"] or _MAX_BITS
    check_csi_source(settings)
    return settings


def _with_digest(channels: ChannelSet | None) -> tuple[ChannelSet | None, str | None]:
    """The digest tells a changed file from a moved one."""
    return channels, hashlib.sha256(channels.draws.data).hexdigest()[:16] if channels else None
