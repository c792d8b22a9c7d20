"""Notices OFDM that was taken for narrowband: its cyclic prefixes repeat at one lag alone."""

import math

import numpy as np

from . import LooksLikeOfdm, Report

_MOST_ROWS = 2**14
_SHORTEST_FFT = 16
_NEIGHBOUR = 6  # lags; this far from a prefix's peak, the autocorrelation has fallen
_DEVIATIONS = 5  # chance peaks stay below so many standard deviations
_LARGEST_SHARE = 0.4  # a prefix repeats less of the power than this


class PrefixCheck:
    """Looks at a stream's first decisions."""

    def __init__(self, report: Report) -> None:
        self._report, self._room = report, _MOST_ROWS
        self._seen: list[np.ndarray] = []

    def take(self, decided: np.ndarray) -> None:
        if self._room:
            self._seen.append(decided[: self._room])
            self._room -= len(self._seen[-1])
            if not self._room:
                self.finish()

    def finish(self) -> None:
        seen, self._seen = self._seen, []
        if seen and (lag := _likely_fft_len(np.concatenate(seen))):
            text = (
                f"the data partly repeats after {lag} samples, as OFDM's cyclic prefixes do, and "
                f"was decoded as narrowband; give --fft-len {lag} and --cp-len (in Python, ofdm=), "
                "or --fft-len 0 if it is narrowband"
            )
            self._report(LooksLikeOfdm(text, fft_len=lag))


def _likely_fft_len(decided: np.ndarray) -> int | None:
    """From (B, K) decisions in a row. A payload that repeats does so at twice the lag, too."""
    x = decided - decided.mean(axis=0)
    lags = np.arange(_SHORTEST_FFT, len(x) // 4)
    if not (len(lags) and x.any()):
        return None
    spectrum = np.sum(np.abs(np.fft.fft(x, 2 * len(x), axis=0)) ** 2, axis=1)
    shares = np.abs(np.fft.ifft(spectrum)) / spectrum.mean()
    lag = int(lags[shares[lags].argmax()])
    alone = shares[[lag - _NEIGHBOUR, lag + _NEIGHBOUR, 2 * lag]].max() < shares[lag] / 2
    return lag if alone and _DEVIATIONS / math.sqrt(len(x)) < shares[lag] < _LARGEST_SHARE else None
