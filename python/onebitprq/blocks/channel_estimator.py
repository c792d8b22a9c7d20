from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import checks, gil
from ..checks import InputError, ItemError
from ..estimators.channel import ChannelEstimator
from ..estimators.taps import check_unknowns
from ..link.adc import Adc
from ..link.ofdm import Ofdm
from ..link.pilots import checked_num_pilots, pilots_for
from ..streams.keys import ADC_KEYS, GRID_KEYS
from ..streams.late_start import false_start_notice
from ..streams.link_tags import (
    NO_NOISE_VAR,
    adc_in,
    check_tagged_grid,
    check_tagged_samples,
    noise_var_in,
    pilots_in,
    thresholds_in,
)
from ..streams.segments import FRAME_KEYS, Segment
from .runtime import pmts
from .runtime.base import Chunk, port
from .runtime.linked_block import LinkedBlock

_NO_FRAMES = "the link's tags begin here, and no frame_len tag shows where pilots are; tag frames"


class _Heard(NamedTuple):
    """A frame's pilots, and their samples so far."""

    pilots: np.ndarray
    thresholds: np.ndarray
    noise_var: float
    adc: Adc
    samples: np.ndarray


class channel_estimator(LinkedBlock):
    """Estimates the channel from each frame's pilots, and tags it for the detector that follows.

    Ports:
        Input: Samples r, N an item, tagged with `frame_len`, `noise_var` and `thresholds`.
        Output: The same samples. The estimate is tagged on each frame's first data item, as `csi`
            and `csi_error_var`, in place of any such tags that came in.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        num_pilots: How many pilots open each frame. With 0, `pilots` or the stream's tags say.
        pilots: (P, K) pilots. None takes the `pilots` tag, or else `default_pilots`.
        channel_power: The mean of |h|² that you expect, in the unit of the `noise_var` tag.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.
        ofdm: An `Ofdm` grid. The pilots are then a preamble in time, and `csi` has `cp_len + 1`
            taps.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> source = ob.rayleigh_source(num_pilots=20, frame_len=100, num_frames=2)
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c(128)
        >>> tb.connect(source, ob.prq_comparator_bank(), ob.channel_estimator(), sink)
        >>> ob.run(tb)
        >>> [tag.offset for tag in sink.tags() if str(tag.key) == "csi"]
        [20, 120]
    """

    _reads = FRAME_KEYS | ADC_KEYS | {"noise_var", "thresholds", "pilots", *GRID_KEYS}
    _no_link = NO_NOISE_VAR

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        num_pilots: int = 0,
        pilots: Any = None,
        channel_power: float = 1.0,
        backend: str = "auto",
        ofdm: Ofdm | None = None,
    ) -> None:
        self._num_antennas, self._num_users = checks.antennas(num_antennas), checks.users(num_users)
        known = pilots_for(num_pilots, self._num_users, pilots, ofdm)
        self._num_pilots, self._own_pilots = len(known), known if checks.is_given(pilots) else None
        self._estimator = ChannelEstimator(channel_power, backend, ofdm)
        if grid := self._estimator.ofdm:
            check_unknowns(grid.cp_len + 1, self._num_users)
        antennas = [port(self._num_antennas)]
        super().__init__("channel_estimator", antennas, antennas)
        self._drops = frozenset({"csi", "csi_error_var"})
        self._heard: _Heard | None = None
        self._power_checked = self._began_unframed = False

    def _skip(self, chunk: Chunk) -> None:
        chunk.outputs[0][:] = chunk.inputs[0]

    def _process_linked(self, chunk: Chunk) -> None:
        r, heard = chunk.inputs[0], self._heard
        check_tagged_grid(chunk.segments, self._estimator.ofdm, "channel_estimator")
        check_tagged_samples("r", r, chunk.segments)
        chunk.outputs[0][:] = r
        for segment in chunk.segments:
            try:
                if segment.position == 0:
                    heard = self._begin_frame(chunk, segment)
                elif self._skipped and not segment.start:
                    raise InputError(_NO_FRAMES)
                if heard:
                    heard = self._listen(chunk, segment, heard)
            except InputError as error:
                raise ItemError(segment.start, str(error)) from None
        self._heard = heard
        if any(segment.tags.get("num_pilots") == 0 for segment in chunk.segments):
            chunk.incoming[:] = [tag for tag in chunk.incoming if not _says_no_pilots(tag)]

    def _thresholds(self, segment: Segment) -> np.ndarray:
        return thresholds_in(segment.tags, self._num_antennas)

    def _begin_frame(self, chunk: Chunk, segment: Segment) -> _Heard:
        pilots = pilots_in(
            segment.tags, self._num_users, self._num_pilots, self._own_pilots, self._estimator.ofdm
        )
        if segment.framed:
            checked_num_pilots(len(pilots), segment.tags["frame_len"])
            if self._began_unframed:
                item = self.gateway.nitems_read(0) + segment.start
                self._warn_once("false start", false_start_notice(item))
        self._began_unframed = not segment.framed
        if not segment.tags.get("num_pilots"):
            chunk.tag(segment.start, {"num_pilots": pmts.encode(len(pilots))})
        nothing = np.empty((0, self._num_antennas), np.complex64)
        tags = segment.tags
        return _Heard(pilots, self._thresholds(segment), noise_var_in(tags), adc_in(tags), nothing)

    def _listen(self, chunk: Chunk, segment: Segment, heard: _Heard) -> _Heard | None:
        """None once the frame has its estimate."""
        first_data_row = segment.start + len(heard.pilots) - segment.position
        new = chunk.inputs[0][segment.start : min(first_data_row, segment.stop)]
        if segment.position and len(new) and np.any(self._thresholds(segment) != heard.thresholds):
            raise InputError("the thresholds changed during the pilots; hold them for a frame")
        if len(new) and adc_in(segment.tags) != heard.adc:
            raise InputError("the ADC changed during the pilots; hold it for a frame")
        heard = heard._replace(samples=np.concatenate([heard.samples, new]))
        if first_data_row >= segment.stop:
            return heard
        evidence = (heard.samples, heard.pilots, heard.thresholds, heard.noise_var, heard.adc)
        if not self._power_checked:
            self._power_checked = True
            self._estimator.warn_of_wrong_power(*evidence)
        with gil.released():
            link = self._estimator.estimate(*evidence)
        estimate = {"csi": pmts.encode(link.csi), "csi_error_var": pmts.encode(link.csi_error_var)}
        chunk.tag(first_data_row, estimate)
        return None


def _says_no_pilots(tag: Any) -> bool:
    """Such a tag would conflict with the count that this block tags."""
    return pmts.NAMES.get(tag.key) == "num_pilots" and pmts.plain(tag.value) == 0
