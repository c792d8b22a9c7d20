"""The flags of `onebitprq detect`: those of its receiver, and those that describe its file."""

import argparse
import re
from collections.abc import Mapping
from typing import Any

from ..coding.turbo import DEFAULT_TURBO_ROUNDS
from ..detectors.table import OFDM_DETECTOR, SOFT_DETECTOR
from ..experiments.settings import DETECTOR, GRID, LINK, OFDM, REESTIMATE, parse_adc_bits
from ..files.captures.iq_formats import IQ_FORMATS
from ..files.captures.shapes import AXES, LEGEND
from ..files.containers import raw
from ..files.outputs import ENDINGS
from ..files.overrides import FileOverrides
from ..files.sent_symbols import TONE_LEGEND
from ..files.variable_names import ARRAY_NAMES, GRID_NAMES, NUMBER_NAMES, flag_of
from ..formats.pulses import DEFAULT_ROLLOFF
from ..formats.pusch import Pusch, parse_pusch
from ..support import checks, limits, parsing
from ..support.checks import InputError
from ..support.setting import Setting
from . import flags
from .detect_output import OUTPUTS, is_coded

_ARRAYS = {
    "samples": "ADC outputs",
    "thresholds": "thresholds (or `zero`)",
    "csi": "channel",
    "pilots": "pilot symbols or OFDM preamble (or the count of default pilots, or `preamble` for a "
    "frame format's own)",
    "sent": "symbols sent",
}

_TONES = {
    "carriers": "data's FFT bins, such as -26:-1,1:26",
    "pilot_carriers": "pilot tones' bins",
    "pilot_symbols": "values on those, such as 1,1,-1,1",
}


def _literal_or_location(name: str, text: str) -> Any:
    if not re.fullmatch(r"[-+\s.,:;()\[\]]*\d[-+\d\s.,:;()\[\]eij]*", text):
        return parsing.word(name, text)
    values = OFDM[name].parse(name, text)
    return [complex(each) for each in values] if name == "pilot_symbols" else values


_RECEIVER = {
    "out": Setting(parsing.word, None, f"the file to write: {', '.join(ENDINGS)}"),
    "write": Setting(
        lambda k, v: checks.choice(k, v, OUTPUTS), "bits", "what --out holds: bits, symbols or llrs"
    ),
    "sync": Setting(parsing.truth, False, "find the frames and learn the link from the pilots"),
    "pusch": Setting(
        parse_pusch,
        None,
        "the samples are 5G slots, such as num_prbs=12,fft_len=256,mcs=20; it implies --sync",
    ),
    "frame_log": Setting(parsing.word, None, "with --sync, a file for one row on each frame"),
    "detector": DETECTOR._replace(
        default=None, help=f"{DETECTOR.help} (default: {SOFT_DETECTOR}, or {OFDM_DETECTOR} in OFDM)"
    ),
    "estimate": Setting(parsing.truth, False, "use the pilots even though the file has CSI"),
    "reestimate": REESTIMATE,
    "options": LINK["options"],
}
_FORMAT = {
    "code_rate": Setting(parsing.real(0, 1), None, "the rate of the users' transport blocks"),
    "samples_per_symbol": Setting(
        parsing.whole(1), None, "2 to 8 for root-raised-cosine pulses (default: 1)"
    ),
    "rolloff": Setting(
        parsing.real(0, 1), None, f"the pulses' roll-off (default: {DEFAULT_ROLLOFF})"
    ),
}
_SYNC = {
    **_FORMAT,
    "turbo_rounds": Setting(
        parsing.whole(0),
        DEFAULT_TURBO_ROUNDS,
        "the most further passes through detector and decoder",
    ),
    "payloads": Setting(
        parsing.word, None, "a folder for each user's bytes, from the blocks whose CRC passes"
    ),
    "packets": Setting(parsing.word, None, "a folder for the packets of each uplink_transmitter"),
    "max_frequency_offset": Setting(
        parsing.real(0, limits.MAX_FREQUENCY_OFFSET),
        None,
        "the largest offset to search for, in cycles a sample (default: what the pilots allow)",
    ),
}
_NEED_A_CODE = ("turbo_rounds", "payloads", "packets")
_FIXED_BY_PUSCH = (
    *(*_FORMAT, *_TONES, "fft_len", "cp_len"),
    *("order", "frame_len", "num_pilots", "pilots"),
)
_FILE = {
    **{name: GRID[name]._replace(default=None) for name in ("antennas", "users", "order", "snr")},
    "noise_var": Setting(
        parsing.positive, None, "the noise variance N0, in place of --snr (default: estimated)"
    ),
    "csi_error": GRID["csi_error"]._replace(default=None, help="variance of the CSI's error"),
    "channel_power": Setting(
        parsing.positive, None, "mean of |h|², for the estimator (default: 1)"
    ),
    "adc_bits": Setting(
        parse_adc_bits,
        None,
        "1 to 7, or inf: the samples' bits. Samples of full resolution are quantized to these",
    ),
    "adc_step": Setting(
        parsing.positive,
        None,
        "the ADC's step (default when quantizing: the MSE-optimal uniform step of Max, 1960)",
    ),
    "frame_len": LINK["frame_len"]._replace(help="vectors in a frame, pilots included"),
    "num_pilots": Setting(
        parsing.whole(0, limits.MAX_PILOTS),
        None,
        "how many vectors at the start of each frame are pilots",
    ),
    **{
        field: Setting(parsing.word, None, f"the {meaning}: VARIABLE, FILE or FILE:VARIABLE")
        for field, meaning in _ARRAYS.items()
    },
    "fft_len": Setting(parsing.whole(0, limits.MAX_FFT_LEN), None, "OFDM's tones; 0: narrowband"),
    "cp_len": Setting(parsing.whole(0, limits.MAX_FFT_LEN), None, "samples in the cyclic prefix"),
    **{
        field: Setting(
            _literal_or_location, None, f"the {meaning}; or VARIABLE, FILE or FILE:VARIABLE"
        )
        for field, meaning in _TONES.items()
    },
    **{
        f"{field}_axes": Setting(
            parsing.word, None, f"the axes of --{field} in order, as letters of {letters}"
        )
        for field, letters in AXES.items()
    },
    "iq": Setting(
        lambda k, v: checks.choice(k, v, IQ_FORMATS),
        None,
        "how real samples hold I and Q: " + ", ".join(IQ_FORMATS),
    ),
    "raw_type": Setting(
        lambda k, v: checks.choice(k, v, raw.TYPES),
        None,
        "the type of raw files whose ending names none: " + ", ".join(raw.TYPES),
    ),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq detect capture.npz --order 16 --out bits.npy"
    parser.add_argument(
        "files",
        nargs="+",
        metavar="file",
        help="a SigMF recording or a capture (.npz, .mat, .h5, .cf32 and others), "
        "or one for each antenna",
    )
    flags.add_settings(parser, _RECEIVER)
    flags.add_json(parser)
    sync: Any = parser.add_argument_group("only with --sync")
    flags.add_settings(sync, _SYNC)
    group: Any = parser.add_argument_group(
        "only where the file is silent, ambiguous or wrong",
        f"The axes' letters are {LEGEND}. For sent symbols by tone, they are {TONE_LEGEND}.",
    )
    flags.add_settings(group, _FILE)


def receiver_settings(given: argparse.Namespace) -> dict[str, Any]:
    settings = flags.parsed_settings(given, _RECEIVER | _SYNC)
    if settings["pusch"]:
        _check_beside_pusch(given)
        settings["sync"] = True
    if settings["frame_log"] and not settings["sync"]:
        raise InputError("--frame-log lists the frames that --sync finds; give both or neither")
    for name in flags.given_settings(given, _SYNC):
        flag = flag_of(name)
        if not settings["sync"]:
            raise InputError(f"{flag} is for the receiver that finds the frames; give --sync")
        if name in _NEED_A_CODE and not is_coded(settings):
            raise InputError(f"{flag} is for coded frames; give --code-rate")
    if settings["rolloff"] is not None and settings["samples_per_symbol"] in (None, 1):
        raise InputError("--rolloff is for shaped pulses; give --samples-per-symbol")
    return settings


def _check_beside_pusch(given: argparse.Namespace) -> None:
    if given.sync is False:
        raise InputError("--pusch needs the receiver of --sync; leave out --no-sync")
    for name in _FIXED_BY_PUSCH:
        if getattr(given, name) is not None:
            raise InputError(f"--pusch describes the slots; leave out {flag_of(name)}")
    if given.sent is not None:
        raise InputError("with --pusch the blocks' CRCs count the errors; leave out --sent")
    if given.users is None:
        raise InputError("the slots depend on the number of users; give --users")


def format_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `FrameFormat` that were given, and that no file holds."""
    return {name: settings[name] for name in _FORMAT if settings[name] is not None}


def file_overrides(given: argparse.Namespace) -> FileOverrides:
    stated = {k: v for k, v in flags.parsed_settings(given, _FILE).items() if v is not None}
    if "snr" in stated and "noise_var" in stated:
        raise InputError("--snr and --noise-var are both given; keep one")
    if own_preamble := stated.get("pilots") == "preamble":
        if not given.sync:
            raise InputError("--pilots preamble is for frames that must be found; give --sync")
        del stated["pilots"]
    if stated.get("pilots", "").isdecimal():
        count = _FILE["num_pilots"].parse("pilots", stated.pop("pilots"))
        if stated.setdefault("num_pilots", count) != count:
            checks.warn_of_unused({"--num-pilots": f"--pilots says that there are {count}"})
            stated["num_pilots"] = count
    pusch = Pusch(stated["users"], **parse_pusch("pusch", given.pusch)) if given.pusch else None
    if pusch:
        stated |= {"order": pusch.order, "frame_len": pusch.frame_len}
    locations = {x: stated[x] for x in ARRAY_NAMES | GRID_NAMES if isinstance(stated.get(x), str)}
    return FileOverrides(
        num_antennas=stated.get("antennas", 0),
        num_users=stated.get("users", 0),
        scalars={field: stated[field] for field in NUMBER_NAMES if field in stated},
        grid={x: stated[x] for x in GRID_NAMES if x in stated and x not in locations},
        locations=locations,
        axis_orders={field: stated[f"{field}_axes"] for field in AXES if f"{field}_axes" in stated},
        iq_format=stated.get("iq"),
        raw_type=stated.get("raw_type"),
        own_preamble=own_preamble,
        pusch=pusch,
        antenna_files=tuple(given.files) if len(given.files) > 1 else (),
    )


def warn_of_unused(given: argparse.Namespace, estimating: bool) -> None:
    """Of the flags for another way of finding the link than the one taken."""
    csi = ["csi", "csi_axes", "csi_error"]
    if given.sync or given.pusch:
        names = [*csi, "channel_power", "estimate", "reestimate"]
        reasons = dict.fromkeys(names, "--sync learns the link by itself")
    elif estimating:
        reasons = dict.fromkeys(csi, "the channel is estimated from the pilots")
    else:
        reason = "it is for estimating the channel, and the csi is used; give --estimate"
        reasons = {"channel_power": reason}
    if not given.out:
        reasons["write"] = "it says what --out holds, and --out is not given"
    checks.warn_of_unused(
        {flag_of(name): why for name, why in reasons.items() if getattr(given, name) is not None}
    )
