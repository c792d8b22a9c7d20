"""Where a frame's known symbols and data lie, and how the data is coded."""

import functools

import numpy as np

from ..coding.transport_block import TransportBlock
from ..link.qam import Qam
from ..support import checks, limits
from .pilots import checked_num_pilots
from .preamble import Preamble
from .waveform import Waveform

Users = np.ndarray | slice  # a choice of columns
ALL = slice(None)
_shared_block = functools.lru_cache(maxsize=2 * limits.MAX_USERS)(TransportBlock)


class Layout:
    """A frame of `frame_len` samples: the (P, K) `pilots`, and then whole periods of data.

    With no `frame_len`, the data has the waveform's default length. With a `code_rate`, each user's
    data is one transport block. A kind of frame whose symbols lie otherwise subclasses it.
    """

    lead = 0  # the samples before the row at which a frame is said to start
    short_field, short_period = range(0), 0  # the rows of the pilots that repeat, and how often
    # Whether frames lie back to back at known times, with their pilots among the data, as 5G's do.
    is_scheduled = False

    def __init__(
        self,
        waveform: Waveform,
        qam: Qam,
        pilots: np.ndarray | Preamble,
        frame_len: int | None = None,
        code_rate: float | None = None,
        backend: str = "auto",
    ) -> None:
        if isinstance(pilots, Preamble):
            self.short_field, self.short_period = range(pilots.short_len), pilots.period
            pilots = pilots.pilots
        self.waveform, self.qam, self.pilots = waveform, qam, pilots.astype(complex)
        self.num_pilots, self.num_users = pilots.shape
        if frame_len is None:
            frame_len = self.num_pilots + waveform.default_data_len
        self.frame_len = checks.integer("frame_len", frame_len, 1, limits.MAX_FRAME_LEN)
        checked_num_pilots(self.num_pilots, self.frame_len)
        self.num_symbols = waveform.symbols_after_pilots(self.frame_len, self.num_pilots)
        self.codes: list[TransportBlock] = []
        if code_rate is not None:
            # Each user has a scrambler of its own, so that its leakage never passes as another's.
            sizes = self.num_symbols, qam.order, checks.number("code_rate", code_rate)
            self.codes = [
                _shared_block(*sizes, rnti=user + 1, backend=backend)
                for user in range(self.num_users)
            ]

    @property
    def payload_bits(self) -> int:
        """Of each user in a frame."""
        uncoded = self.num_symbols * self.qam.bits_per_symbol
        return self.codes[0].payload_bits if self.codes else uncoded

    @property
    def gathered(self) -> "Layout":
        """The same frame with its pilots first, as the receiver's loop takes it."""
        return self

    def of_frame(self, number: int) -> "Layout":
        """The layout of one of a stream's frames, in case their pilots differ."""
        return self

    def encode(self, payloads: np.ndarray) -> np.ndarray:
        """A frame's (K, A) bits to its (B, K) data symbols."""
        if not self.codes:
            return self.qam.points_of(payloads.reshape(self.num_users, self.num_symbols, -1)).T
        return np.stack([x.encode(bits) for x, bits in zip(self.codes, payloads, strict=True)], 1)

    def modulate(self, symbols: np.ndarray, users: Users = ALL) -> np.ndarray:
        """The `users`' first (B, K) data symbols to (T, K) samples, from the frame's start on."""
        return np.concatenate([self.pilots[:, users], self.waveform.modulate(symbols)])

    def sample_variance(self, variance: np.ndarray) -> np.ndarray:
        """Of those samples, if the symbols are independent and have these variances."""
        known = np.zeros((self.num_pilots, variance.shape[1]))
        return np.concatenate([known, self.waveform.sample_variance(variance)])

    def first_symbol_at(self, row: int) -> int:
        """The first data symbol of the period that holds this row of the frame, or the nearest."""
        symbol = self.waveform.first_symbol_at(max(row - self.num_pilots, 0))
        return min(symbol, self.num_symbols - self.waveform.period_symbols)

    def data_items(self, start: int) -> range:
        """Of the frame that is said to start at this item."""
        return range(start + self.num_pilots, start + self.frame_len)
