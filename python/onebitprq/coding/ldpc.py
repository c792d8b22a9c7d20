"""The LDPC codes of TS 38.212 §5.3.2: a base graph, lifted by cyclic shifts."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

_SET_BASES = 2, 3, 5, 7, 9, 11, 13, 15
# Table 5.3.2-1: each lifting size, and its set.
LIFTING_SETS = {
    base << power: number
    for number, base in enumerate(_SET_BASES)
    for power in range(8)
    if base << power <= 384
}
MESSAGE_COLUMNS = {1: 22, 2: 10}  # by base graph
ROWS = {1: 46, 2: 42}
CORE_ROWS = 4  # each later row has a parity column of its own
PUNCTURED_COLUMNS = 2


@functools.cache
def _entries() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("base_graphs.txt"), np.int64)


class Ldpc(NamedTuple):
    """A code's first rows. Later ones check only bits that are not sent."""

    lifting: int  # Z
    message_columns: int
    row_starts: np.ndarray  # of each row's edges, and their end
    columns: np.ndarray  # by edge
    shifts: np.ndarray

    @classmethod
    def lifted(cls, graph: int, lifting: int, rows: int) -> "Ldpc":
        entries = _entries()
        entries = entries[(entries[:, 0] == graph) & (entries[:, 1] < rows)]
        row_starts = np.searchsorted(entries[:, 1], np.arange(rows + 1))
        shifts = entries[:, 3 + LIFTING_SETS[lifting]] % lifting
        return cls(lifting, MESSAGE_COLUMNS[graph], row_starts, entries[:, 2].copy(), shifts)

    @property
    def rows(self) -> int:
        return len(self.row_starts) - 1

    @property
    def length(self) -> int:
        """Of a codeword, with its punctured bits."""
        return (self.message_columns + self.rows) * self.lifting

    def checked_bits(self, row: int) -> np.ndarray:
        """(edges, Z): the bits of a codeword in each of a row's Z parity checks."""
        edges, size = slice(*self.row_starts[row : row + 2]), self.lifting
        return (
            self.columns[edges, None] * size + (self.shifts[edges, None] + np.arange(size)) % size
        )

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(blocks, at most K) bits to (blocks, length). Missing bits are fillers, which are 0."""
        words = np.zeros((len(messages), self.message_columns + self.rows, self.lifting), np.uint8)
        words.reshape(len(words), -1)[:, : messages.shape[1]] = messages
        first = self.message_columns
        # In the sum of the core's rows, all parity columns cancel but one shift of the first.
        edges = slice(self.row_starts[CORE_ROWS])
        shifts = self.shifts[edges][self.columns[edges] == first]
        total = np.bitwise_xor.reduce(self._syndromes(words, 0, CORE_ROWS), axis=1)
        words[:, first] = np.roll(total, np.bitwise_xor.reduce(shifts), axis=1)
        for row in range(CORE_ROWS - 1):
            words[:, first + row + 1] = self._syndromes(words, row, row + 1)[:, 0]
        words[:, first + CORE_ROWS :] = self._syndromes(words, CORE_ROWS, self.rows)
        return words.reshape(len(words), -1)

    def _syndromes(self, words: np.ndarray, first: int, stop: int) -> np.ndarray:
        """(blocks, rows, Z), of some rows."""
        if first == stop:
            return words[:, :0]
        starts, twice = self.row_starts[first : stop + 1], np.concatenate([words, words], axis=2)
        edges = slice(starts[0], starts[-1])
        rotations = np.lib.stride_tricks.sliding_window_view(twice, self.lifting, axis=2)
        terms = rotations[:, self.columns[edges], self.shifts[edges]]
        return np.stack(
            [
                np.bitwise_xor.reduce(each, axis=1)
                for each in np.split(terms, starts[1:-1] - starts[0], axis=1)
            ],
            axis=1,
        )
