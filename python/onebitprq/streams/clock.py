"""A radio's time, from the `rx_time` and `rx_rate` tags that UHD's and Soapy's sources give."""

import collections
import math
from collections.abc import Iterable
from typing import NamedTuple

from ..diagnostics import DoubtfulSetting, Report

_REMEMBERED_TIMES = 2**12  # a frame's time is asked for only after the whole frame has come
_COARSE_RESOLUTION = 1e-6  # seconds, to which some drivers round their times


class Time(NamedTuple):
    """In two parts, since one float cannot hold a date to within a sample."""

    seconds: int
    fraction: float

    def after(self, seconds: float) -> "Time":
        whole = math.floor(total := self.fraction + seconds)
        return Time(self.seconds + whole, total - whole)

    def since(self, earlier: "Time") -> float:
        return self.seconds - earlier.seconds + self.fraction - earlier.fraction


class SampleClock:
    """Until it is told the `rate`, it takes the highest that any two times have implied."""

    def __init__(self, report: Report | None = None) -> None:
        self._report, self._resolution = report, _COARSE_RESOLUTION
        self.rate: float | None = None
        self._implied_rate: float | None = None
        self._times = collections.deque[tuple[int, Time]](maxlen=_REMEMBERED_TIMES)

    def time_of(self, item: int) -> Time | None:
        """From the latest time at or before it, if there is one and the rate was told."""
        for earlier, time in reversed(self._times):
            if self.rate and earlier <= item:
                return time.after((item - earlier) / self.rate)
        return None

    def gaps(self, events: Iterable[tuple[int, float | Time]]) -> list[int]:
        """Takes items' rates and times, and gives the items before which samples were lost."""
        gaps = []
        for item, value in sorted(events, key=lambda x: (x[0], isinstance(x[1], Time))):
            if isinstance(value, Time):
                if self.jumps_at(item, value):
                    gaps.append(item)
            elif value > 0:
                self.rate = value
        return gaps

    def jumps_at(self, item: int, time: Time) -> bool:
        """Takes an item's time, and says whether samples were lost before that item."""
        is_rounded = abs(time.fraction - round(time.fraction, 6)) < 1e-12
        if not is_rounded:
            self._resolution = 0.0
        last = self._times[-1] if self._times else None
        if last and last[0] == item:  # each antenna's stream has brought the tag
            self._times.pop()
        self._times.append((item, time))
        if last is None or last[0] == item:
            return False
        if self.rate is None and self._report:
            text = (
                "there are rx_time tags but no rx_rate, so lost samples can only be guessed at; "
                "add an rx_rate tag"
            )
            self._report(DoubtfulSetting(text, setting="rx_rate"))
            self._report = None
        items, rate = item - last[0], self.rate or self._implied_rate
        elapsed = time.since(last[1])
        implied = items / elapsed if elapsed > 0 else 0.0
        self._implied_rate = max(implied, self._implied_rate or 0.0) or None  # a loss lowers it
        if rate is None:
            return True
        # Rounding moves the difference of two times by less than their resolution.
        return abs(elapsed * rate - items) > max(0.5, 0.999 * rate * self._resolution)
