"""The one table of a simulation's settings. Its names are the flags and the scenario keys."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..coding.transport_block import checked_rate
from ..coding.turbo import DEFAULT_TURBO_ROUNDS, checked_rounds
from ..detectors.own import OwnDetector
from ..detectors.steps.options import OPTION_NAMES, Options
from ..detectors.table import (
    FIRST_STAGES,
    OFDM_DETECTOR,
    SECOND_STAGES,
    WHOLE_DETECTORS,
    detector_name,
)
from ..formats.ofdm import DEFAULT_OFDM_SYMBOLS
from ..formats.pulses import DEFAULT_ROLLOFF, MOST_USER_DELAY, checked_rolloff
from ..formats.pusch import parse_pusch
from ..formats.waveform import DEFAULT_FRAME_LEN
from ..link.adc import checked_bits
from ..link.fading import OwnChannel
from ..link.qam import ORDERS, qam_of
from ..link.thresholds import QUANTIZER_NAMES, OwnQuantizer
from ..receivers.pilot_aided import DEFAULT_REESTIMATIONS, ESTIMATOR, OwnEstimator
from ..simulator.settings import CHANNEL_SETTINGS
from ..support import checks, limits, parsing
from ..support.checks import InputError
from ..support.own_part import OwnPart
from ..support.setting import Setting

ADC = ("adc_bits", "adc_step")
# By flag and scenario key, where the name in Python is an alias.
_CHANNEL = {
    setting.key or name: setting._replace(aliases=(name,) if setting.key else ())
    for name, setting in CHANNEL_SETTINGS.items()
}
_MULTIPATH = ("taps", "delay_profile")  # results hold None where these are not given
_UNQUANTIZED = ("inf", ".inf", "infinity", "∞", "unquantized")


class OwnPilots(OwnPart):
    role = "pilot matrix"

    @classmethod
    def takes_array(cls, array: np.ndarray) -> bool:
        return array.ndim == 2  # a flat one lists counts


# The settings that take a part of the user's own.
OWN_PARTS: dict[str, type[OwnPart]] = {
    "quantizer": OwnQuantizer,
    "channel": OwnChannel,
    "estimator": OwnEstimator,
    "detector": OwnDetector,
    "pilots": OwnPilots,
}


def _or_own(parse: parsing.Parser) -> parsing.Parser:
    """It runs the file of a FILE.py:NAME, so a scenario's text must not reach it."""
    return lambda name, value: OWN_PARTS[name].given(value) or parse(name, value)


def _estimator(name: str, value: Any) -> str:
    return ESTIMATOR if parsing.is_unset(value) else checks.choice(name, value, [ESTIMATOR])


def _order(name: str, value: Any) -> int:
    if isinstance(value, str):
        digits = re.sub(r"[\s_-]*qam[\s_-]*", "", parsing.text_of(value).replace("qpsk", "4"))
        value = next((each for each in ORDERS if digits in (f"{each}", f"{each}.0")), value)
    return qam_of(value).order


def parse_adc_bits(name: str, value: Any) -> float:
    if isinstance(value, str) and parsing.text_of(value) in _UNQUANTIZED:
        return math.inf
    try:
        return checked_bits(parsing.number(name, value), name)
    except InputError:
        raise InputError(
            f"{name} is {value!r}; use 1 to {limits.MAX_ADC_BITS}, or inf for unquantized samples"
        ) from None


def _variance(name: str, value: Any) -> float | None:
    if parsing.is_unset(value) or str(value).strip().lower() in ("auto", "rule"):
        return None
    return parsing.real(0, limits.MAX_VARIANCE)(name, value)


def _step(name: str, value: Any) -> float | None:
    if parsing.is_unset(value) or str(value).strip().lower() == "auto":
        return None
    return parsing.positive(name, value)


def _options(name: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{name} is {given!r}; give names with values: {', '.join(OPTION_NAMES)}")
    parsed = {key_of(key): _option(key_of(key), value) for key, value in given.items()}
    checked = Options.checked(parsed)
    return {key: getattr(checked, key) for key in sorted(parsed) if parsed[key] is not None}


def _option(name: str, value: Any) -> Any:
    if parsing.is_unset(value):
        return None
    if name == "step_sizes":
        steps = value.strip("[] ").split(",") if isinstance(value, str) else value
        return [parsing.number(name, step) for step in checks.sequence(name, steps)]
    return parsing.number(name, value) if name in OPTION_NAMES and name != "backend" else value


def _reestimations(name: str, value: Any) -> int:
    if isinstance(value, bool) or (isinstance(value, str) and value.strip().isalpha()):
        return DEFAULT_REESTIMATIONS if parsing.truth(name, value) else 0
    return parsing.whole(0, limits.MAX_ITERATIONS)(name, value)


def _code_rate(name: str, value: Any) -> float | None:
    if parsing.is_unset(value):
        return None
    if isinstance(value, str) and (ratio := re.fullmatch(r"\s*(\d+)/(0*[1-9]\d*)\s*", value)):
        value = int(ratio[1]) / int(ratio[2])
    return checked_rate(parsing.number(name, value))


def _turbo_rounds(name: str, value: Any) -> int | None:
    return None if parsing.is_unset(value) else checked_rounds(parsing.number(name, value))


def key_of(spelling: Any) -> str:
    return re.sub(r"[\s-]+", "_", parsing.text_of(str(spelling)))


# A sweep takes several values of each of these.
GRID = {
    "antennas": Setting(
        parsing.whole(1, limits.MAX_ANTENNAS),
        128,
        "the number of receive antennas, N",
        ("num_antennas",),
    ),
    "users": Setting(
        parsing.whole(1, limits.MAX_USERS), 4, "the number of users, K", ("num_users",)
    ),
    "order": Setting(
        _order,
        16,
        "the size of the QAM, M: 4 (qpsk), 16, 64, 256, 1024 or 4096",
        ("modulation",),
    ),
    "pilots": Setting(
        _or_own(parsing.whole(0, limits.MAX_PILOTS)),
        0,
        "pilots in each frame, from which the channel is estimated; 0: the receiver is told it; "
        "or your own matrix, as FILE.py:NAME",
        ("num_pilots",),
    ),
    "estimator": Setting(
        _or_own(_estimator),
        ESTIMATOR,
        f"what estimates the channel from them: {ESTIMATOR}, or your own, as FILE.py:NAME",
    ),
    "csi_error": _CHANNEL["csi_error"],
    "adc_bits": Setting(parse_adc_bits, 1, "bits of each ADC: 1 to 7, or inf for unquantized"),
    "adc_step": Setting(
        _step, None, "step of an ADC of 2 to 7 bits; auto, the default, is Max's for the power"
    ),
    "quantizer": Setting(
        _or_own(lambda name, value: checks.choice(name, value, QUANTIZER_NAMES)),
        "prq",
        "prq for pseudo-random thresholds, uniform for evenly spaced ones, ztq for zeros, or your "
        "own, as FILE.py:NAME",
    ),
    "variance": Setting(
        _variance,
        None,
        "variance of PRQ's thresholds; auto, the default, is the paper's rule, less with multipath",
        ("threshold_variance",),
    ),
    "threshold_error_var": Setting(
        parsing.real(0, limits.MAX_VARIANCE),
        0.0,
        "variance of each antenna's fixed threshold error, which no receiver is told",
    ),
    **{key: each for key, each in _CHANNEL.items() if each.swept and key != "snr"},
    "snr": _CHANNEL["snr"],  # last, so that it varies fastest
}
DETECTOR = Setting(
    lambda name, value: detector_name(value),
    "bnd+ncd",
    f"one of {', '.join(FIRST_STAGES)}, alone or with +{' or +'.join(SECOND_STAGES)}; "
    f"or {', '.join(WHOLE_DETECTORS)}; or your own, as FILE.py:NAME",
    ("detectors",),
)
REESTIMATE = Setting(
    _reestimations,
    0,
    "times to estimate the channel again with the decided data; "
    f"given without a number, {DEFAULT_REESTIMATIONS}",
)
# A sweep takes several values of these too.
CODE = {
    "code_rate": Setting(
        _code_rate,
        None,
        "rate of 5G's LDPC code, such as 0.5 or 5/6; each user then sends one block a frame",
    ),
    "turbo_rounds": Setting(
        _turbo_rounds,
        None,
        "most further passes through detector and decoder; 0 is one pass "
        f"(default: {DEFAULT_TURBO_ROUNDS})",
    ),
}
GMI = Setting(
    parsing.truth, False, "measure the GMI of the detector's LLRs, in bits a symbol for one user"
)
LINK = {
    "frame_len": Setting(
        parsing.whole(1, limits.MAX_FRAME_LEN),
        None,
        f"vectors in a frame, pilots included (default: {DEFAULT_FRAME_LEN} after the pilots, "
        f"or {DEFAULT_OFDM_SYMBOLS} OFDM symbols)",
    ),
    **{key: each for key, each in _CHANNEL.items() if not (each.swept or key in _MULTIPATH)},
    "channel": _CHANNEL["channel"]._replace(
        parse=_or_own(_CHANNEL["channel"].parse),
        help=f"{_CHANNEL['channel'].help}; or your own function, as FILE.py:NAME",
    ),
    "sync": Setting(
        parsing.truth,
        False,
        "use the receiver that finds frames and learns the link, told only the pilots, frame_len, "
        "order and nominal thresholds",
    ),
    "preamble": Setting(
        parsing.truth,
        False,
        "send the frame format's own preamble as pilots, which sync finds at large offsets",
    ),
    "pusch": Setting(
        parse_pusch,
        None,
        "send 5G slots, such as num_prbs=12,fft_len=256,mcs=20; it turns sync on",
    ),
    "max_frequency_offset": Setting(
        parsing.real(0, limits.MAX_FREQUENCY_OFFSET),
        None,
        "the largest offset that sync searches for, in cycles a sample",
    ),
    "options": Setting(
        _options,
        {},
        f"a detector's option, such as list_size=8; the names are {', '.join(OPTION_NAMES)}",
    ),
}
# With pulses, frame_len and pilots count symbols, and N0 is the noise of one sample.
PULSES = {
    "samples_per_symbol": Setting(
        parsing.whole(1, limits.MAX_SAMPLES_PER_SYMBOL),
        1,
        "2 to 8 sends root-raised-cosine pulses, and turns sync on",
    ),
    "rolloff": Setting(
        lambda name, value: float(checked_rolloff(parsing.number(name, value))),
        DEFAULT_ROLLOFF,
        "roll-off of those pulses, from 0.1 to 1",
    ),
    "user_delays": Setting(
        parsing.by_user,
        0.0,
        f"delays of those pulses in symbols, up to {MOST_USER_DELAY} apart: one for each user, or "
        "one bound on random ones; with pusch they are samples, up to half a prefix",
    ),
}
# With fft_len unset the link is narrowband. With it, frame_len and pilots count samples in time.
OFDM = {
    "fft_len": Setting(
        parsing.whole(2, limits.MAX_FFT_LEN),
        None,
        f"tones of an OFDM symbol; it turns OFDM on, with {OFDM_DETECTOR} as default detector",
    ),
    "cp_len": Setting(
        parsing.whole(0, limits.MAX_FFT_LEN),
        None,
        "samples in the cyclic prefix (default: an eighth of fft_len)",
    ),
    "carriers": Setting(
        parsing.bins, None, "FFT bins with data, such as -50:49 (default: all without a pilot)"
    ),
    "pilot_carriers": Setting(parsing.bins, None, "FFT bins with pilots, such as -21 -7 7 21"),
    "pilot_symbols": Setting(
        parsing.symbols, None, "what every user sends on those, such as 1 1 1 -1 (default: ones)"
    ),
    **{key: _CHANNEL[key]._replace(default=None) for key in _MULTIPATH},
}
