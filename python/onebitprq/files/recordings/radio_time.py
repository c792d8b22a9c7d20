"""Finds lost samples from a radio's recorded `rx_time` tags, without GNU Radio's PMT library."""

import struct
from collections.abc import Iterable
from typing import Any

from ...streams.clock import SampleClock, Time
from ...streams.keys import Tag
from .extension import OTHER_TAG

# Serialised PMT pairs: the bytes up to the value's first number, and the format of the rest.
_RATES = {b"\x07\x02\x00\x07rx_rate\x04": ">d", b"\x07\x02\x00\x07rx_rate\x03": ">i"}
_TUPLE_OF_TWO = b"\x07\x02\x00\x07rx_time\x0c\x00\x00\x00\x02"
_TIMES = {_TUPLE_OF_TWO + b"\x0b": ">Qxd", _TUPLE_OF_TWO + b"\x03": ">ixd"}


def time_jumps(clock: SampleClock, tags: Iterable[Tag], first_row: int) -> list[int]:
    """The rows, counted from `first_row` as the tags' are, before which samples were lost."""
    events: list[tuple[int, float | Time]] = []
    for row, value in ((row, value) for row, key, value in tags if key == OTHER_TAG):
        if rate := _unpacked(value, _RATES):
            events.append((first_row + row, rate[0]))
        elif time := _unpacked(value, _TIMES):
            events.append((first_row + row, Time(*time)))
    return [item - first_row for item in clock.gaps(events)]


def _unpacked(value: bytes, formats: dict[bytes, str]) -> tuple[Any, ...]:
    for start, rest in formats.items():
        if value.startswith(start) and len(value) == len(start) + struct.calcsize(rest):
            return struct.unpack_from(rest, value, len(start))
    return ()
