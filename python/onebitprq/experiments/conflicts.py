"""Refuses the settings of a simulation that contradict each other."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..detectors.own import OwnDetector
from ..detectors.table import check_soft
from ..receivers.pilot_aided import OwnEstimator
from ..streams.keys import GRID_KEYS
from ..support.checks import InputError
from .assembly import default_detector, has_pulses

_FIXED_BY_PUSCH = (
    *("order", "code_rate", "pilots", "preamble", "frame_len", "idle_len", "samples_per_symbol"),
    *GRID_KEYS,
)


def check_pusch(given: Collection[str]) -> None:
    """`given` names the settings that the user gave beside `pusch`."""
    for name in _FIXED_BY_PUSCH:
        if name in given:
            raise InputError(f"pusch describes the slots; leave out {name}")


def implied_sync(given: bool | None, samples_per_symbol: int, pusch: bool) -> bool:
    """Only the self-calibrating receiver takes pulses and 5G's slots."""
    if given is False and pusch:
        raise InputError(
            "sync is off, but only sync's receiver takes pusch; leave out one of the two"
        )
    if given is False and samples_per_symbol > 1:
        raise InputError(
            f"samples_per_symbol is {samples_per_symbol} and sync is off, but only sync's "
            "receiver takes pulses; leave out one of the two"
        )
    return given or pusch or samples_per_symbol > 1


def check_csi_source(settings: Mapping[str, Any]) -> None:
    if settings["pilots"] and settings["csi_error"]:
        raise InputError(
            f"csi_error is {settings['csi_error']}, but with pilots the receiver uses its own "
            "estimate; set one of the two to 0"
        )


def check_adc_step(bits: Sequence[float], steps: Sequence[float | None]) -> None:
    """Refuses a step unless some ADC has 2 to 7 bits."""
    if any(steps) and all(each in (1, math.inf) for each in bits):
        raise InputError(f"adc_step is for 2 to 7 bits, and adc_bits is {bits[0]}; set adc_bits")


def check_sync(settings: Mapping[str, Any], detectors: Sequence[str]) -> None:
    if not settings["pilots"]:
        raise InputError(
            "sync finds frames by their pilots, and pilots is 0; set it, such as to 32, or "
            "set preamble"
        )
    for name in detectors:
        check_sync_detector(name, default_detector(settings), has_pulses(settings))
    if isinstance(settings["estimator"], OwnEstimator):
        raise InputError("sync's receiver estimates the link itself; leave out estimator, or sync")
    if others := [name for name in settings["options"] if name not in ("backend", "num_threads")]:
        raise InputError(f"sync's receiver has no option {others[0]}; leave out that, or sync")
    if settings.get("reestimate"):
        raise InputError("sync's receiver estimates again by itself; leave out reestimate, or sync")


def check_sync_detector(name: str, built_in: str, pulses: bool) -> None:
    if isinstance(name, OwnDetector) and not pulses:
        check_soft(name)
    elif name != built_in:
        yours = "" if pulses else ", or with a soft detector of your own"
        raise InputError(
            f"detector is {name}, but sync's receiver always decides with {built_in}{yours}; "
            "leave out detector, or sync"
        )
