"""A radio's time, from the `rx_time` and `rx_rate` tags that UHD's and Soapy's sources give."""

import collections
import math
from typing import NamedTuple

_REMEMBERED_TIMES = 2**12  # a frame's time is asked for only after the whole frame has come


class Time(NamedTuple):
    """In two parts, since one float cannot hold a date to within a sample."""

    seconds: int
    fraction: float

    def after(self, seconds: float) -> "Time":
        whole = math.floor(total := self.fraction + seconds)
        return Time(self.seconds + whole, total - whole)


class SampleClock:
    """Until it is told the `rate`, it takes the highest that any two times have implied."""

    def __init__(self) -> None:
        self.rate: float | None = None
        self._implied_rate: float | None = None
        self._times = collections.deque[tuple[int, Time]](maxlen=_REMEMBERED_TIMES)

    def time_of(self, item: int) -> Time | None:
        """From the latest time at or before it, if there is one and the rate was told."""
        for earlier, time in reversed(self._times):
            if self.rate and earlier <= item:
                return time.after((item - earlier) / self.rate)
        return None

    def jumps_at(self, item: int, time: Time) -> bool:
        """Takes an item's time, and says whether samples were lost before that item."""
        last = self._times[-1] if self._times else None
        if last and last[0] == item:  # each antenna's stream has brought the tag
            self._times.pop()
        self._times.append((item, time))
        if last is None or last[0] == item:
            return False
        items, rate = item - last[0], self.rate or self._implied_rate
        elapsed = time.seconds - last[1].seconds + time.fraction - last[1].fraction
        implied = items / elapsed if elapsed > 0 else 0.0
        self._implied_rate = max(implied, self._implied_rate or 0.0) or None  # a loss lowers it
        return rate is None or abs(elapsed * rate - items) > 0.5
