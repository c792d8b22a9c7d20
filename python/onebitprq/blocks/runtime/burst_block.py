"""The base of a block whose output comes in bursts, at a rate of its own."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import ownership
from .base import Block

# Bursts are computed lazily, after `_process` returns, so its time cannot size the chunks.
_MOST_ROWS = 1024


class Burst(NamedTuple):
    """Items for each output, equally many, and the tags that go on all of them."""

    items: list[np.ndarray]
    tags: list[tuple[Any, ...]]  # row, then as PMTs: key, value and perhaps srcid


class BurstBlock(Block):
    """`_process` takes items from the one input, and leaves in `_bursts` whatever they complete.

    No more is taken until those have left, so memory stays flat behind a fast source. A call
    draws one burst at most, so a lazy iterator keeps the flowgraph quick to stop. A block whose
    settings give it `one_for_one` items fills its outputs directly, as any `Block` does.
    """

    _most_rows_taken = _MOST_ROWS

    def __init__(
        self,
        name: str,
        inputs: Sequence[np.dtype],
        outputs: Sequence[np.dtype],
        one_for_one: bool = False,
    ) -> None:
        super().__init__(name, inputs, outputs)
        self._one_for_one = one_for_one
        self._bursts: Iterator[Burst] | None = None
        self._leaving: Burst | None = None
        self._rows_given = 0  # of the burst that is leaving
        self._rows_offered = 0  # of which `_process` may see only the first
        self._next_item: int | None = None
        self._took_all = False  # or else it was a block downstream that ended the run

    def _begin_stream(self, first_item: int) -> None:
        """Called before the first items of each run."""

    def _end_stream(self) -> None:
        """Called once the input has ended, which GNU Radio only tells when nothing can leave."""

    def _close(self) -> None:
        if self._took_all and self._bursts is None and self.gateway.detail().done():
            self._took_all = False
            # A sink at its target ends the sources too, wherever they are in their frames.
            if not any(each._ended_run for each in ownership.peers_of(self)):
                self._end_stream()

    def handle_forecast(self, noutput_items: int, ninputs: int) -> list[int]:  # type: ignore[override]
        """GNU Radio ends a block that asks a finished input for more, whatever it still holds."""
        return [1 if self._bursts is None else 0]

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int | None:
        if self._one_for_one:
            return super()._work(inputs, outputs)
        first = self.gateway.nitems_read(0)
        if first != self._next_item:  # a new run; what the last left is lost, like items in flight
            self._bursts = self._leaving = None
            self._next_item = first
            self._begin_stream(first)
        if self._bursts is None and len(inputs[0]):
            self._rows_offered = len(inputs[0])
            taken = self._consume([inputs[0][: self._most_rows_taken]], [])
            self._next_item, self._took_all = first + taken, taken == len(inputs[0])
        if not outputs:  # GNU Radio ends a sink with its input, so nothing may wait
            collections.deque(self._bursts or (), maxlen=0)
            self._bursts = None
        if self._bursts is not None and self._leaving is None:
            self._leaving, self._rows_given = next(self._bursts, None), 0
            if self._leaving is None:
                self._bursts = None
        return self._give(self._leaving, outputs) if self._leaving else 0

    def _give(self, burst: Burst, outputs: list[np.ndarray]) -> int:
        start, length = self._rows_given, len(burst.items[0])
        stop = min(length, start + len(outputs[0]))
        for number, output in enumerate(outputs):
            output[: stop - start] = burst.items[number][start:stop]
            shift = self.gateway.nitems_written(number) - start
            for row, *tag in burst.tags:
                if start <= row < stop:
                    self.gateway.add_item_tag(number, row + shift, *tag)
        self._leaving, self._rows_given = (burst if stop < length else None), stop
        return stop - start
