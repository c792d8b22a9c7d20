"""Reads a SigMF recording as a stream, even one whose writer was killed."""

import bisect
import contextlib
import heapq
import itertools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...diagnostics import DamagedFile, warn
from ...streams.keys import Tag
from ...support import checks, limits
from ...support.checks import InputError
from ...support.wording import counted
from ..containers.variable import Index
from ..lazy_arrays import LazyArray
from ..sample_scale import INSPECTED_VALUES, SampleScale
from ..source import Excerpt
from . import extension
from .dataset import Dataset
from .gaps import Realigner
from .metadata import Metadata
from .recording_files import RecordingFiles
from .timeline import Timeline, capture_starts

_MOST_LOSS_RATIO = 100  # of original rows to stored ones, since the lost ones take time to skip


class RecordingReader:
    def __init__(
        self, path: str | os.PathLike[str], num_antennas: int | None = None, frame_len: int = 0
    ) -> None:
        """`num_antennas` is for a recording that interleaves them in one SigMF channel.

        `frame_len` replaces the recording's own.
        """
        self._name = path
        frame_len = checks.integer("frame_len", frame_len, 0, limits.MAX_FRAME_LEN)
        self._frame_overrides = {"frame_len": frame_len} if frame_len else {}
        with self._damage_reported():
            files = RecordingFiles(path)
            self._metadata = metadata = Metadata(files.metadata)
            fields = metadata.fields
            if fields.get("core:metadata_only") and "core:dataset" not in fields:
                raise InputError(f"{path} is core:metadata_only; give a recording with samples")
            file = files.dataset(fields.get("core:dataset"))
            self._dataset = Dataset(file, metadata, capture_starts(metadata))
            self.paths = (metadata.path, file.path)
            rate, first = fields.get("core:sample_rate"), (metadata.captures or [{}])[0]
            self.sample_rate = rate if isinstance(rate, int | float) and 0 < rate < np.inf else None
            self.first_index = first.get("core:global_index", fields.get("core:offset", 0))
            users = fields.get(extension.USERS_KEY)
            self.num_users = None if users is None else checks.users(users)
            self._find_rows(num_antennas)
            self._warn_of_losses()
        self.rewind()

    def set_num_pilots(self, num_pilots: int) -> None:
        """Replaces the recording's own, and rewinds. A frame that lost pilots is skipped."""
        self._frame_overrides["num_pilots"] = num_pilots
        self.rewind()

    def rewind(self, realign: bool = True) -> None:
        """Without `realign`, every stored item is read, whatever a gap did to its frame."""
        self._position = self._original = 0
        self._realigner = Realigner() if realign and len(self._timeline.runs) > 1 else None
        with self._damage_reported():
            self._later_tags = self._tags()
            self._next_tag = next(self._later_tags, None)

    @property
    def spent(self) -> bool:
        return self._position == self.num_rows

    @property
    def num_original_rows(self) -> int:
        """The stored rows, and those that the recorder lost."""
        runs = self._timeline.runs
        if len(runs) == 1 or min(each.original for each in runs) < 0:
            return self.num_rows
        return max(each.original + each.length for each in runs)

    def read(self, count: int) -> Excerpt:
        """Up to `count` rows, with the tags on their rows. It is empty only at the end."""
        with self._damage_reported():
            while not self.spent:
                if len((excerpt := self._read(count)).samples):
                    return excerpt
        nothing = np.empty((0, self.num_antennas), np.complex64)
        return Excerpt(nothing, [], self._position, self._original)

    def original_rows(self) -> LazyArray:
        """The samples without their tags, and with NaN in each row that the recorder lost."""
        runs, size = self._timeline.runs, self._timeline.samples_per_row
        overlap = any(b.original < a.original + a.length for a, b in itertools.pairwise(runs))
        if overlap or self.num_original_rows > _MOST_LOSS_RATIO * self.num_rows:
            raise InputError(
                f"core:global_index in {self._name} goes back, or skips nearly all the samples; "
                "split the recordings there"
            )

        def read(index: Index) -> np.ndarray:
            start, stop = index[0].start, index[0].stop
            block = np.full((stop - start, self.num_antennas), np.nan, np.complex64)
            for run in runs:
                first, end = max(start, run.original), min(stop, run.original + run.length)
                if first < end:
                    sample = run.sample + (first - run.original) * size
                    values = self._scale.samples(self._dataset.read(sample, (end - first) * size))
                    block[first - start : end - start] = values.reshape(end - first, -1)
            return block[:, index[1]]

        return LazyArray((self.num_original_rows, self.num_antennas), read)

    def original_tags(self) -> Iterator[Tag]:
        """All the tags, on the rows of `original_rows`."""
        runs = self._timeline.runs
        starts = list(itertools.accumulate((each.length for each in runs[:-1]), initial=0))
        with self._damage_reported():
            for row, key, value in self._tags():
                place = bisect.bisect(starts, row) - 1
                yield runs[place].original + row - starts[place], key, value

    def peek(self, count: int) -> dict[str, Any]:
        """The first value of each tag, up to `count` rows into the first whole frame."""
        with self._damage_reported():
            near = itertools.takewhile(lambda tag: tag[0] < limits.MAX_FRAME_LEN, self._tags())
            stop = count + next((row for row, key, _ in near if key == "frame_len"), 0)
            first: dict[str, Any] = {}
            for _, key, value in itertools.takewhile(lambda tag: tag[0] < stop, self._tags()):
                first.setdefault(key, value)
        return first

    def _find_rows(self, num_antennas: int | None) -> None:
        fields, dataset = self._metadata.fields, self._dataset
        channels = checks.antennas(fields.get("core:num_channels", 1))
        # The sigmf library writes 1 by default, so a 1 is believed only from recording_sink.
        from_sink = "core:num_channels" in fields and self._metadata.is_from_sink
        self.states_antennas = channels > 1 or from_sink
        self.num_antennas = checks.antennas(
            channels if self.states_antennas else num_antennas or channels
        )
        size = self.num_antennas // channels
        self._timeline = Timeline(self._metadata, dataset.num_samples, size)
        self.num_rows = self._timeline.num_rows
        inspected = min(dataset.num_samples, INSPECTED_VALUES // channels)
        first = next(self._annotations(), (0, {}))[1]
        one_bit = first.get(f"{extension.NAME}:adc_bits", 1) == 1
        self._scale = SampleScale.of(dataset.read(0, inspected if one_bit else 0))

    def _warn_of_losses(self) -> None:
        dataset, timeline = self._dataset, self._timeline
        last = timeline.runs[-1]
        end = last.sample + last.length * timeline.samples_per_row
        if dataset.spare_bytes or end < dataset.num_samples:
            text = f"{dataset.path} ends in part of an item; it is skipped"
            warn(DamagedFile(text, reason="partial item"))
        if gaps := len(timeline.runs) - 1:
            text = (
                f"core:global_index shows {counted(gaps, 'gap')} in {self._name}, the "
                f"first at item {timeline.runs[1].row:,}. Known frames are realigned, and "
                "one that lost its start or pilots is skipped; whatever else counts items is "
                "out of step from there"
            )
            warn(DamagedFile(text, reason="gaps", gaps=gaps, item=timeline.runs[1].row))
        if self._metadata.cut_short:
            ends = (x + each.get(extension.FRAME_LEN_KEY, 0) for x, each in self._annotations())
            self.num_rows = min(self.num_rows, max(ends, default=0))
            text = (
                f"{self._metadata.path} is cut short; {self.num_rows:,} of "
                f"{timeline.num_rows:,} items have their tags, and are read"
            )
            warn(DamagedFile(text, reason="short metadata", items=self.num_rows))

    def _annotations(self) -> Iterator[tuple[int, dict[str, Any]]]:
        row_of = self._timeline.row_of
        return ((row_of(each[extension.START_KEY]), each) for each in self._metadata.annotations())

    def _tags(self) -> Iterator[Tag]:
        """All of them, each with its row."""
        start = 0  # of the first whole frame, which is later in a recording that was joined late
        if "frame_len" in self._frame_overrides:
            start = next(
                (x for x, each in self._annotations() if extension.FRAME_LEN_KEY in each), 0
            )
        given = [(start, key, value) for key, value in self._frame_overrides.items()]
        stored = (tag for row, each in self._annotations() for tag in extension.tags_of(each, row))
        kept = (tag for tag in stored if tag[1] not in self._frame_overrides)
        return heapq.merge(given, kept, key=lambda tag: tag[0])

    def _read(self, most: int) -> Excerpt:
        first, size = self._position, self._timeline.samples_per_row
        run = self._timeline.run_at(first)
        offset = first - run.row
        count = min(most, run.length - offset, self.num_rows - first)
        original = run.original + offset
        found, skipped = [], 0
        while self._next_tag and self._next_tag[0] < first + count:
            found.append((self._next_tag[0] - first, *self._next_tag[1:]))
            self._next_tag = next(self._later_tags, None)
        if self._realigner:
            skipped, found = self._realigner.follow(original - self._original, found, count)
        self._position, self._original = first + count, original + count
        # recording_sink writes tags ahead of their samples, so spare ones are no damage there.
        if self.spent and self._next_tag and not self._metadata.is_from_sink:
            text = (
                f"{self._dataset.path} ends after {counted(self.num_rows, 'item')}, and has tags "
                f"for item {self._next_tag[0]:,}; it may be truncated"
            )
            warn(DamagedFile(text, reason="short dataset", items=self.num_rows))
        iq_values = self._dataset.read(run.sample + offset * size, count * size)
        samples = self._scale.samples(iq_values).reshape(count, self.num_antennas)
        return Excerpt(samples[skipped:], found, first + skipped, original + skipped)

    @contextlib.contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename or self._name}: {error.strerror or error}; a "
                "recording is a .sigmf archive, or a .sigmf-meta file with its dataset beside it"
            ) from error
        except KeyError as error:
            raise InputError(f"{self._name} lacks the field {error}; add it") from error
        except Exception as error:  # of JSON, base64 or the archive
            cause = str(getattr(error, "message", error)).partition("\n")[0][:200]
            raise InputError(
                f"{self._name} is truncated or damaged ({cause}); copy or record it again"
            ) from error
