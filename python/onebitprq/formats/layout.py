"""Where a frame's known symbols and data lie."""

import numpy as np

from ..link.qam import Qam
from ..support import checks, limits
from .pilots import checked_num_pilots
from .waveform import Waveform


class Layout:
    """A frame of `frame_len` samples: the (P, K) `pilots`, and then whole periods of data.

    With no `frame_len`, the data has the waveform's default length.
    """

    def __init__(
        self, waveform: Waveform, qam: Qam, pilots: np.ndarray, frame_len: int | None = None
    ) -> None:
        self.waveform, self.qam, self.pilots = waveform, qam, pilots.astype(complex)
        self.num_pilots, self.num_users = pilots.shape
        if frame_len is None:
            frame_len = self.num_pilots + waveform.default_data_len
        self.frame_len = checks.integer("frame_len", frame_len, 1, limits.MAX_FRAME_LEN)
        checked_num_pilots(self.num_pilots, self.frame_len)
        self.num_symbols = waveform.symbols_after_pilots(self.frame_len, self.num_pilots)
