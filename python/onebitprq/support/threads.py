"""Cuts a batch of rows into pieces, and shares these or other tasks among threads."""

import bisect
import collections
import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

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


class Task(Generic[T]):
    """Work for whichever comes to it first: another of the `threads`, or the one that made it.

    A maker that only waited would be one thread more than there are cores, and the system would
    then often leave a core idle while two threads share another.
    """

    def __init__(self, action: Callable[[], T], threads: int) -> None:
        self._action = action
        others = threads - 1
        self._future = _pool(others, os.getpid()).submit(action) if others else Future[T]()

    def result(self, later: Iterable["Task[T]"] = ()) -> T:
        """While another thread is at this task, the caller works through the `later` ones."""
        for task in (self, *later):
            if self._future.done():
                break
            task._take_over()
        return self._future.result()

    def _take_over(self) -> None:
        if self._future.cancel():
            self._future = Future()
            try:
                self._future.set_result(self._action())
            except Exception as error:  # it is raised in its turn
                self._future.set_exception(error)


def _draining(waiting: collections.deque[slice]) -> Iterator[slice]:
    with contextlib.suppress(IndexError):  # a test for emptiness would race with other threads
        while True:
            yield waiting.popleft()


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process too, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="onebitprq")
