"""Maps SigMF's sample indices to items, which are vectors of N samples, and finds lost ones."""

import bisect
import itertools
from typing import NamedTuple

from ...diagnostics import FileAssumption, warn
from ...support.checks import InputError
from . import extension
from .metadata import Metadata


class Stretch(NamedTuple):
    """Items with no gap among them."""

    sample: int  # the first one's place in the dataset
    item: int  # counts the stored items before it
    original: int  # counts the lost items too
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
    def __init__(self, metadata: Metadata, num_samples: int, samples_per_item: int) -> None:
        """`samples_per_item` is N where the antennas take turns in one channel, and otherwise 1."""
        self._metadata, self.samples_per_item = metadata, samples_per_item
        first = next(metadata.annotations(), None)
        self._origin = _origin(metadata, first[extension.START_KEY]) if first else 0
        if first and self._origin != metadata.fields.get("core:offset", 0):
            self._check_counted_from_file(num_samples)
        self._counts_items = samples_per_item > 1 and self._indices_count_items(num_samples)
        self.stretches = self._stretches(num_samples)
        self.num_items = self.stretches[-1].item + self.stretches[-1].length

    def item_of(self, index: int) -> int:
        """Of an annotation's core:sample_start."""
        sample = (int(index) - self._origin) * (self.samples_per_item if self._counts_items else 1)
        following = bisect.bisect_right(self.stretches, sample, key=lambda each: each.sample)
        stretch = self.stretches[max(following - 1, 0)]
        row = -((stretch.sample - sample) // self.samples_per_item)
        return stretch.item + (min(row, stretch.length) if following < len(self.stretches) else row)

    def stretch_at(self, item: int) -> Stretch:
        following = bisect.bisect_right(self.stretches, item, key=lambda each: each.item)
        return self.stretches[following - 1]

    def _stretches(self, num_samples: int) -> list[Stretch]:
        size = self.samples_per_item
        scale = size if self._counts_items else 1
        lost = {0: 0}  # samples lost before each stored one that follows a gap
        first_lead = None  # by how much core:global_index is ahead of the dataset at its start
        captures = zip(capture_starts(self._metadata), self._metadata.captures, strict=True)
        for start, capture in captures:
            if first_lead is None:
                first_lead = (
                    int(capture.get("core:global_index", capture[extension.START_KEY])) - start
                )
            elif "core:global_index" in capture and start * scale < num_samples:
                so_far = (int(capture["core:global_index"]) - start - first_lead) * scale
                if so_far != next(reversed(lost.values())):
                    lost[start * scale] = so_far
        stretches, item = [], 0
        for start, stop in itertools.pairwise([*lost, num_samples]):
            sample = start + -(start + lost[start]) % size  # a gap may end among the antennas
            length = max(0, stop - sample) // size
            stretches.append(Stretch(sample, item, (sample + lost[start]) // size, length))
            item += length
        return stretches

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

    def _indices_count_items(self, num_samples: int) -> bool:
        """For antennas interleaved in one channel: whether core:sample_start counts vectors.

        By SigMF it counts single values, but a writer that forgot core:num_channels counts vectors.
        """
        size, last, frame_end, whole_items = self.samples_per_item, 0, None, True
        for annotation in self._metadata.annotations():
            last = annotation[extension.START_KEY] - self._origin
            whole_items &= last % size == 0
            if extension.FRAME_LEN_KEY in annotation:
                if last == frame_end:
                    return True
                frame_end = last + annotation[extension.FRAME_LEN_KEY]
        if last == 0 or last >= num_samples // size:
            return False
        if whole_items:
            raise InputError(
                f"core:sample_start in {self._metadata.path} may count vectors or single values; "
                f"set core:num_channels to {size}, and count vectors"
            )
        return True
