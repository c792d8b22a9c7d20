"""Consecutive items of a stream, as receivers take them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import warn
from ..support.checks import InputError, ItemError
from .keys import Tag
from .late_start import first_linked_row, skipped_notice
from .link_tags import check_tagged_samples
from .segments import Segment, awaits_link, cut


class Chunk(NamedTuple):
    """Samples, cut at their tags. A self-calibrating receiver needs no segments."""

    first_item: int
    samples: np.ndarray  # (B, N) complex64
    segments: Sequence[Segment] = ()
    gaps: Sequence[int] = ()  # the items before which the radio has lost samples


def linked_chunks(
    stored: Iterable[tuple[np.ndarray, list[Tag]]],
    overrides: Mapping[str, Any],
    first_tags: Mapping[str, Any],
) -> Iterator[Chunk]:
    """From the first whole frame on. `overrides` hold throughout, in place of the stream's tags."""
    last, item = Segment(), 0
    opening: dict[str, Any] | None = {}  # the tags so far, until the link has come
    for samples, tags in stored:
        if opening is not None:
            row = 0 if awaits_link(first_tags) else first_linked_row(tags, opening)
            item += len(samples) if row is None else row
            if row is None:
                continue
            if item:
                warn(skipped_notice(item))
            samples = samples[row:]
            tags = [(at - row, key, value) for at, key, value in tags if at >= row]
            tags += [(0, key, value) for key, value in opening.items()]
        found = [tag for tag in tags if tag[1] not in overrides]
        if opening is not None:
            found, opening = found + [(0, key, value) for key, value in overrides.items()], None
        try:
            segments = cut(last, found, len(samples))
            check_tagged_samples("the sample", samples, segments)
        except ItemError as error:
            raise InputError(f"item {item + error.row}: {error.cause}") from None
        yield Chunk(item, samples, segments)
        last, item = segments[-1], item + len(samples)
