"""Gathers a stream's data into whole OFDM symbols, however it is cut into chunks."""

from typing import Any, NamedTuple

import numpy as np

from ..link.ofdm import Ofdm
from .segments import Segment


class Run(NamedTuple):
    """Consecutive samples of one frame's data, from a symbol's first, that share a setting."""

    first_item: int
    setting: Any
    opens: Segment | None  # the first segment of the frame's data, if the run begins there
    parts: tuple[np.ndarray, ...] = ()

    @property
    def length(self) -> int:
        return sum(map(len, self.parts))

    def split(self, step: int) -> tuple["Run", "Run"]:
        """As many times `step` samples as it has, and the rest."""
        if not (count := self.length - self.length % step):
            return self._replace(parts=()), self
        samples = np.concatenate(self.parts)
        rest = Run(self.first_item + count, self.setting, None, (samples[count:],))
        return self._replace(parts=(samples[:count],)), rest


def gathered(
    grid: Ofdm, run: Run | None, segment: Segment, setting: Any, samples: np.ndarray, origin: int
) -> tuple[list[Run], Run | None]:
    """Adds a segment's data to the open `run`. Gives the runs that have ended, and the open one.

    Row 0 of `samples` is the item `origin`. A symbol keeps the setting of its first sample.
    """
    row, ended = segment.first_data_row, []
    place = segment.position + row - segment.start - segment.tags.get("num_pilots", 0)
    boundary = min(row + -place % grid.symbol_len, segment.stop)
    if run and boundary > row:
        run = run._replace(parts=(*run.parts, samples[row:boundary].copy()))
    if boundary < segment.stop:
        if not (run and place and run.setting == setting):
            ended += [run] if run else []
            run = Run(origin + boundary, setting, None if place else segment)
        run = run._replace(parts=(*run.parts, samples[boundary : segment.stop].copy()))
    if run and segment.position + segment.stop - segment.start == segment.tags.get("frame_len"):
        return [*ended, run], None
    return ended, run


def first_row_of_symbol(grid: Ofdm | None, sample: int) -> int:
    """The row of the data at which the symbol that holds this sample begins."""
    return sample // grid.symbol_len * len(grid.carriers) if grid else sample
