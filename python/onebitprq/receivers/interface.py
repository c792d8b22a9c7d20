"""What every receiver takes and gives."""

import abc
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..link.state import LinkState
from ..streams.chunks import Chunk


@dataclass(kw_only=True)
class ReceivedFrame:
    """A frame's decided data. One whose start is known may come in parts."""

    start: int  # the stream's item at which the frame, or a later part of it, begins
    symbols: np.ndarray  # (B, K)
    llrs: np.ndarray | None = None  # (B, K·log2 M)
    link: LinkState | None = None  # with which they were decided
    trusted: bool = True
    number: int = 0  # counts the stream's frames
    data_items: range = range(0)  # the items that carried these symbols
    iterations: int = 0  # the detector's work, summed over the vectors
    list_sizes: int = 0
    # With a code, `symbols` and `llrs` are the decoder's, and these are set too.
    payloads: np.ndarray | None = None  # (K, A)
    crc_ok: np.ndarray | None = None  # (K,)
    first_llrs: np.ndarray | None = None  # the detector's, before the code had helped it


class Receiver(abc.ABC):
    """Give it a stream's chunks with `push`, and call `finish` at their end."""

    @abc.abstractmethod
    def push(self, chunk: Chunk, prompt: bool = True) -> Iterator[ReceivedFrame]:
        """Takes the samples at once, and gives the frames that they complete.

        Unless it is to be `prompt`, the last frames may come with a later call, which lets it work
        in larger batches.
        """

    @abc.abstractmethod
    def finish(self) -> Iterator[ReceivedFrame]:
        """Gives the frames that are left, and warns of what could not be used."""
