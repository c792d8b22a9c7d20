"""The files that `onebitprq detect` writes."""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..diagnostics.trust import Cause
from ..files.outputs import byte_writer, row_writer
from ..files.source import Source
from ..link.qam import qam_of
from ..packets.reassembly import Packet
from ..receivers.interface import ReceivedFrame
from ..receivers.self_calibrating.receiver import AcquiredFrame
from ..support.checks import InputError
from . import interrupts

OUTPUTS = {"bits": np.uint8, "symbols": np.complex64, "llrs": np.float32}
_LOG_FRAME_COLUMNS = 4  # start, trusted, stuck and reason; `_log_row` has the order
# A frame log's `reason` is the sum of these, so they may never change.
REASON_BITS = {
    Cause.NOISY: 1,
    Cause.SCATTERED: 2,
    Cause.SILENT: 4,
    Cause.PHASE_STEP: 8,
    Cause.LOST_SAMPLES: 16,
    Cause.CUT_SHORT: 32,
    Cause.NO_LINK: 64,
}


def is_coded(settings: Mapping[str, Any]) -> bool:
    return settings["code_rate"] is not None or settings["pusch"] is not None


@contextlib.contextmanager
def frame_writer(
    source: Source, settings: Mapping[str, Any], most_vectors: int
) -> Iterator[Callable[[ReceivedFrame, Sequence[Packet]], None]]:
    """Writes a frame and its packets to whichever outputs are given."""
    out, log, kind = settings["out"], settings["frame_log"], settings["write"]
    payloads, qam = settings["payloads"], qam_of(source.order)
    # The files close first, while Ctrl-C is still held back.
    with contextlib.ExitStack() as interrupts_held, contextlib.ExitStack() as files:
        if out:
            width = source.num_users * (1 if kind == "symbols" else qam.bits_per_symbol)
            path = _output_path("--out", out, source)
            empty: np.ndarray = np.empty((0, width), OUTPUTS[kind])
            write_decisions = files.enter_context(row_writer(path, kind, empty, most_vectors))
        if log:
            path = _output_path("--frame-log", log, source)
            if os.path.realpath(path) == os.path.realpath(os.path.expanduser(out or "")):
                raise InputError(
                    f"--frame-log and --out are both {path}; give each a file of its own"
                )
            per_user = 3 if is_coded(settings) else 2
            empty = np.empty((0, _LOG_FRAME_COLUMNS + per_user * source.num_users))
            most_frames = source.num_rows // source.tag("frame_len")
            write_log = files.enter_context(row_writer(path, "frames", empty, most_frames))
        if payloads:
            blocks = _UserFiles(files, "payloads", payloads, source)
        if settings["packets"]:
            packet_files = _UserFiles(files, "packets", settings["packets"], source)

        def write(frame: ReceivedFrame, packets: Sequence[Packet]) -> None:
            if out:
                write_decisions(qam.bits(frame.symbols) if kind == "bits" else getattr(frame, kind))
            if log:
                assert isinstance(frame, AcquiredFrame)
                write_log(np.array([_log_row(frame, source.row_of(frame.start))], float))
            if payloads:
                assert isinstance(frame, AcquiredFrame)
                _write_blocks(blocks, frame, source.row_of(frame.start))
            for packet in packets:
                packet_files.write(packet.data, packet.metadata)

        try:
            yield write
        finally:
            if names := " and ".join(filter(None, (out, log, payloads, settings["packets"]))):
                interrupted = sys.exc_info()[0] is KeyboardInterrupt
                interrupts_held.enter_context(interrupts.saving(names, interrupted))


class _UserFiles:
    """KIND_0.bin and so on hold the users' bytes. KIND.jsonl has a line on each piece of them."""

    def __init__(self, files: contextlib.ExitStack, kind: str, name: str, source: Source) -> None:
        folder = Path(name).expanduser()
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"--{kind} needs the folder {folder}: {error.strerror}") from None
        names = [f"{kind}.jsonl", *(f"{kind}_{user}.bin" for user in range(source.num_users))]
        paths = [_output_path(f"a file of --{kind}", str(folder / x), source) for x in names]
        self._index, *self._users = (files.enter_context(byte_writer(x)) for x in paths)
        self._offsets = [0] * source.num_users

    def write(self, data: bytes, description: Mapping[str, Any]) -> None:
        user = description["user"]
        place = {"offset": self._offsets[user], "length": len(data)}
        self._index(f"{json.dumps({**description, **place})}\n".encode())
        self._users[user](data)
        self._offsets[user] += len(data)


def _write_blocks(files: _UserFiles, frame: AcquiredFrame, start: int) -> None:
    """A failed block has a line, and no bytes."""
    assert frame.payloads is not None and frame.crc_ok is not None
    for user in map(int, np.flatnonzero(~frame.silent)):
        is_good = bool(frame.crc_ok[user])
        data = np.packbits(frame.payloads[user]).tobytes() if is_good else b""
        files.write(data, {"user": user, "start": start, "crc_ok": is_good})


def _log_row(frame: AcquiredFrame, start: int) -> list[float]:
    reason = sum({REASON_BITS[fault.cause] for fault in frame.faults})
    head = [start, frame.trusted, np.count_nonzero(frame.stuck)]
    crc_ok = [] if frame.crc_ok is None else frame.crc_ok.tolist()
    return [*head, *frame.frequency_offsets, *frame.silent, reason, *crc_ok]


def _output_path(flag: str, name: str, source: Source) -> Path:
    """Refuses a file that is read, or that is named as an input."""
    path = Path(name).expanduser()
    locations = map(str, [source.path, *source.files, *source.overrides.locations.values()])
    inputs = [os.path.expanduser(x) for each in locations for x in (each, each.rpartition(":")[0])]
    if path.exists() and any(os.path.isfile(each) and path.samefile(each) for each in inputs):
        raise InputError(f"{flag} is {path}, which is an input; choose another name")
    return path
