"""From a simulation's settings to the layout, link and thresholds that they describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..coding.turbo import DEFAULT_TURBO_ROUNDS
from ..detectors.table import OFDM_DETECTOR, SOFT_DETECTOR, most_prior
from ..formats.frame_format import FrameFormat, layout_in
from ..formats.layout import Layout
from ..formats.ofdm import Ofdm, waveform_of
from ..formats.pilots import pilots_for
from ..formats.preamble import default_preamble
from ..formats.pulses import DEFAULT_ROLLOFF
from ..formats.pusch import Pusch
from ..link.fading import ChannelSet
from ..link.qam import qam_of
from ..link.thresholds import ThresholdPlan
from ..simulator.settings import CHANNEL_SETTINGS, ChannelSettings
from ..simulator.uplink import Uplink
from ..streams.keys import GRID_KEYS
from ..support.checks import InputError
from .settings import ADC, DETECTOR, PULSES, OwnPilots

_ARGUMENTS = {"antennas": "num_antennas", "users": "num_users", "pilots": "num_pilots"}


def turbo_rounds_of(settings: Mapping[str, Any], detector: str) -> int | None:
    """The most turbo rounds that this detector makes; None without a code."""
    if not settings["code_rate"]:
        return None
    rounds = DEFAULT_TURBO_ROUNDS if settings["turbo_rounds"] is None else settings["turbo_rounds"]
    return rounds if most_prior(detector) else 0


def layout_of(settings: Mapping[str, Any]) -> Layout:
    if settings.get("pusch"):
        return layout_in(Pusch(settings["users"], **settings["pusch"]), backend_of(settings))
    grid, pilots, rate = grid_of(settings), _pilots_of(settings), settings.get("code_rate") or None
    order, frame_len = settings["order"], _frame_len_of(settings, len(pilots))
    backend = backend_of(settings) if rate else "auto"
    if not len(pilots):
        return Layout(waveform_of(grid), qam_of(order), pilots, frame_len, rate, backend)
    known = None if settings.get("preamble") else pilots
    pulses = {
        name: settings[name] for name in ("samples_per_symbol", "rolloff") if name in settings
    }
    form = FrameFormat(settings["users"], frame_len, order, known, grid, rate, **pulses)
    return layout_in(form, backend)


def _pilots_of(settings: Mapping[str, Any]) -> np.ndarray:
    if settings.get("preamble"):
        return default_preamble(settings["users"], grid_of(settings)).pilots
    own = settings["own_pilots"].called() if "own_pilots" in settings else None
    return pilots_for(settings["pilots"], settings["users"], own, grid_of(settings))


def _frame_len_of(settings: Mapping[str, Any], num_pilots: int) -> int:
    return settings["frame_len"] or num_pilots + waveform_of(grid_of(settings)).default_data_len


def has_pulses(settings: Mapping[str, Any]) -> bool:
    return settings["samples_per_symbol"] > 1


def with_frame_completed(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With `pilots` and `frame_len` as counts, and with the preamble that pulses may need."""
    done = dict(settings)
    if done["pusch"]:
        form = Pusch(done["users"], **done["pusch"])
        implied = {name: getattr(form, name) for name in ("order", "code_rate", "frame_len")}
        return done | implied | {"pilots": len(form.pilots), "rolloff": DEFAULT_ROLLOFF}
    if isinstance(done["pilots"], OwnPilots):
        if done["preamble"]:
            raise InputError("pilots is a matrix, and preamble is set; leave out one of the two")
        done |= {"own_pilots": done["pilots"], "pilots": len(done["pilots"].called())}
    if not has_pulses(done):
        done |= {name: PULSES[name].default for name in ("rolloff", "user_delays")}
    elif not done["pilots"]:
        done["preamble"] = True
    count = len(_pilots_of(done))
    if done["preamble"] and done["pilots"] not in (0, count):
        raise InputError(
            f"pilots is {done['pilots']}, and the preamble has {count} of its own; leave out "
            "pilots, or preamble"
        )
    return done | {"pilots": count, "frame_len": _frame_len_of(done, count)}


def grid_of(settings: Mapping[str, Any]) -> Ofdm | None:
    """None for a narrowband link, whose settings may lack those of `OFDM`."""
    if pusch := settings.get("pusch"):  # whose grid is the same for any users
        return Pusch(1, **pusch | {"rntis": None}).ofdm
    given = {name: settings[name] for name in GRID_KEYS if settings.get(name) is not None}
    if "fft_len" not in given:
        if given:
            raise InputError(f"{next(iter(given))} is for OFDM; set fft_len too, such as to 128")
        return None
    given.setdefault("cp_len", given["fft_len"] // 8)
    symbols = given.get("pilot_symbols", [1] * len(given.get("pilot_carriers", ())))
    given["pilot_symbols"] = [complex(each) for each in symbols]
    return Ofdm(**given)


def channel_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """For `ChannelSettings`, or for a source block."""
    given = {name: settings.get(each.key or name) for name, each in CHANNEL_SETTINGS.items()}
    return {name: value for name, value in given.items() if value is not None}


def backend_of(settings: Mapping[str, Any]) -> str:
    return settings["options"].get("backend", "auto")


def uplink_of(settings: Mapping[str, Any], channels: ChannelSet | None) -> Uplink:
    channel = ChannelSettings(**channel_arguments(settings))
    rest = channels, backend_of(settings), settings.get("user_delays", 0.0)
    return Uplink(settings["antennas"], layout_of(settings), channel, *rest)


def default_detector(settings: Mapping[str, Any]) -> str:
    if settings["fft_len"] or settings["pusch"] or has_pulses(settings):
        return OFDM_DETECTOR
    return SOFT_DETECTOR if settings["sync"] else DETECTOR.default


def threshold_plan(settings: Mapping[str, Any], uplink: Uplink, redraw: bool) -> ThresholdPlan:
    return ThresholdPlan(
        **picked(settings, "antennas", "users", "quantizer", "variance", "seed", *ADC),
        redraw=redraw,
        error_var=settings["threshold_error_var"],
        occupancy=uplink.layout.waveform.power,
        effective_taps=uplink.effective_taps,
    )


def picked(settings: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Some settings, under the names that blocks and classes give them."""
    return {_ARGUMENTS.get(name, name): settings[name] for name in names}
