"""A stream that was joined in the middle of a frame begins at its first whole frame."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from .portions import Portion
from .segments import awaits_link


def skipped_notice(count: int) -> str:
    return f"skipped the first {count:,} items, which come before the first whole frame's tags"


def false_start_notice(item: int) -> str:
    """For an estimator, which cannot know that a stream has frames until the first is tagged."""
    return (
        f"the first frame's tags are on item {item:,}, and the items before it were taken for a "
        "whole frame, since they have a noise_var tag. If the stream was joined late, their "
        "channel estimate and decisions are wrong; drop them, or leave noise_var out of link_tagger"
    )


def from_first_frame(portions: Iterable[Portion]) -> tuple[int, Iterator[Portion]]:
    """The count of items that come before a stored stream's link, and the rest of the stream."""
    rest, skipped = iter(portions), 0
    held: dict[str, Any] = {}
    for portion in rest:
        for row, group in itertools.groupby(sorted(portion.tags, key=_row), _row):
            new = {key: value for _, key, value in group}
            if not awaits_link(held | new):
                if skipped := skipped + row:
                    warnings.warn(skipped_notice(skipped), stacklevel=1)
                earlier = {key: value for key, value in held.items() if key not in new}
                return skipped, itertools.chain([_from_row(portion, row, earlier)], rest)
            held |= new
        skipped += len(portion.samples)
    return skipped, rest


def _row(tag: tuple[int, str, Any]) -> int:
    return tag[0]


def _from_row(portion: Portion, first: int, earlier: dict[str, Any]) -> Portion:
    tags = [(0, key, value) for key, value in earlier.items()]
    tags += [(row - first, key, value) for row, key, value in portion.tags if row >= first]
    sent = None if portion.sent is None else portion.sent[first:]
    return portion._replace(samples=portion.samples[first:], tags=tags, sent=sent)
