"""Finds the settings of a simulation that the user gave, and that change nothing."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..detectors.table import most_prior, unused_options
from ..support import checks
from ..support.own_part import OwnPart


class UnusedSettings:
    """A setting is unused if it affects none of the points for which it was given."""

    def __init__(self) -> None:
        self._used = set[str]()
        self._reasons: dict[str, str] = {}
        self._options: dict[str, list[str]] = {}  # the detectors for which each was given

    def add(
        self,
        given: Iterable[str],
        settings: Mapping[str, Any],
        detectors: Sequence[str],
        most_frames: float = math.inf,
    ) -> None:
        """One point, for which the user gave the settings named in `given`."""
        reasons = _link_reasons(settings) | _budget_reasons(settings, most_frames)
        reasons |= _code_reasons(settings, detectors)
        for name in given:
            if name in reasons:
                self._reasons.setdefault(name, reasons[name])
            else:
                self._used.add(name)
        for name in settings["options"]:
            self._options.setdefault(name, []).extend(detectors)

    def warn(self) -> None:
        reasons = {k: v for k, v in self._reasons.items() if k not in self._used}
        for name, detectors in self._options.items():
            reasons |= unused_options([name], detectors)
        checks.warn_of_unused(reasons)


def named_in(given: Mapping[str, Any]) -> list[str]:
    """The parsed settings that ask for something, which `auto` and a gap of 0 do not."""
    return [name for name, value in given.items() if _asks_for_something(name, value)]


def _asks_for_something(name: str, value: Any) -> bool:
    values = value if isinstance(value, tuple) else (value,)
    if name in ("idle_len", "user_delays"):
        return any(values)
    return any(each is not None for each in values)


def _link_reasons(settings: Mapping[str, Any]) -> dict[str, str]:
    """Why each setting would change nothing at this point, for those of which that is so."""
    reasons: dict[str, str] = {}
    if settings["quantizer"] == "ztq":
        reasons |= dict.fromkeys(("variance", "redraw"), "the quantizer ztq has zero thresholds")
    elif isinstance(settings["quantizer"], OwnPart):
        reasons["variance"] = "your own thresholds are used as they are"
    elif settings["adc_bits"] == math.inf and settings["variance"] is None:
        reason = "unquantized samples (adc_bits inf) get thresholds only if variance is set"
        reasons |= dict.fromkeys(("quantizer", "redraw"), reason)
    if not settings["pilots"]:
        reasons["estimator"] = "without pilots, the detector is told the channel; set pilots"
    if settings["channel"] is None or isinstance(settings["channel"], OwnPart):
        channel = "not set" if settings["channel"] is None else "a function"
        reason = f"it is for a file of channels, and channel is {channel}"
        reasons |= dict.fromkeys(("channel_var", "channel_axes"), reason)
        reasons |= dict.fromkeys(("channel_scale", "power_control"), reason)
    if not settings["sync"]:
        reasons["max_frequency_offset"] = "it is for sync's search, and sync is off"
    if settings["samples_per_symbol"] == 1:
        reason = "it is for pulses, and samples_per_symbol is 1"
        reasons["rolloff"] = reason
        if not settings["pusch"]:
            reasons["user_delays"] = reason
    if not (settings["fft_len"] or settings["pusch"]) and settings["samples_per_symbol"] == 1:
        reasons["delay_profile"] = "it is for OFDM's taps, and fft_len is not set"
    elif settings["channel"] is not None:
        reasons["delay_profile"] = "the channels that are given have taps of their own"
    elif (settings["taps"] or 1) == 1 and isinstance(settings["delay_profile"], str):
        reasons["delay_profile"] = "the channel has one tap; set taps too"
    if not (settings["sync"] or settings["frequency_offset"]):
        reasons["idle_len"] = "without sync, the detector is told where the frames are"
    return reasons


def _code_reasons(settings: Mapping[str, Any], detectors: Sequence[str]) -> dict[str, str]:
    if not settings["code_rate"]:
        return {"turbo_rounds": "it is for a code, and code_rate is not set"}
    if settings["turbo_rounds"] and not any(map(most_prior, detectors)):
        reason = f"{detectors[0]} takes no priors, and so makes one pass; use near-ml or ep"
        return {"turbo_rounds": reason}
    return {}


def _budget_reasons(settings: Mapping[str, Any], most_frames: float) -> dict[str, str]:
    if "target_errors" not in settings:
        return {}
    if not settings["target_errors"]:
        reason = "it says when errors may stop a point, and none do; set target_errors"
        return dict.fromkeys(("min_frames", "stop"), reason)
    if settings["min_frames"] >= most_frames:
        reason = f"errors stop no point before min_frames, {settings['min_frames']:,}, and by then "
        return {"target_errors": f"{reason}frames or max_bits has ended it; lower min_frames"}
    return {}
