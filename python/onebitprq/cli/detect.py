"""onebitprq detect: picks a receiver, pushes a file through it, then scores and writes frames."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..detectors.detector import Detector
from ..detectors.table import OFDM_DETECTOR, SOFT_DETECTOR, check_soft, warn_of_unused_options
from ..diagnostics import once_each, warn
from ..estimators.channel import ChannelEstimator
from ..experiments.conflicts import check_sync_detector
from ..files.opening import open_source
from ..files.source import Source
from ..formats.frame_format import layout_in
from ..formats.pilots import warn_of_alike_pilots
from ..formats.pulses import PulseLayout
from ..packets.receiver import without_silence
from ..receivers.interface import ReceivedFrame, Receiver
from ..receivers.known_link import KnownLinkReceiver
from ..receivers.pilot_aided import PilotAidedReceiver, PilotStage
from ..receivers.self_calibrating.receiver import SelfCalibratingReceiver
from ..receivers.unknown_noise import with_estimated_noise
from ..streams.chunks import Chunk
from ..support.checks import InputError, ItemError
from ..support.progress import progress_bar
from . import detect_flags, flags, interrupts
from .detect_output import frame_writer
from .detect_report import AlignedSummary, RunSummary
from .sync_advice import warn_if_sync_is_needed
from .sync_report import SyncSummary

add_flags = detect_flags.add_flags

_Settings = Mapping[str, Any]
_Chain = tuple[Iterator[Chunk], Receiver, RunSummary]


def main(given: argparse.Namespace) -> int:
    settings = detect_flags.receiver_settings(given)
    source = open_source(given.files[0], detect_flags.file_overrides(given), not settings["sync"])
    chain = _aligned_chain if source.aligned else _sync_chain
    chunks, receiver, summary = chain(source, settings, given)
    status, complete = 0, False
    try:
        with (
            frame_writer(source, settings, summary.most_vectors) as write,
            progress_bar(summary.name, source.num_rows, summary.progress_unit) as show,
        ):
            for frame in _frames(source, chunks, receiver, show):
                summary.add(frame)
                write(frame, summary.new_packets)
            complete = True
    except KeyboardInterrupt:
        status = interrupts.STATUS
    summary.finish(complete)
    if given.json:
        flags.print_json(summary.figures())
    else:
        print(*summary.lines(), sep="\n", flush=True)
        if not (summary.has_scores or settings["out"]):
            print("give --out FILE to save them", file=sys.stderr)
    return status


def _frames(
    source: Source, chunks: Iterator[Chunk], receiver: Receiver, show: Callable[[int], None]
) -> Iterator[ReceivedFrame]:
    for chunk in chunks:
        try:
            frames = receiver.push(chunk, prompt=False)
        except ItemError as error:
            item = chunk.first_item + error.row
            place = f"item {item}" if source.aligned else f"row {source.row_of(item)}"
            raise InputError(f"{place}: {error.cause}") from None
        yield from frames
        show(chunk.first_item + len(chunk.samples))
    yield from receiver.finish()


def _sync_chain(source: Source, settings: _Settings, given: argparse.Namespace) -> _Chain:
    stated_format = detect_flags.format_settings(settings)
    if stated_format or source.overrides.format_has_pilots:
        backend = settings["options"].get("backend", "auto")
        layout = layout_in(source.frame_format(**stated_format), backend)
    else:
        layout = source.layout()
    pulses = isinstance(layout, PulseLayout)
    built_in = OFDM_DETECTOR if pulses or layout.waveform.grid else SOFT_DETECTOR
    name = settings["detector"] or built_in
    check_sync_detector(name, built_in, pulses)
    receiver = SelfCalibratingReceiver(
        source.num_antennas,
        layout,
        source.tag("thresholds"),
        source.tag("noise_var"),
        settings["options"],
        report=without_silence(once_each()) if settings["packets"] else None,
        max_frequency_offset=settings["max_frequency_offset"],
        may_be_ofdm=source.may_be_ofdm and not stated_format,
        turbo_rounds=settings["turbo_rounds"],
        detector=name,
        **source.resolution.settings,
    )
    warn_of_unused_options(settings["options"], built_in)  # which tracks, whoever decides
    detect_flags.warn_of_unused(given, estimating=True)
    return source.chunks(), receiver, SyncSummary(source, layout, bool(settings["packets"]))


def _aligned_chain(source: Source, settings: _Settings, given: argparse.Namespace) -> _Chain:
    """The known-link receiver, or the pilot-aided one if the channel must be estimated."""
    name = settings["detector"] or (OFDM_DETECTOR if source.ofdm else SOFT_DETECTOR)
    if soft := settings["write"] == "llrs":
        check_soft(name)
    estimating = settings["estimate"] or settings["reestimate"] or source.tag("csi") is None
    if estimating and not source.tag("num_pilots"):
        raise InputError(
            "the file has no pilots to estimate from; give --pilots, or use its CSI (--csi)"
        )
    system = source.num_antennas, source.num_users, source.order
    detector = Detector.named(name, *system, settings["options"], source.waveform)
    detector.check_adc_bits(source.resolution.bits)
    if 1 < source.resolution.bits < math.inf and not source.resolution.step:
        raise InputError("the file does not say the ADC's step; give --adc-step, or use --sync")
    estimator = _estimator(source, detector.options.backend) if estimating else None
    warn_of_unused_options(settings["options"], detector.name)
    detect_flags.warn_of_unused(given, estimating)
    summary = AlignedSummary(source, name)

    def chunks() -> Iterator[Chunk]:
        found = source.chunks()
        if not source.tag("noise_var"):
            summary.noise, found = with_estimated_noise(found, detector, estimator)
        yield from found

    if not estimator:
        return chunks(), KnownLinkReceiver(detector, soft, warn), summary
    warn_if_sync_is_needed(source, detector.options.backend)
    stage = PilotStage(estimator, source.num_users, report=warn)
    receiver = PilotAidedReceiver(detector, stage, settings["reestimate"], soft, warn)
    return chunks(), receiver, summary


def _estimator(source: Source, backend: str) -> ChannelEstimator:
    if (pilots := source.pilots()) is not None:
        warn_of_alike_pilots(np.nan_to_num(pilots))
    return ChannelEstimator(source.scalars.get("channel_power", 1.0), backend, source.waveform)
