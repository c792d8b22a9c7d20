"""Follows the channel's power along a stream of y, for the threshold rule.

Only a frame's first item and those before it are used, so chunks make no difference.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..formats.ofdm import occupancy
from ..link.state import mean_power
from ..link.thresholds import power_in_samples, settled_power
from .link_tags import grid_in
from .segments import Segment

_MEASURED_ITEMS = 64  # at the start of each frame


class SignalLevel(NamedTuple):
    power: float = 1.0  # E|h|²
    noise_var: float = 0.0  # when `measured_items` began
    measured_items: tuple[np.ndarray, ...] = ()  # the items measured since `power` was settled

    def following(self, segment: Segment, y: np.ndarray, num_users: int) -> "SignalLevel":
        """The level over the next segment of the chunk `y`. It is the csi's, if there is one."""
        csi, noise_var = segment.tags.get("csi"), segment.tags["noise_var"]
        grid = grid_in(segment.tags)
        if csi is not None and csi.size:
            if not segment.takes_changes:
                return self
            taps = max(1, csi.size // (y.shape[1] * num_users)) if grid else 1
            return SignalLevel(settled_power(taps * mean_power(csi.astype(complex)), self.power))
        level = self
        # A new N0 may come with a new gain, so the earlier items are left out.
        fresh = noise_var != self.noise_var and segment.takes_changes
        if fresh or segment.position == 0 or _measures_again(segment):
            first = y[segment.start : segment.start + 1]
            items = np.concatenate([first] if fresh else [*self.measured_items, first])
            measured = power_in_samples(items, num_users, noise_var)
            measured /= occupancy(grid) if grid else 1
            level = SignalLevel(settled_power(measured, self.power), noise_var)
        if (wanted := _MEASURED_ITEMS - segment.position) > 0:
            level = level._replace(
                measured_items=(*level.measured_items, y[segment.rows][:wanted].copy())
            )
        return level


def _measures_again(segment: Segment) -> bool:
    """A stream with no next frame would otherwise keep the level measured on its first item."""
    return segment.position == _MEASURED_ITEMS and _is_bare(segment)


def _is_bare(segment: Segment) -> bool:
    """Whether the stream has neither frames nor pilots."""
    return not (segment.framed or segment.tags.get("num_pilots"))


def cut_for_measuring(segments: Sequence[Segment]) -> Iterator[Segment]:
    """The segments, cut wherever the level is settled."""
    for segment in segments:
        row = segment.start + _MEASURED_ITEMS - segment.position
        if segment.start < row < segment.stop and _is_bare(segment):
            yield segment._replace(stop=row)
            yield segment._replace(start=row, position=_MEASURED_ITEMS)
        else:
            yield segment
