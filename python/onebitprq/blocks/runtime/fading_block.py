"""What `rayleigh_source` and `mimo_channel` share: frames of fading and noise, and their tags."""

import copy
import dataclasses
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import checks, gil
from ...files.channel_sets import load_channels
from ...link.frames import Frame, Uplink, frames_from, receive_pieces, uplink_kernel
from ...link.ofdm import Ofdm, checked_grid
from ...link.pilots import pilots_for
from ...link.random import normals_kernel
from ...streams.link_tags import grid_tags
from . import defaults, pmts
from .base import Block, Chunk

_DRAWN_TOGETHER = 2**19  # channel entries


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
        self._frame: Frame | None = None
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
        uplink_kernel()  # any compiling comes before the run
        normals_kernel()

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
            if self._frame.index + 1 == self._num_frames:
                warnings.warn(
                    f"{self._label()}: all {self._num_frames:,} frames have been sent, so this "
                    "run adds nothing; call rewind() before running again",
                    stacklevel=1,
                )

    def _symbols(self, chunk: Chunk, frame: Frame, rows: slice) -> np.ndarray:
        """What to send on these rows. It advances the frame past them."""
        raise NotImplementedError

    def _process(self, chunk: Chunk) -> int:
        if self._rewinding:
            self._rewinding = False
            if self._frame:
                chunk.tag_rewind()
            self._frame = None
        pieces: list[tuple[slice, Frame]] = []
        symbols = []
        for rows, frame in self._pieces(chunk):
            if frame.uplink.idle_len and pieces and pieces[-1][1] is frame:  # one run of noise
                pieces[-1] = slice(pieces[-1][0].start, rows.stop), frame
            else:
                pieces.append((rows, frame))
            symbols.append(frame.on_air(self._symbols(chunk, frame, rows)))
        if pieces:
            with gil.released():
                receive_pieces(pieces, np.concatenate(symbols), chunk.outputs[0])
        return sum(map(len, symbols))

    def _pieces(self, chunk: Chunk) -> Iterator[tuple[slice, Frame]]:
        """The chunk's rows, frame by frame and gap by gap."""
        row, coming = 0, self._coming_frames(chunk.rows)
        while row < chunk.rows:
            if self._frame is None or not self._frame.remaining:
                if not (frame := next(coming, None)):
                    return
                self._tag_frame(chunk, row, frame)
                self._frame = frame
            stop = row + self._frame.next_rows(chunk.rows - row)
            yield slice(row, stop), self._frame
            row = stop

    def _coming_frames(self, rows: int) -> Iterator[Frame]:
        """Those that may begin in so many rows, to the last that is to be sent."""
        uplink, first = self._uplink, self._frame.index + 1 if self._frame else 0
        most = first + math.ceil(rows / uplink.frame_len)
        indices = range(first, min(most, self._num_frames or most))
        entries = uplink.num_antennas * uplink.num_users
        # A gap may end the call, and the frames after it would have been drawn in vain.
        together = 1 if uplink.idle_len else max(1, _DRAWN_TOGETHER // entries)
        for start in range(0, len(indices), together):
            yield from frames_from(self._uplink, indices[start : start + together])

    def _tag_frame(self, chunk: Chunk, row: int, frame: Frame) -> None:
        layout = {**self._layout_tags, "frame_index": pmts.encode(frame.index)}
        if frame.uplink.idle_len:
            layout["idle_len"] = pmts.encode(frame.length - frame.uplink.frame_len)
        for output in range(len(chunk.outputs)):
            chunk.tag(row, layout, output)
        noise_var = frame.uplink.noise_var
        chunk.tag(row, {"csi": pmts.encode(frame.csi)}, srcid=pmts.SIMULATOR_ID)
        chunk.tag(row, {"noise_var": pmts.encode(noise_var)}, srcid=pmts.simulator_id(noise_var))
        link = {}
        previous = (self._frame or frame).uplink
        if frame.uplink.csi_error_var or previous.csi_error_var:
            link["csi_error_var"] = pmts.encode(frame.uplink.csi_error_var)
        if previous is not frame.uplink:
            link |= pmts.new_revision()
        if link or self._link_tags:
            chunk.tag(row, link | self._link_tags)
