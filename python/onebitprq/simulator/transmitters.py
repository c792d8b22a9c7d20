"""What the simulated users send in one frame."""

import numpy as np

from ..formats.layout import Layout
from ..link.random import Purpose, random_words


class RandomTransmitters:
    """Pilots and random data, drawn only as they are needed, since a frame may be very long."""

    def __init__(self, layout: Layout, seed: int, index: int) -> None:
        self._layout, self._words = layout, random_words(seed, Purpose.SYMBOLS, index)
        self._unsent = layout.pilots.astype(np.complex64)
        self.latest_data = self._unsent[:0]

    def draw(self, count: int) -> np.ndarray:
        """The next (count, K) samples."""
        waveform, qam = self._layout.waveform, self._layout.qam
        missing = max(count - len(self._unsent), 0)
        shape = waveform.symbols_in(waveform.rounded_up(missing)), self._layout.num_users
        self.latest_data = qam.points[self._words.random_raw(shape).view(np.int64) & qam.order - 1]
        if missing:
            data = waveform.modulate(self.latest_data)
            self._unsent = np.concatenate([self._unsent, data], dtype=np.complex64)
        samples, self._unsent = self._unsent[:count], self._unsent[count:]
        return samples
