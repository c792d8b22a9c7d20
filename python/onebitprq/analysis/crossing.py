"""Where a measured curve first reaches a target."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Crossing(NamedTuple):
    at: float | None  # None if the two points around it allow no interpolation
    after: float | None  # the last point that misses the target
    by: float | None  # the first that reaches it


def first_crossing(points: Sequence[tuple[float, float]], target: float) -> Crossing:
    """Where (x, y) points in order of x first fall to the target, by linear interpolation."""
    after = above = None
    for x, y in points:
        if y <= target:
            if after is None or above is None or not math.isfinite(y):
                return Crossing(x if y == target else None, after, x)
            return Crossing(after + (x - after) * (above - target) / (above - y), after, x)
        after, above = x, y
    return Crossing(None, after, None)
