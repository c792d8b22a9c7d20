"""Single-carrier frames as a radio sends them: root-raised-cosine pulses, a few samples apart."""

import math

import numpy as np

from ..link.multipath import delayed
from ..link.qam import Qam
from ..support import checks, limits
from .layout import ALL, Layout, Users
from .preamble import Preamble
from .waveform import SYMBOL_RATE, Waveform

DEFAULT_ROLLOFF = 0.35
MOST_USER_DELAY = 2  # symbols between the earliest user and the latest
_TAIL = 2.5  # symbols to either side, times the roll-off; a shorter pulse leaks more out of band
_LEAST_TAIL = 6
_PRECURSOR = 2  # symbols before its peak, from where on a pulse is no longer negligible


def root_raised_cosine(samples_per_symbol: int, rolloff: float, tail: int) -> np.ndarray:
    """Of unit energy, and `tail` symbols long to either side of its peak."""
    t = np.arange(-tail * samples_per_symbol, tail * samples_per_symbol + 1) / samples_per_symbol
    # The flat part of the spectrum and its two slopes, as sincs, which have no 0/0 to avoid.
    pulse = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * sum(
        np.sinc(rolloff * t + side / 4) * np.cos(np.pi * (t + side / 4)) for side in (-1, 1)
    )
    return pulse / np.linalg.norm(pulse)


def checked_rolloff(rolloff: float) -> float:
    return checks.number("rolloff", rolloff, 0.1, 1)


class PulseWaveform(Waveform):
    """A user's timing is part of its channel, so the taps cover the delays and a few echoes."""

    has_multipath = True

    def __init__(self, samples_per_symbol: int, rolloff: float) -> None:
        most = limits.MAX_SAMPLES_PER_SYMBOL
        self.period_len = checks.integer("samples_per_symbol", samples_per_symbol, 2, most)
        self.rolloff = checked_rolloff(rolloff)
        self.tail = max(math.ceil(_TAIL / self.rolloff), _LEAST_TAIL)  # in symbols
        self.pulse = root_raised_cosine(self.period_len, self.rolloff, self.tail)
        self.power, self.max_taps = 1 / self.period_len, (MOST_USER_DELAY + 2) * self.period_len + 3

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        """With both tails."""
        return self._shaped(symbols, self.pulse)

    def sample_variance(self, variance: np.ndarray) -> np.ndarray:
        return self._shaped(variance, self.pulse**2)

    def periods_in(self, num_samples: int, what: str) -> int:
        return num_samples // self.period_len

    def user_powers(self, csi: np.ndarray) -> np.ndarray:
        """Only the taps' part within the pulse's band counts, and only that is estimated."""
        size = len(self.pulse) + len(csi)
        spectrum, response = np.fft.fft(self.pulse, size), np.fft.fft(csi, size, axis=0)
        return np.abs(spectrum) ** 2 @ np.mean(np.abs(response) ** 2, axis=1) / size

    def check_csi(self, shape: tuple[int, ...], what: str) -> None:
        checks.integer(f"the number of taps of {what}", shape[0], 1, self.period_len + 1)

    def _shaped(self, symbols: np.ndarray, pulse: np.ndarray) -> np.ndarray:
        """By a polyphase filter."""
        step, span = self.period_len, 2 * self.tail
        phases = np.pad(pulse, (0, step - 1)).reshape(span + 1, step).T
        samples = phases @ delayed(np.pad(symbols, ((0, span), (0, 0))), span + 1)
        return samples.reshape(-1, symbols.shape[1])[: 1 - step]


class PulseLayout(Layout):
    """The arguments count symbols, and the attributes count samples, as a `Layout`'s do.

    So `pilots` are the first samples, up to where the data begins to show.
    """

    waveform: PulseWaveform

    def __init__(
        self,
        waveform: PulseWaveform,
        qam: Qam,
        pilots: np.ndarray | Preamble,
        frame_len: int | None = None,
        code_rate: float | None = None,
        backend: str = "auto",
    ) -> None:
        super().__init__(SYMBOL_RATE, qam, pilots, frame_len, code_rate, backend)
        self.waveform, self.pilot_symbols, step = waveform, self.pilots, waveform.period_len
        self.frame_len = (self.frame_len - 1) * step + len(waveform.pulse)
        checks.integer("a frame's samples", self.frame_len, 1, limits.MAX_FRAME_LEN)
        self.lead = waveform.tail * step
        self.num_pilots = self.lead + max(len(self.pilot_symbols) - _PRECURSOR, 0) * step
        self.short_field = range(self.lead, self.lead + len(self.short_field) * step)
        self.short_period *= step
        self.pilots = waveform.modulate(self.pilot_symbols)[: self.num_pilots]

    def modulate(self, symbols: np.ndarray, users: Users = ALL) -> np.ndarray:
        return self.waveform.modulate(np.concatenate([self.pilot_symbols[:, users], symbols]))

    def sample_variance(self, variance: np.ndarray) -> np.ndarray:
        """Symbols that are still to come count as unknown."""
        around = len(self.pilot_symbols), min(self.num_symbols - len(variance), self.waveform.tail)
        padded = np.pad(variance, (around, (0, 0)), constant_values=((0, 1), (0, 0)))
        return self.waveform.sample_variance(padded)

    def first_symbol_at(self, row: int) -> int:
        """The first whose pulse, with any delay, still shows in this row."""
        before = len(self.pilot_symbols) + _PRECURSOR + MOST_USER_DELAY
        symbol = (row - self.lead) // self.waveform.period_len - before
        return min(max(symbol, 0), self.num_symbols - 1)

    def data_items(self, start: int) -> range:
        first = start + len(self.pilot_symbols) * self.waveform.period_len
        return range(first, first + self.num_symbols * self.waveform.period_len)
