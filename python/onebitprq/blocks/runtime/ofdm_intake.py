"""A detector block's way from samples in time to bursts of decisions, one for each data tone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...link.ofdm import Ofdm, data_rows
from ...streams.keys import GRID_KEYS, RECEPTION_KEYS
from ...streams.ofdm_symbols import Run, first_row_of_symbol
from . import pmts
from .burst_block import Burst

# They describe the samples in time, or are given anew.
_DROPPED = {
    pmts.SYMBOLS[key]
    for key in ("frame_len", "idle_len", "num_pilots", "pilots", *GRID_KEYS, *RECEPTION_KEYS)
}


class Held(NamedTuple):
    """What has come in and has not yet left."""

    run: Run | None = None
    tags: tuple[tuple[Any, ...], ...] = ()  # item, then as PMTs: key, value and perhaps srcid


def passing(tags: Sequence[Any], stop: int) -> list[tuple[Any, ...]]:
    """Those of the incoming tags before the item `stop` that go on to the output."""
    return [
        (x.offset, x.key, x.value, x.srcid)
        for x in tags
        if x.offset < stop and x.key not in _DROPPED
    ]


def burst_of(
    grid: Ofdm, runs: Sequence[Run], results: list[np.ndarray], tags: Sequence[tuple[Any, ...]]
) -> tuple[Burst, list[tuple[Any, ...]]]:
    """The results of these whole symbols with their tags, and the tags that are not yet due.

    A tag moves to the first row of its symbol, or of the next if it is on a preamble or a gap.
    """
    placed: dict[Any, tuple[Any, ...]] = {}
    waiting, first_row = sorted(tags, key=lambda tag: tag[0]), 0
    for run in runs:
        stop = run.first_item + run.length
        due, waiting = [x for x in waiting if x[0] < stop], [x for x in waiting if x[0] >= stop]
        for item, key, *rest in [*due, *_frame_tags(grid, run)]:
            row = first_row + first_row_of_symbol(grid, max(0, item - run.first_item))
            # Of a link tag's values on one row, the last holds.
            placed[(row, key) if key in pmts.NAMES else len(placed)] = (row, key, *rest)
        first_row += first_row_of_symbol(grid, run.length)
    return Burst(results, list(placed.values())), waiting


def _frame_tags(grid: Ofdm, run: Run) -> list[tuple[Any, ...]]:
    if not (run.opens and run.opens.framed):
        return []
    pilots = run.opens.tags.get("num_pilots", 0)
    values = {
        "frame_len": data_rows(grid, run.opens.tags["frame_len"], pilots),
        "frame_start": max(0, run.first_item - pilots),
    }
    return [(run.first_item, pmts.SYMBOLS[key], pmts.encode(x)) for key, x in values.items()]
