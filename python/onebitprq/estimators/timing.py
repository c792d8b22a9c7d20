"""Finds where frames start, from how much of the samples' energy lies in the pilots' span.

Each antenna's mean is taken out first, since a threshold looks like a constant signal. A peak of
that share is then tested against a null hypothesis that noise and random data have in common: the
directions in time along which the samples are strongest are random ones.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ..compiled.loading import twin_of
from ..link.quantizer import signs_of
from ..support import checks, limits
from ..support.checks import InputError

# The chance that noise or data passes for pilots, at any one sample.
FALSE_ALARM = 1e-9
# A cheap test first: the correlation of a window's Gram matrix with the pilots' projector must be
# this many standard deviations. Data passes it at one sample in a thousand at most.
_LEAST_DEVIATIONS = 6.0
# Coloured noise and tones are not random in time, but leave most of their energy outside the span.
_LEAST_SHARE_OF_STRONGEST = 0.5
LEAST_CHANGE = 1e-4  # of its energy: a window with less has only rounding errors to share out
_CYCLES = 0.25  # by which a frequency offset may safely turn the pilots
_TRIALS = 17  # frequencies, of which Gauss and Newton's method refines the best
_SLIDING_ANTENNAS, _MOST_ANTENNAS = 32, 128  # more would only cost time
_MOST_COMPILED_PILOTS = 128  # the kernel's time grows as their square, and the FFT's does not


@dataclass(frozen=True, eq=False)
class Screening:
    """The cheap tests that a window must pass before it is looked at closely."""

    basis: np.ndarray  # (P, rank) complex64: orthonormal, and of the pilots' span
    reach: int
    deviations: float


class PilotSearch:
    """`signals` (P, C) span whatever the pilots can look like at an antenna.

    A peak is the highest within `reach` rows to either side.
    """

    def __init__(self, signals: np.ndarray, reach: int, backend: str = "auto") -> None:
        self.length = checks.integer(
            "the number of pilots", len(signals), 1, limits.MAX_SEARCHED_PILOTS
        )
        self.reach, self._signals = reach, signals
        self.largest_offset = _CYCLES / self.length
        left, strengths, _ = np.linalg.svd(signals - signals.mean(axis=0), full_matrices=False)
        basis = left[:, strengths > 1e-3 * np.linalg.norm(signals, 2)]
        self._rank, self._freedom = basis.shape[1], self.length - 1
        if not self._rank or self._freedom < 2 * self._rank + 3:
            raise InputError(
                f"{self.length} pilots are too few or too plain to find frames by; "
                f"send at least {max(16, 4 * signals.shape[1])}, such as default_pilots gives"
            )
        self._least_evidence = _wilks_bound(self._freedom, self._rank, FALSE_ALARM)
        self._adjoint = basis.conj().T.astype(np.complex64)
        deviations = min(_LEAST_DEVIATIONS, self._freedom / 2)
        self._screening = Screening(basis.astype(np.complex64), reach, deviations)
        backend = backend if self.length <= _MOST_COMPILED_PILOTS else "numpy"
        self._candidates = twin_of(candidates, "estimators", "timing", backend)

    def first_start(self, samples: np.ndarray, first: int, stop: int) -> int | None:
        """The first row from `first` to `stop` at which pilots begin."""
        reach, length = self.reach, self.length
        low, high = max(first - reach, 0), min(stop + reach, len(samples) - length + 1)
        if min(high, stop) <= first:
            return None
        some = some_antennas(samples[low : high + length - 1], _SLIDING_ANTENNAS)
        # Noise at independent antennas varies least, and nothing within its range is a frame.
        deviation = math.sqrt(self._rank / some.shape[1]) / self._freedom
        least = self._rank / self._freedom + min(_LEAST_DEVIATIONS / 2 * deviation, 0.25)
        wanted = range(first - low, min(stop, high) - low)
        for row in low + self._candidates(some, self._screening, least, wanted):
            if self._holds_pilots(some_signs(samples[row : row + length], _MOST_ANTENNAS)):
                return int(row)
        return None

    def offsets(self, samples: np.ndarray) -> np.ndarray:
        """Roughly, for pilots that begin at row 0: the peak of each user's periodogram."""
        received = some_antennas(samples[: self.length], _SLIDING_ANTENNAS)
        trials = self.largest_offset * np.linspace(-2, 2, _TRIALS)
        cfo_phasors = np.exp(-2j * np.pi * np.outer(trials, np.arange(self.length)))
        sums = cfo_phasors[:, None] * self._signals.conj().T @ centred(received)
        return trials[energy_of(sums).argmax(axis=0)]

    def _holds_pilots(self, window: np.ndarray) -> bool:
        changes, rank = centred(window), self._rank
        within = self._adjoint @ changes
        if self._sure_evidence(changes, within) > self._least_evidence:
            return True
        directions, amplitudes, _ = np.linalg.svd(changes, full_matrices=False)
        if np.linalg.norm(within) ** 2 < _LEAST_SHARE_OF_STRONGEST * np.sum(amplitudes[:rank] ** 2):
            return False
        strongest = directions[:, :rank]
        cosines = np.linalg.svd(self._adjoint @ strongest, compute_uv=False)
        return -np.log(np.maximum(1 - cosines**2, 1e-6)).sum() > self._least_evidence

    def _sure_evidence(self, changes: np.ndarray, within: np.ndarray) -> float:
        """A bound that needs no eigenvectors. Above 0, it also vouches for the share.

        The strongest directions hold no less than the span does, by interlacing. Outside the span,
        no `rank` directions hold more than √rank times the norm of that part's Gram matrix.
        """
        outside = changes - self._adjoint.conj().T @ within
        outside = min(outside, outside.T, key=len)  # either Gram matrix has the same norm
        most = np.linalg.norm(outside @ outside.conj().T) / math.sqrt(self._rank)
        if not most or within.shape[1] < self._rank:
            return 0.0
        return np.linalg.slogdet(within @ within.conj().T / most)[1]


def candidates(
    samples: np.ndarray, screening: Screening, least: float, wanted: range
) -> np.ndarray:
    """The `wanted` windows whose share of the signs peaks above `least`, and stands out."""
    signs, (length, rank) = signs_of(np.ascontiguousarray(samples)), screening.basis.shape
    shares = sliding_shares(signs, screening.basis)
    rows = np.intersect1d(peaks(shares - least, screening.reach), wanted)
    windows = signs[rows[:, None] + np.arange(length)]
    changes = windows - windows.mean(axis=1, keepdims=True)
    grams = changes.conj().swapaxes(1, 2) @ changes
    energy, squares = (energy_of(each).sum(axis=1) for each in (changes, grams))
    return rows[stands_out(shares[rows], energy, squares, rank, length, screening.deviations)]


def stands_out(
    share: Any, energy: Any, squares: Any, rank: int, length: int, deviations: float
) -> Any:
    """For one centred window or an array of them. `squares` is the energy of its Gram matrix."""
    freedom = length - 1.0
    scatter = np.maximum(squares - energy**2 / freedom, 0)
    deviation = np.sqrt(scatter * rank * (freedom - rank) / (freedom * (freedom**2 - 1)))
    return energy * (share - rank / freedom) > deviations * deviation


def sliding_shares(samples: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """For each window, the share of its changing part that lies in the span of `basis`."""
    length, running = len(basis), np.pad(samples, ((1, 0), (0, 0))).astype(complex)
    sums, energies = running.cumsum(axis=0), energy_of(running).cumsum()
    whole = energies[length:] - energies[:-length]
    changing = whole - energy_of(sums[length:] - sums[:-length]) / length
    inside = energy_of(correlations(samples, basis)).sum(axis=1)
    return inside / np.maximum(changing, LEAST_CHANGE * whole)


def correlations(samples: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    """(lags, K, N), at every lag at which the (P, K) pilots lie within the (T, N) samples."""
    size = fft.next_fast_len(len(samples))
    received, sent = fft.fft(samples.T, size), fft.fft(pilots.T, size).conj()
    lags = len(samples) - len(pilots) + 1
    return fft.ifft(sent[:, None] * received, overwrite_x=True)[..., :lags].transpose(2, 0, 1)


def energy_of(values: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    return (values.real**2 + values.imag**2) @ np.ones(values.shape[-1], values.real.dtype)


def centred(samples: np.ndarray) -> np.ndarray:
    """Less each column's mean, by a product, which is many times quicker than `np.mean`."""
    return samples - np.full(len(samples), 1 / len(samples), samples.dtype) @ samples


def some_antennas(samples: np.ndarray, most: int) -> np.ndarray:
    return samples[..., :: -(-samples.shape[-1] // most)]


def some_signs(samples: np.ndarray, most: int) -> np.ndarray:
    """Signs put every ADC and every antenna's gain on one footing."""
    return signs_of(np.ascontiguousarray(some_antennas(samples, most)))


def peaks(values: np.ndarray, reach: int) -> np.ndarray:
    """Where a value is above 0, and the highest within `reach` to either side."""
    highest = ndimage.maximum_filter1d(values, 2 * reach + 1, mode="constant")
    return np.flatnonzero((values == highest) & (values > 0))


def _wilks_bound(freedom: int, rank: int, chance: float) -> float:
    """What −Σ ln(1 − cos²) of the angles between two random subspaces exceeds by this chance.

    It is a sum of independent exponentials.
    """
    rates = (freedom - rank - np.arange(rank)[:, None] + np.arange(rank)).ravel()
    return tail_bound(rates, 1, chance)


def tail_bound(rates: np.ndarray, shape: float, chance: float) -> float:
    """What a sum of independent gamma variables exceeds by this chance, by the saddle point."""
    low, high = 0.0, float(rates.min())
    for _ in range(3):  # on ever finer grids, which spares every start SciPy's optimisers
        saddles = np.linspace(low, high, 34)
        s = saddles[1:-1, None]
        inverse = 1 / (rates - s)
        exponent = -shape * (np.log1p(-s / rates) + s * inverse).sum(axis=1)
        width = s[:, 0] * np.sqrt(2 * math.pi * shape * (inverse**2).sum(axis=1))
        below = np.count_nonzero(exponent - np.log(width) > math.log(chance))
        low, high = saddles[below], saddles[below + 1]
    return float(shape * np.sum(1 / (rates - (low + high) / 2)))
