import os

import pmt

from .. import checks
from ..checks import InputError
from ..files.recordings.extension import OTHER_TAG
from ..files.recordings.reader import RecordingReader
from .runtime import pmts
from .runtime.base import Block, Chunk, port


class recording_source(Block):
    """Replays a SigMF recording once, with its tags.

    Output: r (N). If `num_antennas` is given, it is checked against the recording's.
    """

    def __init__(
        self, *, num_antennas: int | None = None, path: str | os.PathLike[str] = ""
    ) -> None:
        self._reader = RecordingReader(path) if path else None
        found = self._reader.num_antennas if self._reader else checks.antennas(num_antennas or 128)
        if num_antennas and num_antennas != found:
            raise InputError(
                f"{path} has {found} antennas and num_antennas is {num_antennas}; make them agree"
            )
        super().__init__("recording_source", [], [port(found)])

    def _open(self) -> None:
        self._warn_if_restarted()

    def _process(self, chunk: Chunk) -> int:
        if self._reader is None:
            raise InputError("path is empty; give the recording to replay")
        samples, found = self._reader.read(chunk.rows)
        chunk.outputs[0][: len(samples)] = samples
        for row, key, value in found:
            if key == OTHER_TAG:
                pair = pmt.deserialize_str(value)
                chunk.outgoing.append((0, row, pmt.car(pair), pmt.cdr(pair)))
            else:
                chunk.tag(row, {key: pmts.encode(value)})
        return len(samples)
