from __future__ import annotations

import os

import pmt

from ..diagnostics import RestartedFlowgraph, warn
from ..files.recordings.extension import OTHER_TAG
from ..files.recordings.reader import RecordingReader
from ..support import checks
from ..support.checks import InputError
from .runtime import pmts
from .runtime.base import Block, PortChunk, port


class recording_source(Block):
    """Replays a SigMF recording once, with its tags.

    Ports:
        Output: The recorded samples r, N an item.

    Args:
        num_antennas: N. It is checked against the recording's. A recording that does not state its
            channels needs it, and is cut into vectors of this length.
        path: A .sigmf archive, either file of a pair, or the pair's stem.
        frame_len: The items in a frame, if the recording does not say. Give it here, and not to
            `link_tagger`, so that frames are realigned after the recording's gaps.

    Example:
        >>> import tempfile
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> record, replay, sink = gr.top_block(), gr.top_block(), blocks.vector_sink_c(128)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     writer = ob.recording_sink(path=f"{folder}/uplink")
        ...     record.connect(ob.rayleigh_source(num_frames=2), ob.prq_comparator_bank(), writer)
        ...     ob.run(record)
        ...     replay.connect(ob.recording_source(path=f"{folder}/uplink"), sink)
        ...     ob.run(replay)
        >>> len(sink.data()) // 128
        200
    """

    def __init__(
        self,
        *,
        num_antennas: int | None = None,
        path: str | os.PathLike[str] = "",
        frame_len: int = 0,
    ) -> None:
        self._reader = RecordingReader(path, num_antennas, frame_len) if path else None
        self._rewinding = False
        found = self._reader.num_antennas if self._reader else checks.antennas(num_antennas or 128)
        if num_antennas and num_antennas != found:
            raise InputError(
                f"{path} has {found} antennas and num_antennas is {num_antennas}; make them agree"
            )
        super().__init__("recording_source", [], [port(found)])

    def rewind(self) -> None:
        """Goes back to the first item, so that the next run replays the recording again."""
        self._rewinding = True  # the scheduler's thread may be reading

    def _open(self) -> None:
        if self._rewinding:
            return
        if self._items_done and self._reader and self._reader.spent:
            warn(
                RestartedFlowgraph(
                    f"{self._label()}: the recording is spent, so this run gives nothing; "
                    "call rewind() first",
                    reason="source finished",
                )
            )
        else:
            self._warn_if_restarted()

    def _process(self, chunk: PortChunk) -> int:
        if self._reader is None:
            raise InputError("path is empty; give the recording to replay")
        if self._rewinding:
            self._rewinding = False
            self._reader.rewind()
            if self._items_done:
                chunk.tag_rewind()
        samples, found, *_ = self._reader.read(chunk.rows)
        chunk.outputs[0][: len(samples)] = samples
        for row, key, value in found:
            if key == OTHER_TAG:
                pair = pmt.deserialize_str(value)
                chunk.outgoing.append((0, row, pmt.car(pair), pmt.cdr(pair), pmt.PMT_F))
            else:
                chunk.tag(row, {key: pmts.encode(value)})
        return len(samples)
