"""Gathers a stream's data into whole periods of its waveform, however it is cut into chunks."""

from typing import NamedTuple

import numpy as np

from ..formats.waveform import Waveform
from ..link.state import Model
from .segments import Segment


class DataSegment(NamedTuple):
    """Samples of one frame's data, from the start of a period on, that share a link."""

    first_item: int
    position: int  # in its frame
    segment: Segment  # in which it begins
    model: Model
    samples: np.ndarray

    @property
    def opens_frame(self) -> bool:
        return self.position == self.segment.tags.get("num_pilots", 0)

    def after(self, count: int) -> "DataSegment":
        item, position = self.first_item + count, self.position + count
        return DataSegment(item, position, self.segment, self.model, self.samples[count:])


def whole_periods(
    waveform: Waveform, held: DataSegment | None, new: DataSegment
) -> tuple[list[DataSegment], DataSegment | None]:
    """The whole periods that `new` data completes, and the part of a period that is left over.

    `held` is what was left over before. A period keeps the link of its first sample, and one whose
    first sample never came is dropped.
    """
    period, whole = waveform.period_len, []
    if missing := -(new.position - new.segment.tags.get("num_pilots", 0)) % period:
        if held:
            held = held._replace(samples=np.concatenate([held.samples, new.samples[:missing]]))
            if len(held.samples) < period:
                return [], held
            whole.append(held)
        new = new.after(missing)
    count = len(new.samples) - len(new.samples) % period
    if count == len(new.samples):
        return [*whole, new] if count else whole, None
    if count:
        whole.append(new._replace(samples=new.samples[:count]))
    rest = new.after(count)
    return whole, rest._replace(samples=rest.samples.copy())
