"""A radio's time, from the `rx_time` and `rx_rate` tags that UHD's and Soapy's sources give."""

from typing import NamedTuple


class Time(NamedTuple):
    """In two parts, since one float cannot hold a date to within a sample."""

    seconds: int
    fraction: float


class SampleClock:
    """Until it is told the `rate`, it takes the highest that any two times have implied."""

    def __init__(self) -> None:
        self.rate: float | None = None
        self._implied_rate: float | None = None
        self._last: tuple[int, Time] | None = None

    def jumps_at(self, item: int, time: Time) -> bool:
        """Takes an item's time, and says whether samples were lost before that item."""
        last, self._last = self._last, (item, time)
        if last is None or last[0] == item:
            return False
        items, rate = item - last[0], self.rate or self._implied_rate
        elapsed = time.seconds - last[1].seconds + time.fraction - last[1].fraction
        implied = items / elapsed if elapsed > 0 else 0.0
        self._implied_rate = max(implied, self._implied_rate or 0.0) or None  # a loss lowers it
        return rate is None or abs(elapsed * rate - items) > 0.5
