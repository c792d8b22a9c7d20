from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from ..formats.ofdm import Ofdm, check_taps, checked_grid, waveform_of
from ..formats.pilots import checked_num_pilots, checked_pilots, pilots_for
from ..link.adc import checked_bits
from ..link.qam import qam_of
from ..link.quantizer import checked_thresholds
from ..streams.keys import GRID_KEYS, Tag
from ..streams.link_tags import grid_tags
from ..streams.segments import FRAME_KEYS, Segment, cut
from ..support import checks, limits
from ..support.checks import InputError
from .runtime import pmts
from .runtime.base import Block, PortChunk, port


class link_tagger(Block):
    """Tags a stream from hardware or a file with its link, which the detectors need.

    The first item starts a frame. A setting left at None, or a count left at 0, adds no tag and
    lets incoming ones pass. A setter takes effect at the next frame, or at once in a stream without
    frames. Any amplitude unit will do if all the settings share it.

    Ports:
        Input: Samples r, N an item.
        Output: The same samples, tagged on each frame's first item.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, if you want the shapes of `csi` and `pilots` checked against it.
        order: M, if you want the detectors to check their own against it.
        frame_len: The items that share one channel, pilots included. With 0 and no incoming frames,
            the stream is one endless frame.
        thresholds: (N,) complex thresholds τ. Without this tag, detectors assume zeros.
        noise_var: N0, the variance of one complex sample's noise.
        csi: The (N, K) channel, or with `ofdm` its (L, N, K) taps. Leave it out ahead of a
            `channel_estimator`.
        csi_error_var: The variance of each entry's error in `csi`.
        num_pilots: How many items at the start of each frame are pilots.
        pilots: (P, K) pilots, if they are not `default_pilots`.
        adc_bits: What the samples already are: 1 to 7, or `math.inf`. Nothing is quantized here.
        adc_step: The width of the ADC's intervals. Detectors need it for 2 to 7 bits.
        ofdm: An `Ofdm` grid to tag. `frame_len` and the pilots then count samples in time.

    Example:
        >>> import numpy as np
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> hardware = blocks.vector_source_c([1 + 1j] * 8, False, 8)
        >>> tagger = ob.link_tagger(num_antennas=8, csi=np.ones((8, 1)), noise_var=0.1)
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c(8)
        >>> tb.connect(hardware, tagger, sink)
        >>> ob.run(tb)
        >>> sorted(str(tag.key) for tag in sink.tags())
        ['csi', 'noise_var']
    """

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int | None = None,
        order: int | None = None,
        frame_len: int = 0,
        thresholds: Any = None,
        noise_var: float | None = None,
        csi: Any = None,
        csi_error_var: float | None = None,
        num_pilots: int = 0,
        pilots: Any = None,
        adc_bits: float | None = None,
        adc_step: float | None = None,
        ofdm: Ofdm | None = None,
    ) -> None:
        self._num_antennas = checks.antennas(num_antennas)
        self._num_users = checks.users(num_users) if num_users else None
        self._grid = checked_grid(ofdm)
        layout = self._layout(frame_len, num_pilots, pilots) | grid_tags(self._grid)
        if order:
            layout["order"] = qam_of(order).order
        antennas = [port(self._num_antennas)]
        super().__init__("link_tagger", antennas, antennas)
        self._place = Segment(tags={"frame_len": layout["frame_len"]}) if frame_len else None
        self._restarted = False
        self._rewound: int | None = None
        if self._place:
            self._reads = frozenset({"rewound"})  # incoming frames are replaced, conflicts and all
        self._changing = threading.Lock()
        self._values = {key: pmts.encode(value) for key, value in layout.items()}
        self._tagged: dict[str, Any] | None = None
        self.set_thresholds(thresholds)
        self.set_noise_var(noise_var)
        self.set_csi(csi)
        self.set_csi_error_var(csi_error_var)
        self.set_adc_bits(adc_bits)
        self.set_adc_step(adc_step)

    def _layout(self, frame_len: int, num_pilots: int, pilots: Any) -> dict[str, Any]:
        layout: dict[str, Any] = {}
        if checks.is_given(pilots):
            layout["pilots"] = checked_pilots(pilots, self._num_users)
            num_pilots = len(pilots_for(num_pilots, layout["pilots"].shape[1], layout["pilots"]))
        if num_pilots := checks.integer("num_pilots", num_pilots, 0, limits.MAX_PILOTS):
            layout["num_pilots"] = num_pilots
        if frame_len := checks.integer("frame_len", frame_len, 0, limits.MAX_FRAME_LEN):
            checked_num_pilots(num_pilots, frame_len)
            waveform_of(self._grid).symbols_after_pilots(frame_len, num_pilots)
            layout["frame_len"] = frame_len
        return layout

    def set_thresholds(self, thresholds: Any) -> None:
        """Changes the `thresholds` tag from the next frame on.

        Args:
            thresholds: (N,) complex values. None keeps the present ones.
        """
        if checks.is_given(thresholds):
            self._set("thresholds", checked_thresholds(thresholds, self._num_antennas))

    def set_noise_var(self, noise_var: float | None) -> None:
        """Changes the `noise_var` tag from the next frame on.

        Args:
            noise_var: N0, in the thresholds' unit squared. None keeps the present value.
        """
        if noise_var is not None:
            self._set("noise_var", checks.positive("noise_var", noise_var))

    def set_csi(self, csi: Any) -> None:
        """Changes the `csi` tag from the next frame on.

        Args:
            csi: An (N, K) matrix, or its N·K values antenna by antenna. With `ofdm` it may be
                (L, N, K) taps. None keeps the present channel.
        """
        if not checks.is_given(csi):
            return
        given = checks.finite_complex("csi", csi)
        if self._grid and given.ndim == 3:
            check_taps(self._grid, len(given))
            shape = given.shape[1:]
        else:
            shape = given.shape
        users = self._num_users or max(1, math.prod(shape) // self._num_antennas)
        if shape not in ((self._num_antennas, users), (self._num_antennas * users,)):
            raise InputError(
                f"csi has shape {given.shape}; give ({self._num_antennas}, "
                f"{self._num_users or 'users'}), one row for each antenna, or with ofdm "
                "one such matrix for each tap"
            )
        self._set("csi", given)

    def set_csi_error_var(self, csi_error_var: float | None) -> None:
        """Changes the `csi_error_var` tag from the next frame on.

        Args:
            csi_error_var: The variance of each entry's error. None keeps the present value.
        """
        if csi_error_var is not None:
            self._set("csi_error_var", checks.number("csi_error_var", csi_error_var, 0))

    def set_adc_bits(self, adc_bits: float | None) -> None:
        """Changes the `adc_bits` tag from the next frame on. This block does not quantize.

        Args:
            adc_bits: 1 to 7, or `math.inf`. None keeps the present value.
        """
        if adc_bits is not None:
            self._set("adc_bits", checked_bits(adc_bits))

    def set_adc_step(self, adc_step: float | None) -> None:
        """Changes the `adc_step` tag from the next frame on.

        Args:
            adc_step: The step, in the thresholds' unit. None keeps the present value.
        """
        if adc_step is not None:
            self._set("adc_step", checks.positive("adc_step", adc_step))

    def _set(self, key: str, value: float | np.ndarray) -> None:
        with self._changing:
            self._values = self._values | {key: pmts.encode(value)}

    def _open(self) -> None:
        self._restarted = True

    def _close(self) -> None:
        if self._restarted:  # no item came to show whether the source was rewound
            self._warn_if_restarted()

    def _process(self, chunk: PortChunk) -> int:
        chunk.outputs[0][:] = chunk.inputs[0]
        values, segments = self._values, chunk.segments
        if self._restarted and segments[0].tags.get("rewound") == self._rewound:
            self._warn_if_restarted()
        self._restarted, self._rewound = False, segments[-1].tags.get("rewound")
        if self._place:
            segments = self._own_frames(self._place, segments)
            self._place = segments[-1]
        replaced = {*values, *(FRAME_KEYS - {"num_pilots", "rewound"} if self._place else ())}
        replaced.update(GRID_KEYS if self._grid else ())
        chunk.incoming[:] = [x for x in chunk.incoming if pmts.NAMES.get(x.key) not in replaced]
        for segment in segments:
            if segment.position == 0 or (segment.takes_changes and values is not self._tagged):
                index = {"frame_index": pmts.encode(segment.number)} if self._place else {}
                changed = self._tagged is not None and values is not self._tagged
                chunk.tag(segment.start, values | index | (pmts.new_revision() if changed else {}))
                self._tagged = values
        return chunk.rows

    def _own_frames(self, place: Segment, incoming: list[Segment]) -> list[Segment]:
        """Frame boundaries count from the item at which the source was last rewound."""
        found: list[Tag] = []
        for segment in incoming:
            if segment.position == 0 and "rewound" in segment.tags:
                found.append((segment.start, "rewound", segment.tags["rewound"]))
                found.append((segment.start, "frame_len", place.tags["frame_len"]))
        return cut(place, found, incoming[-1].stop)
