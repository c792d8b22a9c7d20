"""Where a frame's known symbols and data lie, and how the data is coded."""

import functools

import numpy as np

from ..coding.transport_block import TransportBlock
from ..link.qam import Qam
from ..support import checks, limits
from .pilots import checked_num_pilots
from .waveform import Waveform

_shared_block = functools.lru_cache(maxsize=2 * limits.MAX_USERS)(TransportBlock)


class Layout:
    """A frame of `frame_len` samples: the (P, K) `pilots`, and then whole periods of data.

    With no `frame_len`, the data has the waveform's default length. With a `code_rate`, each user's
    data is one transport block.
    """

    def __init__(
        self,
        waveform: Waveform,
        qam: Qam,
        pilots: np.ndarray,
        frame_len: int | None = None,
        code_rate: float | None = None,
        backend: str = "auto",
    ) -> None:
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

    def encode(self, payloads: np.ndarray) -> np.ndarray:
        """A frame's (K, A) bits to its (B, K) data symbols."""
        if not self.codes:
            return self.qam.points_of(payloads.reshape(self.num_users, self.num_symbols, -1)).T
        return np.stack([x.encode(bits) for x, bits in zip(self.codes, payloads, strict=True)], 1)

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        """Its (B, K) data symbols to its (T, K) samples, pilots included."""
        return np.concatenate([self.pilots, self.waveform.modulate(symbols)])
