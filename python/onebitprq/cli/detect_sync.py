"""onebitprq detect --sync"""

import argparse
import contextlib
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..checks import InputError, ItemError
from ..files.bare_streams import BareStream, open_bare_stream
from ..files.outputs import row_writer
from ..progress import progress_bar
from ..receiver.streaming import ReceivedFrame, Receiver
from ..receiver.table import OFDM_DETECTOR, SOFT_DETECTOR, warn_of_unused_options
from ..wording import counted
from . import detect_unused, flags, interrupts
from .detect_output import decision_writer, output_path
from .sync_errors import SyncErrors
from .sync_report import SyncReport, log_row


def main(given: argparse.Namespace, settings: Mapping[str, Any], stated: Mapping[str, Any]) -> int:
    """`stated` holds the flags that describe the file."""
    stream = open_bare_stream(given.file, stated)
    if settings["detector"] not in (None, used := OFDM_DETECTOR if stream.ofdm else SOFT_DETECTOR):
        raise InputError(f"--sync always uses {used}; leave out --detector")
    receiver = Receiver(
        stream.num_antennas,
        stream.pilots,
        stream.frame_len,
        stream.order,
        stream.thresholds,
        stream.noise_var,
        options=settings["options"],
        ofdm=stream.ofdm,
        may_be_ofdm=given.fft_len is None,
        **stream.resolution.settings,
    )
    warn_of_unused_options(settings["options"], used)
    detect_unused.warn_with_sync(given)
    qam, users = receiver.qam, receiver.num_users
    report = SyncReport(stream.num_antennas, users)
    errors = None if stream.sent is None else SyncErrors(stream, qam)
    shape = stream.num_items // stream.frame_len * receiver.data_vectors, users
    status, began = 0, time.perf_counter()
    try:
        with (
            decision_writer(given, settings, qam, shape, stream.paths) as write,
            _frame_log(given, settings, stream) as log,
            progress_bar("sync", stream.num_items, "samples") as show,
        ):
            for frame in _frames(receiver, stream, show):
                start = stream.place_of(frame.start).row
                write(frame)
                log(log_row(start, frame))
                report.add(start, frame)
                if errors:
                    errors.add(frame)
    except KeyboardInterrupt:
        status = interrupts.STATUS
    skipped = 0 if status else stream.num_items - stream.num_given
    if skipped:
        warnings.warn(f"skipped {counted(skipped, 'row')} of NaN", stacklevel=1)
    if errors:
        errors.warn_of_misfits(complete=not status)

    vectors = report.frames * receiver.data_vectors
    bits = vectors * users * qam.bits_per_symbol
    if given.json:
        figures = {"bit_errors": None, "ber": None, "bits": bits, "vectors": vectors}
        figures |= stream.resolution.settings
        speed = vectors / (time.perf_counter() - began)
        rest = {"skipped_rows": skipped, "vectors_per_second": speed, "complete": not status}
        flags.print_json(figures | (errors.figures() if errors else {}) | report.figures() | rest)
        return status
    system = f"{stream.num_antennas}×{users} {qam.order}-QAM" + " OFDM" * bool(stream.ofdm)
    system += flags.adc_words(stream.resolution.bits, stream.resolution.step)
    print(
        f"{system}, sync: {counted(report.frames, 'frame')}, {counted(vectors, 'vector')}, "
        f"{counted(bits, 'bit')}"
    )
    for line in report.lines():
        print(line)
    if errors and errors.count().bits:
        print(errors.count())
    sys.stdout.flush()
    if bits and not (errors or settings["out"]):
        print("give --out FILE to save them", file=sys.stderr)
    return status


def _frames(
    receiver: Receiver, stream: BareStream, show: Callable[[int], None]
) -> Iterator[ReceivedFrame]:
    for samples in stream.chunks():
        try:
            found = receiver.push(samples, prompt=False)
        except ItemError as error:
            item = stream.place_of(stream.num_given - len(samples) + error.row).row
            raise InputError(f"item {item}: {error.cause}") from None
        yield from found
        show(stream.num_given)
    yield from receiver.finish()


def _frame_log(
    given: argparse.Namespace, settings: Mapping[str, Any], stream: BareStream
) -> contextlib.AbstractContextManager[Callable[[np.ndarray], None]]:
    if not (name := settings["frame_log"]):
        return contextlib.nullcontext(lambda rows: None)
    path = output_path("--frame-log", name, given, stream.paths)
    if os.path.realpath(path) == os.path.realpath(os.path.expanduser(settings["out"] or "")):
        raise InputError(f"--frame-log and --out are both {path}; give each a file of its own")
    empty = np.empty((0, 3 + 2 * stream.pilots.shape[1]))
    return row_writer(path, "frames", empty, stream.num_items // stream.frame_len)
