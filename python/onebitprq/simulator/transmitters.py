"""What the simulated users send in one frame."""

import numpy as np

from ..formats.layout import Layout
from ..link.random import Purpose, random_words, stream
from .impairments import fractionally_delayed


class RandomTransmitters:
    """Pilots and random data, drawn only as they are needed, since a frame may be very long."""

    def __init__(self, layout: Layout, seed: int, index: int) -> None:
        self._layout, self._words = layout, random_words(seed, Purpose.SYMBOLS, index)
        self._unsent = layout.pilots.astype(np.complex64)
        self.latest_data = self._unsent[:0]
        self.payloads: np.ndarray | None = None  # (K, A)
        if layout.codes:
            rng = stream(seed, Purpose.PAYLOADS, index)
            shape = layout.num_users, layout.payload_bits
            self.payloads = rng.integers(2, size=shape, dtype=np.uint8)
            self._coded = layout.encode(self.payloads)

    def draw(self, count: int) -> np.ndarray:
        """The next (count, K) samples."""
        waveform, missing = self._layout.waveform, max(count - len(self._unsent), 0)
        self.latest_data = self._next_symbols(waveform.symbols_in(waveform.rounded_up(missing)))
        if missing:
            data = waveform.modulate(self.latest_data)
            self._unsent = np.concatenate([self._unsent, data], dtype=np.complex64)
        samples, self._unsent = self._unsent[:count], self._unsent[count:]
        return samples

    def draw_in_gap(self, count: int) -> np.ndarray:
        """The next (count, K) samples after the frame."""
        return np.zeros((count, self._layout.num_users), np.complex64)

    def _next_symbols(self, count: int) -> np.ndarray:
        if self._layout.codes:
            symbols, self._coded = self._coded[:count], self._coded[count:]
            return symbols
        words, qam = self._words.random_raw((count, self._layout.num_users)), self._layout.qam
        return qam.points[words.view(np.int64) & qam.order - 1]


class WholeFrameTransmitters(RandomTransmitters):
    """For a layout that modulates its frame as a whole. Users are late by (K,) `delays` samples."""

    def __init__(self, layout: Layout, seed: int, index: int, delays: np.ndarray) -> None:
        super().__init__(layout, seed, index)
        self.latest_data = self._next_symbols(layout.num_symbols)
        samples = layout.modulate(self.latest_data)
        if delays.any():
            samples = fractionally_delayed(samples, delays)
        self._unsent = samples.astype(np.complex64)

    def draw(self, count: int) -> np.ndarray:
        samples, self._unsent = self._unsent[:count], self._unsent[count:]
        return np.pad(samples, ((0, count - len(samples)), (0, 0)))

    def draw_in_gap(self, count: int) -> np.ndarray:
        return self.draw(count)
