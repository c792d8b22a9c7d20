"""A stream that was joined in the middle of a frame begins at its first whole frame."""

import itertools
import operator
from collections.abc import Sequence
from typing import Any

from ..diagnostics import PoorChannelEstimate, SkippedItems
from .keys import Tag
from .segments import awaits_link


def skipped_notice(count: int) -> SkippedItems:
    text = f"skipped the first {count:,} items, which come before the first whole frame's tags"
    return SkippedItems(text, items=count, subject=f"first {count}")


def false_start_notice(item: int) -> PoorChannelEstimate:
    """For an estimator, which cannot know that a stream has frames until the first is tagged."""
    return PoorChannelEstimate(
        f"the first frame's tags are on item {item:,}, and the items before it were taken for a "
        "whole frame, since they have a noise_var tag. If the stream was joined late, their "
        "channel estimate and decisions are wrong; drop them, or leave noise_var out of "
        "link_tagger",
        item=item,
    )


def first_linked_row(tags: Sequence[Tag], earlier: dict[str, Any]) -> int | None:
    """The row of a chunk on which the link comes. `earlier` gathers the tags before that row."""
    row_of = operator.itemgetter(0)
    for row, group in itertools.groupby(sorted(tags, key=row_of), row_of):
        new = {key: value for _, key, value in group}
        if not awaits_link(earlier | new):
            for key in new:
                earlier.pop(key, None)
            return row
        earlier |= new
    return None
