"""Maps SigMF's sample indices to rows, which are vectors of N samples, and finds lost ones."""

import bisect
import itertools
from typing import NamedTuple

from ...diagnostics import FileAssumption, warn
from ...support.checks import InputError
from . import extension
from .metadata import Metadata


class ContiguousRun(NamedTuple):
    """Rows with no gap among them."""

    sample: int  # the first one's place in the dataset
    row: int  # counts the stored rows before it
    original: int  # counts the lost rows too
    length: int


def capture_starts(metadata: Metadata) -> list[int]:
    """Counted from the dataset's first sample."""
    starts = [int(each[extension.START_KEY]) for each in metadata.captures]
    origin = _origin(metadata, starts[0]) if starts else 0
    return [start - origin for start in starts]


def _origin(metadata: Metadata, first_index: int) -> int:
    """SigMF's indices include core:offset, but some programs count from the file's start."""
    offset = int(metadata.fields.get("core:offset", 0))
    return offset if first_index >= offset else 0


class Timeline:
    def __init__(self, metadata: Metadata, num_samples: int, samples_per_row: int) -> None:
        """`samples_per_row` is N where the antennas take turns in one channel, and otherwise 1."""
        self._metadata, self.samples_per_row = metadata, samples_per_row
        first = next(metadata.annotations(), None)
        self._origin = _origin(metadata, first[extension.START_KEY]) if first else 0
        if first and self._origin != metadata.fields.get("core:offset", 0):
            self._check_counted_from_file(num_samples)
        self._counts_rows = samples_per_row > 1 and self._indices_count_rows(num_samples)
        self.runs = self._runs(num_samples)
        self.num_rows = self.runs[-1].row + self.runs[-1].length

    def row_of(self, index: int) -> int:
        """Of an annotation's core:sample_start."""
        sample = (int(index) - self._origin) * (self.samples_per_row if self._counts_rows else 1)
        following = bisect.bisect_right(self.runs, sample, key=lambda each: each.sample)
        run = self.runs[max(following - 1, 0)]
        offset = -((run.sample - sample) // self.samples_per_row)
        return run.row + (min(offset, run.length) if following < len(self.runs) else offset)

    def run_at(self, row: int) -> ContiguousRun:
        following = bisect.bisect_right(self.runs, row, key=lambda each: each.row)
        return self.runs[following - 1]

    def _runs(self, num_samples: int) -> list[ContiguousRun]:
        size = self.samples_per_row
        scale = size if self._counts_rows else 1
        lost = {0: 0}  # samples lost before each stored one that follows a gap
        lead = None  # of core:global_index over the dataset's own count, in the first capture
        captures = zip(capture_starts(self._metadata), self._metadata.captures, strict=True)
        for start, capture in captures:
            if lead is None:
                lead = int(capture.get("core:global_index", capture[extension.START_KEY])) - start
            elif "core:global_index" in capture and start * scale < num_samples:
                lost_so_far = (int(capture["core:global_index"]) - start - lead) * scale
                if lost_so_far != next(reversed(lost.values())):
                    lost[start * scale] = lost_so_far
        runs, row = [], 0
        for start, stop in itertools.pairwise([*lost, num_samples]):
            sample = start + -(start + lost[start]) % size  # a gap may end among the antennas
            length = max(0, stop - sample) // size
            runs.append(ContiguousRun(sample, row, (sample + lost[start]) // size, length))
            row += length
        return runs

    def _check_counted_from_file(self, num_samples: int) -> None:
        path = self._metadata.path
        if any(each[extension.START_KEY] >= num_samples for each in self._metadata.annotations()):
            raise InputError(
                f"{path} has annotations before its core:offset; keep only this file's own, "
                "and count them from the offset"
            )
        text = (
            f"{path} has annotations before its core:offset, so all are counted from the "
            "file's first sample"
        )
        warn(FileAssumption(text, setting="core:offset", value=0))

    def _indices_count_rows(self, num_samples: int) -> bool:
        """For antennas interleaved in one channel: whether core:sample_start counts vectors.

        By SigMF it counts single values, but a writer that forgot core:num_channels counts vectors.
        """
        size, last, frame_end, whole_rows = self.samples_per_row, 0, None, True
        for annotation in self._metadata.annotations():
            last = annotation[extension.START_KEY] - self._origin
            whole_rows &= last % size == 0
            if extension.FRAME_LEN_KEY in annotation:
                if last == frame_end:
                    return True
                frame_end = last + annotation[extension.FRAME_LEN_KEY]
        if last == 0 or last >= num_samples // size:
            return False
        if whole_rows:
            raise InputError(
                f"core:sample_start in {self._metadata.path} may count vectors or single values; "
                f"set core:num_channels to {size}, and count vectors"
            )
        return True
