"""Cuts a batch of rows into pieces, and shares them among threads."""

import bisect
import collections
import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

# A piece of this many samples stays in the cache between stages, and lets Ctrl-C through.
_MOST_SAMPLES = 2**20
# Below this, the Python work for a piece shows.
_FEWEST_SAMPLES = 2**15
_FEWEST_ROWS = 32


def cut(rows: int, num_antennas: int, threads: int) -> Iterator[slice]:
    """For several threads the pieces shrink towards the end, so that all finish together."""
    most = max(_FEWEST_ROWS, _MOST_SAMPLES // num_antennas)
    fewest = max(_FEWEST_ROWS, min(_FEWEST_SAMPLES // num_antennas, -(-rows // threads)))
    start = 0
    while start < rows:
        share = most if threads == 1 else (rows - start) // (2 * threads)
        stop = min(rows, start + min(most, max(fewest, share)))
        yield slice(start, stop)
        start = stop


def snapped(pieces: Iterator[slice], edges: Sequence[int]) -> Iterator[slice]:
    """The pieces, each grown to end on one of the rising `edges`."""
    start = 0
    for piece in pieces:
        if piece.stop > start:
            stop = edges[bisect.bisect_left(edges, piece.stop)]
            yield slice(start, stop)
            start = stop


def fill_all(fill: Callable[[slice], None], pieces: Iterator[slice], threads: int) -> None:
    """The caller is one of the threads, and each takes the next piece when it is free.

    Raises the earliest piece's error, and only once no thread is reading the caller's arrays.
    """
    waiting = collections.deque(pieces)
    errors: dict[int, Exception] = {}

    def take_pieces() -> None:
        for piece in _draining(waiting):
            try:
                fill(piece)
            except Exception as error:
                waiting.clear()
                errors[piece.start] = error

    others = range(min(threads, len(waiting)) - 1)
    tasks = [_pool(threads, os.getpid()).submit(take_pieces) for _ in others]
    try:
        take_pieces()
    finally:
        waiting.clear()  # after Ctrl-C
    for task in tasks:
        if not task.cancel():
            task.result()
    if errors:
        raise errors[min(errors)]


def begun(task: Callable[[], T], threads: int) -> Callable[[], T]:
    """What gives the task's result. With one thread, the task waits until then."""
    return task if threads == 1 else _pool(threads, os.getpid()).submit(task).result


def _draining(waiting: collections.deque[slice]) -> Iterator[slice]:
    with contextlib.suppress(IndexError):  # a test for emptiness would race with other threads
        while True:
            yield waiting.popleft()


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process too, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="onebitprq")
