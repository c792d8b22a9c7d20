"""How data symbols become samples, in a stream that need not have frames."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..link.state import check_narrowband

if TYPE_CHECKING:
    from .ofdm import Ofdm

DEFAULT_FRAME_LEN = 100


class Waveform:
    """One sample for each symbol, through a channel of one tap. Other waveforms subclass it.

    A *period* is the fewest samples that can be detected alone, such as one OFDM symbol.
    """

    grid: Ofdm | None = None
    period_len = 1  # samples
    period_symbols = 1  # the data symbols of each user that a period carries
    max_taps = 1
    has_multipath = False  # whether a link's csi has an axis of taps
    power = 1.0  # of a user's samples
    default_data_len = DEFAULT_FRAME_LEN  # the samples of a frame after its pilots

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        """(B, K) data symbols to (T, K) samples, for whole periods."""
        return symbols

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        """Undoes `modulate`."""
        return samples

    def sample_variance(self, variance: np.ndarray) -> np.ndarray:
        """(T, K), of the samples of independent symbols with these (B, K) variances."""
        return variance

    def periods_in(self, num_samples: int, what: str) -> int:
        """Refuses a part of a period. `what` names the samples in the error."""
        return num_samples

    def by_period(self, samples: np.ndarray) -> np.ndarray:
        """A view of (T, N) samples with one entry for each period, as its detector takes it."""
        return samples

    def symbol_shape(self, num_samples: int, what: str) -> tuple[int, ...]:
        """The axes that the array API gives to the data of so many samples, before the users'."""
        return (num_samples,)

    def response(self, csi: np.ndarray) -> np.ndarray:
        """The channel as the data meets it."""
        return csi

    def user_powers(self, csi: np.ndarray) -> np.ndarray:
        """(K,): the mean energy with which each user's symbols arrive at an antenna."""
        return (
            np.mean(np.abs(csi) ** 2, axis=-2, dtype=float).reshape(-1, csi.shape[-1]).sum(axis=0)
        )

    def check_csi(self, shape: tuple[int, ...], what: str) -> None:
        check_narrowband(shape, f"{what} without OFDM")

    def csi_of(self, taps: np.ndarray) -> np.ndarray:
        """(L, N, K) taps, as a `LinkState` holds them."""
        return taps if self.has_multipath else taps[0]

    def symbols_in(self, num_samples: int, what: str = "the data of a frame") -> int:
        return self.periods_in(num_samples, what) * self.period_symbols

    def symbols_after_pilots(self, frame_len: int, num_pilots: int) -> int:
        less = f" of {frame_len:,}, less its preamble of {num_pilots:,}," if num_pilots else ""
        return self.symbols_in(frame_len - num_pilots, f"a frame{less}")

    def first_symbol_at(self, sample: int) -> int:
        """The first data symbol of the period that holds this sample of the data."""
        return sample // self.period_len * self.period_symbols

    def rounded_up(self, num_samples: int) -> int:
        """To whole periods."""
        return num_samples + -num_samples % self.period_len


SYMBOL_RATE = Waveform()
