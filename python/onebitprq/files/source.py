"""A file as a receiver takes it: chunks of samples, and their metadata.

A sample vector has three indices. Its *item* counts the vectors that were given to the receiver.
Its *row* counts those in the file, so rows of NaN are included. Its *original* row also counts the
vectors that a recorder lost.
"""

import abc
import bisect
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import FileAssumption, warn
from ..formats.frame_format import FrameFormat
from ..formats.layout import Layout
from ..formats.ofdm import Ofdm, waveform_of
from ..formats.pilots import checked_pilots, pilots_for
from ..formats.preamble import default_preamble
from ..formats.waveform import Waveform
from ..link.qam import qam_of
from ..streams.chunks import Chunk, linked_chunks
from ..streams.clock import SampleClock
from ..streams.keys import Tag
from ..streams.link_tags import LINK_KEYS, check_grid, grid_tags
from ..streams.segments import Segment
from ..support import checks, limits
from ..support.checks import InputError
from . import lazy_arrays
from .adc_resolution import AdcResolution
from .containers.variable import Variable
from .overrides import FileOverrides
from .sent_symbols import SentSymbols, aligned_symbols_in, unaligned_sent

_DEFAULT_ORDER = 16


class Excerpt(NamedTuple):
    """Sample vectors that were consecutive in the original stream."""

    samples: np.ndarray  # (B, N)
    tags: list[Tag]
    row: int  # of the first
    original: int
    time_jumps: Sequence[int] = ()  # rows of `samples` before which only rx_time shows a loss


class _Gap(NamedTuple):
    """The three indices of the first vector after skipped or lost ones."""

    item: int
    row: int
    original: int


class Source(abc.ABC):
    """A subclass sets the attributes from its kind of file, and then calls `_complete`.

    An `aligned` source's frames lie where the file says, and its chunks carry the link's tags.
    Otherwise its chunks are bare samples, in which a receiver must find the frames.
    """

    num_antennas: int
    num_users: int
    num_rows: int
    num_original_rows: int
    resolution: AdcResolution
    ofdm: Ofdm | None
    order: int
    sent: SentSymbols | None = None
    files: tuple[Path, ...] = ()  # that are read, though the user need not have named them

    def __init__(
        self, path: str | os.PathLike[str], overrides: FileOverrides, aligned: bool
    ) -> None:
        self.path, self.overrides, self.aligned = path, overrides, aligned
        self.scalars = dict(overrides.scalars)
        self._first_tags: dict[str, Any] = {}
        self._tag_overrides: dict[str, Any] = {}  # these replace the file's tags throughout
        self._gaps = [_Gap(0, 0, 0)]
        # What reading has shown so far.
        self.clock = SampleClock(warn)  # which counts original rows
        self.nan_rows = 0
        self.rows_before_first_frame = 0
        self.has_fixed_channel = False

    @property
    def waveform(self) -> Waveform:
        return waveform_of(self.ofdm)

    @property
    def may_be_ofdm(self) -> bool:
        """Whether it is taken as narrowband only because nothing says otherwise."""
        return not (self.ofdm or "fft_len" in self.overrides.grid)

    def tag(self, key: str) -> Any:
        """Its value in the first frame, or None."""
        return self._tag_overrides.get(key, self._first_tags.get(key))

    def pilots(self) -> np.ndarray | None:
        """The first frame's, as (P, K). Those of a tag stay flat while K is unknown."""
        pilots = self.tag("pilots")
        is_flat = np.ndim(pilots) == 1 and self.num_users
        return checked_pilots(pilots, self.num_users) if is_flat else pilots

    def layout(self) -> Layout:
        """Of the frames that a receiver is to find."""
        pilots = pilots_for(self.tag("num_pilots") or 0, self.num_users, self.pilots(), self.ofdm)
        return Layout(self.waveform, qam_of(self.order), pilots, self.tag("frame_len"))

    def frame_format(self, **settings: Any) -> FrameFormat:
        """The same, with the `settings` of a format that no file holds, such as its code."""
        if self.overrides.pusch:
            return self.overrides.pusch
        pilots = self.pilots()
        if self.overrides.own_preamble:
            pilots = None
        elif pilots is None:
            pilots = self.tag("num_pilots")
        frame = self.num_users, self.tag("frame_len"), self.order
        return FrameFormat(*frame, pilots, self.ofdm, **settings)

    def chunks(self) -> Iterator[Chunk]:
        """Reads the file, once."""
        if not self.aligned:
            return itertools.starmap(self._bare_chunk, self._numbered_excerpts())
        stored = ((each.samples, each.tags) for _, each in self._numbered_excerpts())
        return self._checked(linked_chunks(stored, self._tag_overrides, self._first_tags))

    def row_of(self, item: int) -> int:
        gap = self._gaps[self._gaps_up_to(item) - 1]
        return gap.row + item - gap.item

    def original_row_of(self, item: int) -> int:
        gap = self._gaps[self._gaps_up_to(item) - 1]
        return gap.original + item - gap.item

    def sent_row_of(self, item: int) -> int:
        """Its row or its original row, whichever the sent symbols go by."""
        assert self.sent
        by_rows = self.sent.num_samples == self.num_rows
        return self.row_of(item) if by_rows else self.original_row_of(item)

    def symbols_sent_in(self, items: range) -> np.ndarray:
        """The (B, K) data symbols that these items of one aligned frame carried."""
        assert self.sent
        gaps = self._gaps[self._gaps_up_to(items.start) : self._gaps_up_to(items.stop - 1)]
        edges = itertools.pairwise([items.start, *(gap.item for gap in gaps), items.stop])
        rows = np.concatenate(
            [self.sent.rows_for_samples(self.sent_row_of(a), b - a) for a, b in edges]
        )
        return rows if self.sent.grid else self.waveform.demodulate(rows)

    @abc.abstractmethod
    def _excerpts(self, most_rows: int) -> Iterator[Excerpt]:
        """All the usable samples, in order."""

    def _complete(self, sent: Variable | None) -> None:
        """Applies the user's values to the file's, and refuses what neither of them says."""
        if not self.num_rows:
            raise self._no_samples()
        if not self.aligned:
            self._prepare_for_search(sent)
        if not self.num_users:
            raise InputError(f"{self.path} does not show the number of users; give --users")
        self._override_link()
        tagged, stated = self._first_tags.get("order"), self.scalars.get("order")
        if tagged and stated and tagged != stated:
            raise InputError(
                f"--order is {stated} and {self.path} says {tagged}; leave the flag out"
            )
        if not tagged and stated is None:
            stated = _DEFAULT_ORDER
            text = f"{self.path} does not say its order; taking {stated} (see --order)"
            warn(FileAssumption(text, setting="order", value=stated))
        self.order = qam_of(tagged or stated).order

    def _prepare_for_search(self, sent: Variable | None) -> None:
        if not (frame_len := self.scalars.get("frame_len", self.tag("frame_len"))):
            raise InputError(f"{self.path} does not say the frames' length; give --frame-len")
        if pusch := self.overrides.pusch:
            self._tag_overrides["frame_len"] = pusch.frame_len
            return
        if self.overrides.own_preamble:
            if not self.num_users:
                raise InputError("the preamble depends on the number of users; give --users")
            preamble = default_preamble(self.num_users, self.ofdm).pilots
            self._tag_overrides |= {"pilots": preamble, "num_pilots": len(preamble)}
        pilots = self.pilots()
        if not (num_pilots := self.tag("num_pilots") if pilots is None else len(pilots)):
            raise InputError(f"{self.path} has no pilots to find the frames by; give --pilots")
        self._tag_overrides["frame_len"] = frame_len = checks.integer("frame_len", frame_len, 1)
        if not (sent and all(sent.shape)):
            return
        axis_order = self.overrides.axis_orders.get("sent")
        row_counts = self.num_rows, self.num_original_rows
        self.sent = unaligned_sent(
            sent, axis_order, self.num_users, row_counts, self.ofdm, frame_len, num_pilots
        )
        self.num_users = self.sent.rows.width
        if "order" not in self.scalars | self._first_tags:
            self.scalars["order"] = self.sent.qam_order(self.path)

    def _override_link(self) -> None:
        """What is not overridden may change along a recording."""
        scalars, overrides = self.scalars, self._tag_overrides
        if "noise_var" in scalars:
            overrides["noise_var"] = checks.positive("noise_var", scalars["noise_var"])
        elif "snr" in scalars:
            snr_db = checks.number("snr_db", scalars["snr"], limits.MIN_SNR_DB, limits.MAX_SNR_DB)
            overrides["noise_var"] = 10 ** (-snr_db / 10)
        if "csi_error" in scalars and self.aligned:
            overrides["csi_error_var"] = checks.number("csi_error_var", scalars["csi_error"], 0)
        if "adc_bits" in scalars and scalars["adc_bits"] != self._first_tags.get("adc_bits"):
            overrides |= self.resolution.settings
        stated = self.overrides.stated_fields
        if "adc_step" in stated:
            overrides["adc_step"] = scalars["adc_step"]
        overrides |= {key: x for key, x in grid_tags(self.ofdm).items() if key in stated}

    def _no_samples(self) -> InputError:
        return InputError(f"{self.path} holds no samples; give a file that does")

    def _gaps_up_to(self, item: int) -> int:
        return bisect.bisect(self._gaps, item, key=lambda gap: gap.item)

    def _bare_chunk(self, item: int, excerpt: Excerpt) -> Chunk:
        gaps = {item + row for row in excerpt.time_jumps}
        if item and self._gaps[-1].item == item:
            gaps.add(item)
        return Chunk(item, excerpt.samples, gaps=sorted(gaps))

    def _numbered_excerpts(self) -> Iterator[tuple[int, Excerpt]]:
        item = 0
        for excerpt in self._excerpts(max(1, lazy_arrays.BLOCK_VALUES // self.num_antennas)):
            last = self._gaps[-1]
            since = item - last.item
            if (excerpt.row, excerpt.original) != (last.row + since, last.original + since):
                self._gaps.append(_Gap(item, excerpt.row, excerpt.original))
            yield item, excerpt
            item += len(excerpt.samples)
        if self.aligned and not item:
            raise self._no_samples()

    def _checked(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """Refuses changes that one receiver cannot follow, and notes if the channel changes."""
        before: Mapping[str, Any] = {}
        for number, chunk in enumerate(chunks):
            if number == 0:
                self.rows_before_first_frame = chunk.first_item
            for segment in chunk.segments:
                try:
                    self._check_segment(segment, before)
                except InputError as error:
                    raise InputError(f"item {chunk.first_item + segment.start}: {error}") from None
                if "csi" not in before:
                    self.has_fixed_channel = "csi" in segment.tags
                elif self.has_fixed_channel:
                    self.has_fixed_channel = np.array_equal(before["csi"], segment.tags["csi"])
                before = segment.tags
            yield chunk

    def _check_segment(self, segment: Segment, before: Mapping[str, Any]) -> None:
        if self.ofdm and not segment.idle:
            _check_ofdm_segment(self.ofdm, segment, before)
        if segment.first_data_row == segment.stop:
            return
        if (order := segment.tags.get("order", self.order)) != self.order:
            raise InputError(f"the order changes to {order}; split the recording there")
        if "fft_len" in segment.tags and not self.ofdm:
            raise InputError("the stream has an fft_len tag, so it is OFDM; split it there")


def _check_ofdm_segment(grid: Ofdm, segment: Segment, before: Mapping[str, Any]) -> None:
    """`before` holds the previous segment's tags."""
    tags, preamble = segment.tags, segment.tags.get("num_pilots", 0)
    check_grid(tags, grid, "its first frame")
    if segment.framed:
        aligned_symbols_in(grid, tags["frame_len"], preamble)
    into_data = segment.position - preamble
    if segment.position and (into_data < 0 or into_data % grid.symbol_len):
        for key in LINK_KEYS:
            if key in before and not np.array_equal(before[key], tags[key]):
                raise InputError(
                    f"{key} changes within a preamble or an OFDM symbol; hold it for one"
                )


def warn_of_no_thresholds(path: object) -> None:
    text = (
        f"{path} has no thresholds, so they are taken as zero; "
        "give --thresholds, or --thresholds zero"
    )
    warn(FileAssumption(text, setting="thresholds", value=0))
