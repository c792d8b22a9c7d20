"""What `rayleigh_source` and `mimo_channel` share: frames of fading and noise, and their tags."""

import inspect
import re
import textwrap
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pmt

from ...diagnostics import RestartedFlowgraph, warn
from ...files.channel_sets import channels_for
from ...formats.layout import Layout
from ...simulator.settings import CHANNEL_SETTINGS, ChannelSettings
from ...simulator.uplink import Frame, Uplink, receive_segments, uplink_kernel
from ...streams.link_tags import grid_tags
from ...support import checks
from . import pmts
from .base import Block, PortChunk

_Class = TypeVar("_Class", bound=type)


def takes_channel_settings(block: _Class) -> _Class:
    """Spells out `**channel` in the block's signature and docstring, for help and completion."""
    initializer = vars(block)["__init__"]
    *own, _ = inspect.signature(initializer).parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=setting.default)
        for name, setting in CHANNEL_SETTINGS.items()
    ]
    initializer.__signature__ = inspect.Signature([*own, *added])
    entries = [f"{name}: {x.help[0].upper()}{x.help[1:]}." for name, x in CHANNEL_SETTINGS.items()]
    wrapper = textwrap.TextWrapper(92, subsequent_indent=" " * 4)
    block.__doc__ = re.sub(
        r"( *)\*\*channel: .*",
        lambda found: textwrap.indent("\n".join(map(wrapper.fill, entries)), found[1]),
        block.__doc__ or "",
    )
    return block


def block_uplink(
    num_antennas: int, layout: Layout, backend: str, channel: Mapping[str, Any]
) -> Uplink:
    settings = ChannelSettings(**channel)
    channels = channels_for(settings, num_antennas, layout)
    return Uplink(num_antennas, layout, settings, channels, backend)


class FadingBlock(Block):
    def __init__(
        self,
        name: str,
        inputs: Sequence[np.dtype],
        outputs: Sequence[np.dtype],
        uplink: Uplink,
        num_frames: int,
        tag_pilots: bool,
        tag_order: bool = True,
    ) -> None:
        self._num_frames = checks.integer("num_frames", num_frames, 0)
        super().__init__(name, inputs, outputs)
        self._uplink, self._changing = uplink, threading.Lock()
        self._frame: Frame | None = None
        self._rewinding = False
        layout = uplink.layout
        framing = {"frame_len": layout.frame_len, "num_pilots": layout.num_pilots}
        framing = {key: value for key, value in framing.items() if value}
        framing |= {"order": layout.qam.order} if tag_order else {}
        self._layout_tags = pmts.encode_all(framing | grid_tags(layout.waveform.grid))
        link: dict[str, Any] = {"pilots": layout.pilots} if tag_pilots else {}
        link |= {"effective_taps": uplink.effective_taps} if layout.waveform.has_multipath else {}
        self._link_tags = pmts.encode_all(link)
        uplink_kernel(uplink.backend)  # any compiling comes before the run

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
        self._change(frequency_offset=frequency_offset)

    def rewind(self) -> None:
        """Begins again at frame 0, with the present settings. A `ber_sink` then counts afresh."""
        self._rewinding = True

    def _change(self, **settings: Any) -> None:
        with self._changing:
            self._uplink = self._uplink.changed(**settings)

    def _open(self) -> None:
        """A restart may have dropped this frame's tags, so go on with the next frame."""
        if self._frame and not self._rewinding:
            self._frame.position = self._frame.length
            if self._frame.index + 1 == self._num_frames:
                warn(
                    RestartedFlowgraph(
                        f"{self._label()}: all {self._num_frames:,} frames have been sent, so this "
                        "run adds nothing; call rewind() before running again",
                        reason="source finished",
                        frames=self._num_frames,
                    )
                )

    def _symbols(self, chunk: PortChunk, frame: Frame, rows: slice) -> np.ndarray:
        """What to send on these rows. It advances the frame past them."""
        raise NotImplementedError

    def _process(self, chunk: PortChunk) -> int:
        if self._rewinding:
            self._rewinding = False
            if self._frame:
                chunk.tag_rewind()
            self._frame = None
        on_air: list[tuple[Frame, np.ndarray]] = []  # for one call of the kernel
        done = 0
        for rows, frame in self._frame_rows(chunk):
            symbols, done = frame.on_air(self._symbols(chunk, frame, rows)), rows.stop
            if on_air and on_air[-1][0] is frame:  # a frame and its gap are one run of noise
                symbols = np.concatenate([on_air.pop()[1], symbols])
            on_air.append((frame, symbols))
        receive_segments(on_air, chunk.outputs[0][:done])
        return done

    def _frame_rows(self, chunk: PortChunk) -> Iterator[tuple[slice, Frame]]:
        """The chunk's rows, by frames and gaps."""
        row = 0
        while row < chunk.rows:
            if self._frame is None or not self._frame.remaining:
                index = self._frame.index + 1 if self._frame else 0
                if 0 < self._num_frames <= index:
                    return
                frame = Frame(self._uplink, index)
                self._tag_frame(chunk, row, frame)
                self._frame = frame
            stop = row + self._frame.next_rows(chunk.rows - row)
            yield slice(row, stop), self._frame
            row = stop

    def _tag_frame(self, chunk: PortChunk, row: int, frame: Frame) -> None:
        uplink, previous = frame.uplink, (self._frame or frame).uplink
        framing = self._layout_tags | {"frame_index": pmt.from_long(frame.index)}
        if uplink.settings.idle_len:
            framing["idle_len"] = pmts.encode(frame.length - uplink.layout.frame_len)
        for output in range(len(chunk.outputs)):
            chunk.tag(row, framing, output)
        chunk.tag(row, {"csi": pmts.encode(frame.csi)}, srcid=pmts.SIMULATOR_ID)
        noise = {"noise_var": pmts.encode(uplink.noise_var)}
        chunk.tag(row, noise, srcid=pmts.simulator_id(uplink.noise_var))
        if uplink.settings.csi_error_var or previous.settings.csi_error_var:
            chunk.tag(row, {"csi_error_var": pmts.encode(uplink.settings.csi_error_var)})
        if previous is not uplink:
            chunk.tag(row, pmts.new_revision())
        chunk.tag(row, self._link_tags)
