"""What `rayleigh_source` and `mimo_channel` share: frames of fading and noise, and their tags."""

import copy
import dataclasses
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt

from ... import checks
from ...files.channel_sets import load_channels
from ...link.batches import FrameBatch, can_batch
from ...link.frames import Frame, Uplink, receive_pieces, uplink_kernel
from ...link.ofdm import Ofdm, checked_grid
from ...link.pilots import pilots_for
from ...link.random import streams_kernel
from ...streams.link_tags import grid_tags
from . import defaults, pmts
from .base import Block, Chunk

_DRAWN_TOGETHER = 2**19  # channel entries
_FEWEST_TOGETHER = 4  # frames

Sending = Frame | FrameBatch


def block_uplink(
    num_antennas: int,
    num_users: int,
    frame_len: int,
    num_pilots: int,
    pilots: Any,
    ofdm: Ofdm | None,
    *,
    channel: Any,
    reading: tuple[str | None, str | None, bool | None],
    **settings: Any,
) -> Uplink:
    """Loads the channel set, and completes a default frame length. The rest goes to `Uplink`."""
    channels = load_channels(channel, num_antennas, num_users, *reading, checked_grid(ofdm))
    preamble = pilots_for(num_pilots, checks.users(num_users), pilots, ofdm)
    return Uplink(
        num_antennas,
        num_users,
        frame_len=defaults.frame_len_for(frame_len, len(preamble), ofdm),
        num_pilots=num_pilots,
        own_pilots=pilots,
        channels=channels,
        ofdm=ofdm,
        **settings,
    )


class FadingBlock(Block):
    def __init__(
        self,
        name: str,
        inputs: Sequence[np.dtype],
        outputs: Sequence[np.dtype],
        uplink: Uplink,
        num_frames: int,
        tag_order: bool = True,
    ) -> None:
        self._num_frames = checks.integer("num_frames", num_frames, 0)
        super().__init__(name, inputs, outputs)
        self._uplink, self._setting = uplink, threading.Lock()
        self._frame: Sending | None = None
        self._rewinding = False
        self._layout_tags = {
            "frame_len": pmts.encode(uplink.frame_len),
            **({"num_pilots": pmts.encode(uplink.num_pilots)} if uplink.num_pilots else {}),
            **({"order": pmts.encode(uplink.qam.order)} if tag_order else {}),
            **{key: pmts.encode(value) for key, value in grid_tags(uplink.ofdm).items()},
        }
        self._link_tags = (
            {"effective_taps": pmts.encode(uplink.effective_taps)} if uplink.ofdm else {}
        )
        own_pilots = checks.is_given(uplink.own_pilots)
        self._link_tags |= {"pilots": pmts.encode(uplink.pilots)} if own_pilots else {}
        uplink_kernel(uplink.backend)  # any compiling comes before the run
        streams_kernel(uplink.backend)

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise from the next frame on.

        Args:
            snr_db: One user's SNR at one antenna, in dB.
        """
        self._change(snr_db=snr_db)

    def set_csi_error_var(self, csi_error_var: float) -> None:
        """Changes how wrong the `csi` tag is, from the next frame on.

        Args:
            csi_error_var: The variance of each entry's error. With 0 the tag is exact.
        """
        self._change(csi_error_var=csi_error_var)

    def set_frequency_offset(self, frequency_offset: Any) -> None:
        """Changes the users' frequency offsets from the next frame on.

        Args:
            frequency_offset: (K,) offsets in cycles a sample, or one number that bounds random
                ones.
        """
        self._change(frequency_offset=copy.copy(frequency_offset))

    def rewind(self) -> None:
        """Begins again at frame 0, with the present settings. A `ber_sink` then counts afresh."""
        self._rewinding = True

    def _change(self, **settings: Any) -> None:
        with self._setting:
            changed = dataclasses.replace(self._uplink, **settings)
            if not all(np.array_equal(vars(changed)[k], vars(self._uplink)[k]) for k in settings):
                self._uplink = changed

    def _open(self) -> None:
        """This frame's tags may have been dropped, so go on with the next."""
        if self._frame and not self._rewinding:
            self._frame.position = self._frame.length
            if self._frame.indices.stop == self._num_frames:
                warnings.warn(
                    f"{self._label()}: all {self._num_frames:,} frames have been sent, so this "
                    "run adds nothing; call rewind() before running again",
                    stacklevel=1,
                )

    def _symbols(self, chunk: Chunk, frame: Sending, rows: slice) -> np.ndarray:
        """What to send on these rows. It advances the frame past them."""
        raise NotImplementedError

    def _process(self, chunk: Chunk) -> int:
        if self._rewinding:
            self._rewinding = False
            if self._frame:
                chunk.tag_rewind()
            self._frame = None
        waiting: list[tuple[Frame, np.ndarray]] = []  # for one call of the kernel
        y, first, done = chunk.outputs[0], 0, 0
        for rows, frame in self._pieces(chunk):
            symbols, done = self._symbols(chunk, frame, rows), rows.stop
            if isinstance(frame, FrameBatch):
                receive_pieces(waiting, y[first : rows.start])
                frame.receive(symbols, y[rows])
                waiting, first = [], done
            elif waiting and waiting[-1][0] is frame:  # a frame and its gap are one run of noise
                waiting[-1] = frame, np.concatenate([waiting[-1][1], frame.on_air(symbols)])
            else:
                waiting.append((frame, frame.on_air(symbols)))
        receive_pieces(waiting, y[first:done])
        return done

    def _pieces(self, chunk: Chunk) -> Iterator[tuple[slice, Sending]]:
        """The chunk's rows, by frames, gaps and batches of whole frames."""
        row = 0
        while row < chunk.rows:
            if self._frame is None or not self._frame.remaining:
                if not (frame := self._next_frames(chunk.rows - row)):
                    return
                self._tag_frames(chunk, row, frame)
                self._frame = frame
            stop = row + self._frame.next_rows(chunk.rows - row)
            yield slice(row, stop), self._frame
            row = stop

    def _next_frames(self, rows: int) -> Sending | None:
        """A batch, if enough whole frames fit in so many rows. None after the last frame."""
        uplink, first = self._uplink, self._frame.indices.stop if self._frame else 0
        entries = uplink.num_antennas * uplink.num_users
        stop = first + max(1, min(rows // uplink.frame_len, _DRAWN_TOGETHER // entries))
        indices = range(first, min(stop, self._num_frames or stop))
        if len(indices) >= _FEWEST_TOGETHER and can_batch(uplink):
            return FrameBatch(uplink, indices)
        return Frame(uplink, first) if indices else None

    def _tag_frames(self, chunk: Chunk, row: int, frames: Sending) -> None:
        uplink, previous = frames.uplink, (self._frame or frames).uplink
        rows = range(row, row + len(frames.indices) * uplink.frame_len, uplink.frame_len)
        numbers = list(map(pmt.from_long, frames.indices))
        for output in range(len(chunk.outputs)):
            chunk.tag_all(rows, self._layout_tags, output)
            chunk.tag_each(rows, "frame_index", numbers, output)
            if uplink.idle_len:
                chunk.tag(row, {"idle_len": pmts.encode(frames.length - uplink.frame_len)}, output)
        csi = pmts.encode_rows(frames.csi.reshape(len(rows), -1))
        chunk.tag_each(rows, "csi", csi, srcid=pmts.SIMULATOR_ID)
        noise = {"noise_var": pmts.encode(uplink.noise_var)}
        chunk.tag_all(rows, noise, srcid=pmts.simulator_id(uplink.noise_var))
        if uplink.csi_error_var or previous.csi_error_var:
            error = {"csi_error_var": pmts.encode(uplink.csi_error_var)}
            chunk.tag_all(rows if uplink.csi_error_var else rows[:1], error)
        if previous is not uplink:
            chunk.tag(row, pmts.new_revision())
        chunk.tag_all(rows, self._link_tags)
