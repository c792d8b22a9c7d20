from __future__ import annotations

import itertools
import math
import os
from typing import Any

import pmt

from ..diagnostics import SkippedItems
from ..files.recordings.extension import OTHER_TAG
from ..files.recordings.writer import RecordingWriter
from ..link.adc import checked_bits
from ..link.quantizer import check_samples
from ..streams.keys import Tag
from ..support.checks import InputError
from .runtime import pmts
from .runtime.base import Block, PortChunk, port


class recording_sink(Block):
    """Writes samples and all their tags as a SigMF recording, which is valid at every moment.

    A second run of the same block adds to its recording.

    Ports:
        Input: ADC samples r, N an item.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, which is noted for `onebitprq detect`. None leaves it out.
        path: Where to write. It gets the endings .sigmf-meta and .sigmf-data.
        overwrite: Whether to replace an existing recording, which is otherwise an error.
        sample_rate: Items a second, which is noted in the metadata. None leaves it out.
        adc_bits: What the samples are until a tag says so: 1 to 7, or `math.inf`. They are stored
            as floats if it is `math.inf`, or if the first item is tagged as unquantized.

    Example:
        >>> import os
        >>> import tempfile
        >>> from gnuradio import gr
        >>> import onebitprq as ob
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tb, sink = gr.top_block(), ob.recording_sink(path=f"{folder}/uplink")
        ...     tb.connect(ob.rayleigh_source(num_frames=2), ob.prq_comparator_bank(), sink)
        ...     ob.run(tb)
        ...     os.path.exists(f"{folder}/uplink.sigmf-meta")
        True
    """

    _reads = frozenset()

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int | None = None,
        path: str | os.PathLike[str] = "recording",
        overwrite: bool = False,
        sample_rate: float | None = None,
        adc_bits: float = 1,
    ) -> None:
        self._adc_bits = checked_bits(adc_bits)
        floats = self._adc_bits == math.inf
        self._writer = RecordingWriter(
            path, num_antennas, num_users, overwrite, sample_rate, floats
        )
        super().__init__("recording_sink", [port(self._writer.num_antennas)], [])
        self._keeps_incoming = True
        self._frame_index: int | None = None  # the last that was recorded

    def _open(self) -> None:
        self._writer.open()

    def _close(self) -> None:
        self._writer.close()

    def _process(self, chunk: PortChunk) -> int:
        r, first = chunk.inputs[0], self.nitems_read(0)
        found = [x for tag in chunk.incoming if (x := self._stored(tag.offset - first, tag))]
        bits = {0: self._adc_bits} | {row: x for row, key, x in found if key == "adc_bits"}
        for start, stop in itertools.pairwise([*sorted(bits), chunk.rows]):
            check_samples("r", r[start:stop], start, bits[start])
            if bits[start] == math.inf:
                self._writer.use_floats(start)
        found, frame_index = _without_false_repeats(found, self._frame_index)
        self._writer.append(r, found)
        self._frame_index = frame_index
        self._adc_bits = bits[max(bits)]
        return chunk.rows

    def _stored(self, row: int, tag: Any) -> Tag | None:
        try:
            if key := pmts.NAMES.get(tag.key):
                return row, key, pmts.decode(key, tag.value)
        except InputError:
            pass  # kept as it is, for whoever replays it to judge
        try:
            return row, OTHER_TAG, pmt.serialize_str(pmt.cons(tag.key, tag.value))
        except (RuntimeError, ValueError):
            self._report(
                SkippedItems(
                    f"the tag {tag.key} cannot be serialised, and is left out", tag=str(tag.key)
                )
            )
            return None


def _without_false_repeats(found: list[Tag], index: int | None) -> tuple[list[Tag], int | None]:
    """The tags to record, and the last `frame_index`, which was `index` before them.

    A rewind is not recorded, so after one an unchanged index would pass for a repeated tag.
    """
    rewinds, kept = {row for row, key, _ in found if key == "rewound"}, []
    for row, key, value in found:
        if key == "frame_index":
            if row in rewinds and value == index:
                continue
            index = value
        kept.append((row, key, value))
    return kept, index
