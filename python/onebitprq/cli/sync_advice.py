"""Tells whoever decodes an OFDM capture without --sync, if it needs that flag.

With few antennas, a channel that is estimated from a misplaced or drifting preamble is too vague
for the fit check to contradict. So the receiver of --sync is tried on the capture's beginning.
"""

import dataclasses
import warnings

import numpy as np
from scipy import special

from ..diagnostics import NeedsSync, warn
from ..files.captures.capture import Capture
from ..files.opening import open_source
from ..files.source import Source
from ..formats.layout import Layout
from ..receivers.self_calibrating.receiver import AcquiredFrame, SelfCalibratingReceiver
from ..support.checks import InputError

_MOST_SAMPLES, _MOST_TAPS = 2**16, 72  # of all users; these keep the trial short
_FEWEST_SYMBOLS, _WORST_BER = 4, 0.01  # a receiver that struggles may invent an offset
_HARMFUL_DEGREES = 45


def warn_if_sync_is_needed(source: Source, backend: str) -> None:
    grid, preamble = source.ofdm, source.tag("num_pilots")
    if not (grid and preamble) or (grid.cp_len + 1) * source.num_users > _MOST_TAPS:
        return
    rows = _MOST_SAMPLES // source.num_antennas
    frame_len = source.tag("frame_len") or source.num_rows
    # The first part of a frame will do, and leaves room for it to begin late.
    symbols = (min(frame_len, 3 * rows // 4) - preamble) // grid.symbol_len
    if symbols < _FEWEST_SYMBOLS:
        return
    length = preamble + symbols * grid.symbol_len
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # those of the file have been given
        try:
            trial = _unaligned(source, frame_len)
            frame = _first_frame(trial, length, rows, backend)
        except InputError:
            return  # it is beyond that receiver's limits
    if not (frame and frame.trusted and special.expit(-np.abs(frame.llrs)).mean() < _WORST_BER):
        return
    faults = []
    is_late = grid.cp_len < frame.start % frame_len < frame_len - grid.cp_len
    # A recording's tags place its frames, and so may a capture's rows of NaN.
    if is_late and isinstance(source, Capture) and not (source.nan_rows or trial.nan_rows):
        faults.append(f"a frame begins at row {frame.start:,}")
    user = np.abs(frame.frequency_offsets).argmax()
    if (degrees := 360 * abs(frame.frequency_offsets[user]) * length) > _HARMFUL_DEGREES:
        faults.append(f"user {user}'s phase drifts by {degrees:.0f} degrees in {length:,} samples")
    if faults:
        text = f"the results may be wrong: {', and '.join(faults)}; to allow for that, give --sync"
        warn(NeedsSync(text, start=frame.start, degrees=degrees))


def _unaligned(source: Source, frame_len: int) -> Source:
    """The same file, as --sync would read it."""
    scalars = {**source.overrides.scalars, "frame_len": frame_len, "order": source.order}
    known = dataclasses.replace(source.overrides, num_users=source.num_users, scalars=scalars)
    return open_source(source.path, known, aligned=False)


def _first_frame(source: Source, length: int, rows: int, backend: str) -> AcquiredFrame | None:
    """The first `length` samples of a frame, if they lie within the first `rows`."""
    whole = source.layout()
    receiver = SelfCalibratingReceiver(
        source.num_antennas,
        Layout(whole.waveform, whole.qam, whole.pilots, length),
        source.tag("thresholds"),
        options={"backend": backend},
        **source.resolution.settings,
    )
    if (chunk := next(source.chunks(), None)) is None:
        return None
    frames = receiver.push(chunk._replace(samples=chunk.samples[:rows]))
    return next(frames, None) or next(receiver.finish(), None)
