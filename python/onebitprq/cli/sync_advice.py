"""Tells whoever decodes an OFDM capture without --sync, if it needs that flag.

With few antennas, a channel that is estimated from a misplaced or drifting preamble is too vague
for the fit check to contradict. So the receiver of --sync is tried on the capture's beginning.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ..files.bare_streams import open_bare_stream
from ..files.stored_streams import StoredStream
from ..receivers.self_calibrating.receiver import ReceivedFrame
from ..receivers.self_calibrating.receiver import Receiver
from ..support.checks import InputError

_MOST_SAMPLES, _MOST_TAPS = 2**16, 72  # of all users; these keep the trial short
_FEWEST_SYMBOLS, _WORST_BER = 4, 0.01  # a receiver that struggles may invent an offset
_HARMFUL_DEGREES = 45


def advice(path: str, stated: Mapping[str, Any], stream: StoredStream, backend: str) -> str | None:
    """`stated` holds the flags that describe the file, as `stream` was opened with them."""
    grid, preamble = stream.ofdm, stream.tag("num_pilots")
    if not (grid and preamble) or (grid.cp_len + 1) * stream.num_users > _MOST_TAPS:
        return None
    rows, frame_len = (
        _MOST_SAMPLES // stream.num_antennas,
        stream.tag("frame_len") or stream.num_items,
    )
    # The first part of a frame will do, and leaves room for it to begin late.
    symbols = (min(frame_len, 3 * rows // 4) - preamble) // grid.symbol_len
    if symbols < _FEWEST_SYMBOLS:
        return None
    length = preamble + symbols * grid.symbol_len
    known = {"frame_len": frame_len, "users": stream.num_users, "order": stream.tag("order")}
    frame = _first_frame(path, {**stated, **known}, length, rows, backend)
    if not (frame and frame.trusted and special.expit(-np.abs(frame.llrs)).mean() < _WORST_BER):
        return None
    faults = []
    is_late = grid.cp_len < frame.start % frame_len < frame_len - grid.cp_len
    if is_late and stream.capture and not stream.skipped_rows:  # a recording's tags place frames
        faults.append(f"a frame begins at row {frame.start:,}")
    user = np.abs(frame.frequency_offsets).argmax()
    if (degrees := 360 * abs(frame.frequency_offsets[user]) * length) > _HARMFUL_DEGREES:
        faults.append(f"user {user}'s phase drifts by {degrees:.0f} degrees in {length:,} samples")
    if not faults:
        return None
    return f"the results may be wrong: {', and '.join(faults)}; to allow for that, give --sync"


def _first_frame(
    path: str, flags: Mapping[str, Any], length: int, rows: int, backend: str
) -> ReceivedFrame | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # those of the file have been given
        try:
            bare = open_bare_stream(path, flags)
            receiver = Receiver(
                *(bare.num_antennas, bare.pilots, length, bare.order, bare.thresholds),
                options={"backend": backend},
                ofdm=bare.ofdm,
                **bare.resolution.settings,
            )
            for samples in bare.chunks():
                return next(receiver.push(samples[:rows]), None) or next(receiver.finish(), None)
        except InputError:
            pass  # it is beyond that receiver's limits
    return None
