from __future__ import annotations

from typing import Any

from ..estimators.channel import ChannelEstimator
from ..estimators.taps import check_unknowns
from ..formats.ofdm import Ofdm, waveform_of
from ..formats.pilots import pilots_for
from ..receivers.pilot_aided import PilotField, PilotStage
from ..streams.chunks import Chunk
from ..streams.keys import ADC_KEYS, GRID_KEYS
from ..streams.link_tags import NO_NOISE_VAR, check_tagged_grid, check_tagged_samples
from ..streams.segments import FRAME_KEYS, Segment
from ..support import checks
from ..support.checks import InputError, ItemError
from .runtime import pmts
from .runtime.base import PortChunk, port
from .runtime.linked_block import LinkedBlock

_NO_FRAMES = "the link's tags begin here, and no frame_len tag shows where pilots are; tag frames"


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
        self._waveform = waveform_of(ofdm)
        check_unknowns(self._waveform.max_taps, self._num_users)
        estimator = ChannelEstimator(channel_power, backend, self._waveform)
        antennas = [port(self._num_antennas)]
        super().__init__("channel_estimator", antennas, antennas)
        given = known if checks.is_given(pilots) else len(known)
        self._stage = PilotStage(estimator, self._num_users, given, self._report)
        self._drops = frozenset({"csi", "csi_error_var"})
        self._field: PilotField | None = None  # until its estimate has been tagged

    def _skip(self, chunk: PortChunk) -> None:
        chunk.outputs[0][:] = chunk.inputs[0]

    def _process_linked(self, chunk: PortChunk) -> None:
        r, field = chunk.inputs[0], self._field
        check_tagged_grid(chunk.segments, self._waveform.grid, "channel_estimator")
        check_tagged_samples("r", r, chunk.segments)
        chunk.outputs[0][:] = r
        samples = Chunk(self.gateway.nitems_read(0), r)
        for segment in chunk.segments:
            if segment.position and self._skipped and not segment.start:
                raise ItemError(0, _NO_FRAMES)
            try:
                field = self._stage.take(field, samples, segment)
            except InputError as error:
                raise ItemError(segment.start, str(error)) from None
            field = field and _tag_estimate(chunk, segment, field)
        self._field = field
        if any(segment.tags.get("num_pilots") == 0 for segment in chunk.segments):
            chunk.incoming[:] = [tag for tag in chunk.incoming if not _says_no_pilots(tag)]


def _tag_estimate(chunk: PortChunk, segment: Segment, field: PilotField) -> PilotField | None:
    """Gives the field back until the frame's first data item has come, and then None."""
    if segment.position == 0 and not segment.tags.get("num_pilots"):
        chunk.tag(segment.start, {"num_pilots": pmts.encode(len(field.pilots))})
    first_data_row = segment.start + len(field.pilots) - segment.position
    if not field.link or first_data_row >= segment.stop:
        return field
    estimate = {"csi": field.link.csi, "csi_error_var": field.link.csi_error_var}
    chunk.tag(first_data_row, pmts.encode_all(estimate))
    return None


def _says_no_pilots(tag: Any) -> bool:
    """Such a tag would conflict with the count that this block tags."""
    return pmts.NAMES.get(tag.key) == "num_pilots" and pmts.plain(tag.value) == 0
