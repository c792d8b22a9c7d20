"""onebitprq detect"""

import argparse
import math
import re
import sys
import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks, limits
from ..analysis.errors import ErrorCounter, wrong_bits
from ..checks import InputError, ItemError
from ..estimators.channel import ChannelEstimator
from ..estimators.prefixes import PrefixWatch
from ..experiments import parsing
from ..experiments.settings import DETECTOR, GRID, LINK, OFDM, REESTIMATE, Setting
from ..files.captures.comparator_outputs import IQ_FORMS
from ..files.captures.layout import AXES, LEGEND
from ..files.outputs import ENDINGS
from ..files.stored_streams import StoredStream, open_stream
from ..link.pilots import warn_of_alike_pilots
from ..progress import progress_bar
from ..receiver.detector import Detector
from ..receiver.table import OFDM_DETECTOR, SOFT_DETECTOR, check_soft, warn_of_unused_options
from ..receiver.tagged_stream import Decided, TaggedStreamDetector
from ..streams.pieces import Survey, in_whole_symbols, pieces_of
from ..wording import counted
from . import detect_sync, detect_unused, flags, interrupts, sync_advice
from .detect_output import OUTPUTS, decision_writer

_ARRAYS = {
    "samples": "ADC outputs",
    "thresholds": "thresholds (or `zero`)",
    "csi": "channel",
    "pilots": "pilot symbols or OFDM preamble (or the count of default pilots)",
    "sent": "symbols sent",
}

_TONES = {
    "carriers": "data's FFT bins, such as -26:-1,1:26",
    "pilot_carriers": "pilot tones' bins",
    "pilot_symbols": "values on those, such as 1,1,-1,1",
}


def _typed_or_named(name: str, text: str) -> Any:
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
    "frame_log": Setting(parsing.word, None, "with --sync, a file for one row on each frame"),
    "detector": DETECTOR._replace(
        default=None, help=f"{DETECTOR.help} (default: {SOFT_DETECTOR}, or {OFDM_DETECTOR} in OFDM)"
    ),
    "estimate": Setting(parsing.truth, False, "use the pilots even though the file has CSI"),
    "reestimate": REESTIMATE,
    "options": LINK["options"],
}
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
        parsing.adc_bits,
        None,
        "1 to 7, or inf: the samples' bits. Samples of full resolution are quantized to these",
    ),
    "adc_step": Setting(parsing.positive, None, "the ADC's step (default when quantizing: Max's)"),
    "frame_len": LINK["frame_len"]._replace(help="vectors in a frame, pilots included"),
    "num_pilots": Setting(
        parsing.whole(0, limits.MAX_PILOTS),
        None,
        "how many vectors at the start of each frame are pilots",
    ),
    **{
        part: Setting(parsing.word, None, f"the {meaning}: VARIABLE, FILE or FILE:VARIABLE")
        for part, meaning in _ARRAYS.items()
    },
    "fft_len": Setting(parsing.whole(0, limits.MAX_FFT_LEN), None, "OFDM's tones; 0: narrowband"),
    "cp_len": Setting(parsing.whole(0, limits.MAX_FFT_LEN), None, "samples in the cyclic prefix"),
    **{
        part: Setting(_typed_or_named, None, f"the {meaning}; or VARIABLE, FILE or FILE:VARIABLE")
        for part, meaning in _TONES.items()
    },
    **{
        f"{part}_axes": Setting(
            parsing.word, None, f"the axes of --{part} in order, as letters of {letters}"
        )
        for part, letters in AXES.items()
    },
    "iq": Setting(
        lambda k, v: checks.choice(k, v, IQ_FORMS),
        None,
        "how real samples hold I and Q: " + ", ".join(IQ_FORMS),
    ),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq detect capture.npz --order 16 --out bits.npy"
    parser.add_argument(
        "file", help="a SigMF recording, or a capture (.npz, .mat, .h5, .cf32 and others)"
    )
    flags.add_settings(parser, _RECEIVER)
    flags.add_json(parser)
    group: Any = parser.add_argument_group(
        "only where the file is silent, ambiguous or wrong", f"The axes' letters are {LEGEND}."
    )
    flags.add_settings(group, _FILE)


def main(given: argparse.Namespace) -> int:
    settings, stated = flags.parsed_settings(given, _RECEIVER), _file_flags(given)
    if settings["sync"]:
        return detect_sync.main(given, settings, stated)
    if settings["frame_log"]:
        raise InputError("--frame-log lists the frames that --sync finds; give both or neither")
    stream = open_stream(given.file, stated)
    settings["detector"] = settings["detector"] or (OFDM_DETECTOR if stream.ofdm else SOFT_DETECTOR)
    offline = _detector(stream, settings)
    warn_of_unused_options(settings["options"], offline.detector.name)
    detect_unused.warn(given, estimating=offline.estimator is not None)
    backend = offline.detector.options.backend
    if offline.estimator and (text := sync_advice.advice(given.file, stated, stream, backend)):
        warnings.warn(text, stacklevel=1)
    qam = offline.detector.qam
    counter, vectors, status = ErrorCounter(stream.num_users, qam.bits_per_symbol), 0, 0
    shape, began = (stream.num_items, stream.num_users), time.perf_counter()
    prefixes, survey = PrefixWatch(not stream.ofdm and given.fft_len is None), Survey()
    try:
        with (
            decision_writer(given, settings, qam, shape, stream.paths) as write,
            progress_bar(settings["detector"], stream.num_items, "vectors") as show,
        ):
            pieces = survey.of(pieces_of(stream.portions, stream.overrides, stream.first_tags))
            if stream.ofdm:
                pieces = in_whole_symbols(pieces, stream.ofdm)
            if not stream.tag("noise_var"):
                pieces = offline.with_noise(pieces)
            for decided in offline.decide(pieces):
                _count(counter, decided, offline.detector)
                write(decided.detection)
                prefixes.add(decided.detection.symbols)
                vectors += len(decided.detection.symbols)
                show(decided.items_done)
    except KeyboardInterrupt:
        status = interrupts.STATUS
    if text := prefixes.complaint():
        warnings.warn(text, stacklevel=1)
    if stream.skipped_rows:
        warnings.warn(f"skipped {counted(stream.skipped_rows, 'row')} of NaN", stacklevel=1)

    noise = offline.noise
    count = counter.count(survey.fixed_channel)
    bits = vectors * stream.num_users * qam.bits_per_symbol
    if given.json:
        figures = count.as_dict() if count.bits else {"bit_errors": None, "ber": None}
        skipped = stream.skipped_rows + survey.skipped
        figures |= {"bits": bits, "vectors": vectors, "skipped_rows": skipped}
        if noise:
            figures |= {"estimated_noise_var": noise.noise_var, "noise_var_bound": noise.bound}
            figures |= {"noise_var_error_db": noise.error_db if noise.error_db < math.inf else None}
        figures |= stream.resolution.settings
        speed = vectors / (time.perf_counter() - began)
        flags.print_json(figures | {"vectors_per_second": speed, "complete": not status})
    else:
        system = f"{stream.num_antennas}×{stream.num_users} {qam.order}-QAM"
        system += " OFDM" * bool(stream.ofdm)
        system += flags.adc_words(stream.resolution.bits, stream.resolution.step)
        print(
            f"{system}, {settings['detector']}: {counted(vectors, 'vector')}, "
            f"{counted(bits, 'bit')}",
            flush=True,
        )
        if noise:
            found = "guessed" if noise.bound else "estimated"
            print(f"N0 is not given; {found} {noise.noise_var:.3g}", flush=True)
        if count.bits:
            print(count, flush=True)
        elif not settings["out"]:
            print("give --out FILE to save them", file=sys.stderr)
    return status


def _file_flags(given: argparse.Namespace) -> dict[str, Any]:
    found = {k: v for k, v in flags.parsed_settings(given, _FILE).items() if v is not None}
    if "snr" in found and "noise_var" in found:
        raise InputError("--snr and --noise-var are both given; keep one")
    if found.get("pilots", "").isdecimal():
        count = _FILE["num_pilots"].parse("pilots", found.pop("pilots"))
        if found.setdefault("num_pilots", count) != count:
            checks.warn_of_unused({"--num-pilots": f"--pilots says that there are {count}"})
            found["num_pilots"] = count
    return found


def _detector(stream: StoredStream, settings: Mapping[str, Any]) -> TaggedStreamDetector:
    soft, system = settings["write"] == "llrs", (stream.num_antennas, stream.num_users)
    if soft:
        check_soft(settings["detector"])
    estimating = settings["estimate"] or settings["reestimate"] or stream.tag("csi") is None
    if estimating and not stream.tag("num_pilots"):
        raise InputError(
            "the file has no pilots to estimate from; give --pilots, or use its CSI (--csi)"
        )
    detector = Detector.named(
        settings["detector"], *system, stream.tag("order"), settings["options"], stream.ofdm
    )
    detector.check_adc_bits(stream.resolution.bits)
    if 1 < stream.resolution.bits < math.inf and not stream.resolution.step:
        raise InputError("the file does not say the ADC's step; give --adc-step, or use --sync")
    pilots = stream.tag("pilots")
    if estimating and pilots is not None and not np.size(pilots) % stream.num_users:
        warn_of_alike_pilots(np.nan_to_num(np.reshape(pilots, (-1, stream.num_users))))
    power = stream.numbers.get("channel_power", 1.0)
    estimator = (
        ChannelEstimator(power, detector.options.backend, stream.ofdm) if estimating else None
    )
    return TaggedStreamDetector(detector, soft, estimator, settings["reestimate"])


def _count(counter: ErrorCounter, decided: Decided, detector: Detector) -> None:
    if decided.sent is None:
        return
    try:
        checks.finite("sent", decided.sent)
        detector.qam.check_points("sent", decided.sent)
    except ItemError as error:
        item = decided.items_done - len(decided.sent) + error.row
        if detector.ofdm:  # the symbol's first
            later = (len(decided.sent) - 1 - error.row) // len(detector.ofdm.carriers)
            item = decided.items_done - (later + 1) * detector.ofdm.symbol_len
        raise InputError(f"item {item}: {error.cause}") from None
    wrong = wrong_bits(detector.qam, decided.detection.symbols, decided.sent.astype(complex))
    counter.add(wrong, [(decided.frame, len(wrong))])
