"""Cuts a stored stream into pieces over which the link holds."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..checks import InputError, ItemError
from ..link.ofdm import Ofdm, symbols_in
from .late_start import from_first_frame
from .link_tags import LINK_KEYS, check_grid, check_tagged_samples
from .portions import Portion
from .segments import Segment, awaits_link, cut


class Piece(NamedTuple):
    """Part of one frame, over which no tag changes."""

    item: int  # counts the stream's items before it
    segment: Segment
    samples: np.ndarray
    sent: np.ndarray | None

    def part(self, start: int, stop: int) -> "Piece":
        position = self.segment.position + start
        segment = self.segment._replace(start=0, stop=stop - start, position=position)
        sent = None if self.sent is None else self.sent[start:stop]
        return Piece(self.item + start, segment, self.samples[start:stop], sent)


def pieces_of(
    portions: Iterable[Portion], overrides: Mapping[str, Any], first_tags: Mapping[str, Any]
) -> Iterator[Piece]:
    """`overrides` are tag values that hold throughout, in place of the stream's own."""
    skipped, portions = (0, portions) if awaits_link(first_tags) else from_first_frame(portions)
    last, item = Segment(), skipped
    for samples, tagged, sent in portions:
        found = [tag for tag in tagged if tag[1] not in overrides]
        found += [(0, key, value) for key, value in overrides.items() if item == skipped]
        try:
            segments = cut(last, found, len(samples))
            check_tagged_samples("the sample", samples, segments)
        except ItemError as error:
            raise InputError(f"item {item + error.row}: {error.cause}") from None
        for each in segments:
            rows = each.rows
            yield Piece(
                item + each.start, each, samples[rows], None if sent is None else sent[rows]
            )
        last, item = segments[-1], item + len(samples)


class Survey:
    """Notes what a report says of a stream's pieces, as they pass."""

    def __init__(self) -> None:
        self.skipped = 0  # the items before the first piece
        self._first_csi: np.ndarray | None = None
        self._csi_changed = False

    @property
    def fixed_channel(self) -> bool:
        return self._first_csi is not None and not self._csi_changed

    def of(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        for number, piece in enumerate(pieces):
            if not number:
                self.skipped = piece.item
            csi = piece.segment.tags.get("csi")
            if self._first_csi is None:
                self._first_csi = csi
            elif csi is not None and not self._csi_changed:
                self._csi_changed = not np.array_equal(csi, self._first_csi)
            yield piece


def in_whole_symbols(pieces: Iterable[Piece], grid: Ofdm) -> Iterator[Piece]:
    """Cut again, so that none ends within a preamble or an OFDM symbol."""
    for _, frame in itertools.groupby(pieces, lambda piece: piece.segment.frame):
        held = None
        for piece in (each for each in frame if not each.segment.idle):
            tags, preamble = piece.segment.tags, piece.segment.tags.get("num_pilots", 0)
            try:
                _check_frame(tags, grid)
                piece = _joined(held, piece) if held else piece
            except InputError as error:
                raise InputError(f"item {piece.item}: {error}") from None
            length = len(piece.samples)
            data = piece.segment.position + length - preamble
            whole = max(length - data % grid.symbol_len, 0) if data >= 0 else 0
            if whole:
                yield piece.part(0, whole)
            held = piece.part(whole, length) if whole < length else None
        if held:
            warnings.warn(
                f"item {held.item}: the frame ends {len(held.samples):,} samples into a preamble "
                "or an OFDM symbol, and these are left out",
                stacklevel=1,
            )


def _check_frame(tags: Mapping[str, Any], grid: Ofdm) -> None:
    check_grid(tags, grid, "its first frame")
    if length := tags.get("frame_len"):
        preamble = tags.get("num_pilots", 0)
        try:
            symbols_in(grid, length - preamble, f"the frame, after its preamble of {preamble:,},")
        except InputError as error:
            raise InputError(f"{error}; for frames among gaps, give --sync") from None


def _joined(first: Piece, second: Piece) -> Piece:
    before, after = first.segment.tags, second.segment.tags
    for key in LINK_KEYS:
        if key in before and not np.array_equal(before[key], after[key]):
            raise InputError(f"{key} changes within a preamble or an OFDM symbol; hold it for one")
    samples = np.concatenate([first.samples, second.samples])
    sent = [each.sent for each in (first, second) if each.sent is not None]
    segment = first.segment._replace(stop=len(samples), tags=after)
    return Piece(first.item, segment, samples, np.concatenate(sent) if sent else None)
