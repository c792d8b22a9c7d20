"""Keeps Python's collector of cycles from going over every chunk's tags again and again."""

import gc
from collections.abc import Iterator

from ...process_wide import process_wide

# More objects than the blocks hold at once, so most are freed before the collector sees them.
_YOUNG_OBJECTS = 50_000


@process_wide
def patient_collector() -> Iterator[None]:
    """With short frames, the default threshold costs a tenth of a flowgraph's time."""
    before = gc.get_threshold()[0]
    if is_eager := 0 < before < _YOUNG_OBJECTS:  # 0 switches it off
        gc.set_threshold(_YOUNG_OBJECTS)
    yield
    if is_eager and gc.get_threshold()[0] == _YOUNG_OBJECTS:
        gc.set_threshold(before)
