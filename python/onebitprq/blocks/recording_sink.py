import os
from typing import Any

import pmt

from ..checks import InputError
from ..files.recordings.extension import OTHER_TAG
from ..files.recordings.writer import RecordingWriter
from ..link.quantizer import check_samples
from ..streams.keys import Tag
from .runtime import gil, pmts
from .runtime.base import Block, Chunk, port


class recording_sink(Block):
    """Writes one-bit samples and all their tags as a SigMF recording, valid at every moment.

    Input: r (N). `path` gets the endings .sigmf-meta and .sigmf-data. A second run of the
    same block adds to its recording.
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
    ) -> None:
        self._writer = RecordingWriter(path, num_antennas, num_users, overwrite, sample_rate)
        super().__init__("recording_sink", [port(self._writer.num_antennas)], [])
        self._passes_tags_on = True

    def _open(self) -> None:
        self._writer.open()

    def _close(self) -> None:
        self._writer.close()

    def _process(self, chunk: Chunk) -> int:
        check_samples("r", chunk.inputs[0])
        first = self.nitems_read(0)
        found = [self._stored(tag.offset - first, tag) for tag in chunk.incoming]
        with gil.released():
            self._writer.append(chunk.inputs[0], [tag for tag in found if tag])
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
            self._warn_once("opaque", f"the tag {tag.key} cannot be serialised, and is left out")
            return None
