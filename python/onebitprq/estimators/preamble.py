"""Finds a waveform that has come through multipath: when it starts, and how far off frequency.

Its span has too many directions for the narrowband search, so matched filters find the peaks. A
peak is tested against the mean that the same filters give at all other shifts of the same samples.
"""

import functools

import numpy as np
from scipy import fft, special

from ..compiled.loading import twin_of
from ..formats.ofdm import Ofdm
from ..support.checks import InputError
from .calibration import middle_of
from .phase import phasors
from .taps import check_unknowns
from .timing import (
    FALSE_ALARM,
    centred,
    correlations,
    energy_of,
    peaks,
    some_antennas,
    some_signs,
    tail_bound,
)

_MOST_ANTENNAS = 16
# The search adds up the energy of so few parts of the preamble. The test adds up the amplitude of
# so many, at each of so many frequencies for every part of the search.
_SEARCH_PARTS, _TEST_PARTS, _FREQUENCIES = 4, 16, 16
_CYCLES = 0.5  # the most by which a frequency offset may turn a part of the search
_MOST_COMPILED_PART = 256  # the kernel's time grows with a part's length, and the FFT's hardly does
_SLACK = 1.05
_LEAST_DEVIATIONS = 5  # every bound lies further out, which spares working most of them out
# A band-limited path has side lobes below this share of its power, and begins so many taps early.
_FIRST_PATH, _PRECURSORS = 0.1, 3
# Times the floor, what the pilots' side lobes reach. Less lets them move a frame's start about, and
# more overlooks faint paths.
_SIDE_LOBES = 1.8
_SPARED_ENERGY = 0.015  # the share of the delay profile that may be left outside the prefix


class PreambleSearch:
    """As `PilotSearch`, for (P, K) `pilots` that arrive through up to so many `taps`."""

    def __init__(
        self, pilots: np.ndarray, taps: int, reach: int, grid: Ofdm | None, backend: str
    ) -> None:
        check_unknowns(taps, pilots.shape[1])
        self.length, self.reach, self._taps = len(pilots), reach, taps
        if self.length < 2 * taps * pilots.shape[1]:
            raise InputError(
                f"a preamble of {self.length} samples is too short for {pilots.shape[1]} users and "
                f"delays of up to {taps - 1}; send at least {2 * taps * pilots.shape[1]}"
            )
        self._slack, parts = _SLACK, 1
        if grid:
            # Where the prefixes of data and preamble meet, chance counts those samples twice.
            self._slack += 1.5 * grid.cp_len / grid.symbol_len
            parts = min(max(self.length // (2 * grid.symbol_len), 1), _SEARCH_PARTS)
        self._pilots = (pilots / np.linalg.norm(pilots, axis=0)).astype(np.complex64)
        self.largest_offset = _CYCLES * parts / self.length
        self._search_parts = np.array(list(map(centred, _cut(self._pilots, parts))))
        self._each_alone = np.eye(parts, dtype=np.complex64)
        self._test_parts = _cut(self._pilots, _TEST_PARTS)
        trials = np.linspace(-1, 1, _FREQUENCIES * parts + 1)
        self._trials = self.largest_offset * trials
        self._preference = 1 - 0.2 * trials[:, None] ** 2
        cycles = np.outer(self._trials, np.arange(_TEST_PARTS) * self._test_parts.shape[1])
        self._cfo_phasors = phasors(-2 * np.pi * cycles)
        backend = backend if self._search_parts.shape[1] <= _MOST_COMPILED_PART else "numpy"
        self._energies = twin_of(trial_energies, "estimators", "preamble", backend, quiet=True)
        self._spectrum = functools.lru_cache(maxsize=16)(self._new_spectrum)
        overlaps = correlations(np.pad(self._pilots, ((0, taps - 1), (0, 0))), self._pilots)
        alike = energy_of(overlaps).sum(axis=1)  # the users' pilots, with each other's at each lag
        self._freedoms = {
            spread: _freedom(alike[:spread], pilots.shape[1]) for spread in _delay_spreads(taps)
        }
        self._chance = FALSE_ALARM / (len(self._trials) * len(self._freedoms))
        self._highest_bounds = {  # those with all the energy in one direction
            spread: special.gammainccinv(freedom, self._chance) / freedom
            for spread, freedom in self._freedoms.items()
        }

    def first_start(self, samples: np.ndarray, first: int, stop: int) -> int | None:
        """A row near the first peak from `first` to `stop`, at most the taps before every path."""
        samples, taps = some_signs(samples, _MOST_ANTENNAS), self._taps
        low = max(first - self.reach, 0)
        high = min(stop + self.reach, len(samples) - self.length + 1)
        if min(high, stop) <= first:
            return None
        lags = high - low + taps - 1
        window = samples[low : low + lags + self.length - 1]
        energy = self._energies(window, self._search_parts, self._each_alone, lags).sum(axis=(0, 1))
        for row in low + peaks(np.convolve(energy, np.ones(taps), "valid"), self.reach):
            if first <= row < stop and (start := self._start_near(samples, int(row))) is not None:
                return start
        return None

    def offsets(self, samples: np.ndarray) -> np.ndarray:
        """Roughly, for a frame that begins at row 0."""
        received = some_antennas(samples[: self.length + self._taps - 1], _MOST_ANTENNAS)
        return self._coherent(centred(received))[0]

    def _coherent(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each user's best frequency, and the energy at each lag with those frequencies."""
        lags = len(window) - self.length + 1
        energy = self._energies(window, self._test_parts, self._cfo_phasors, lags)
        # Users that differ only by a code across symbols look like each other at some offset.
        best = np.argmax(energy.sum(axis=2) * self._preference, axis=0)
        return self._trials[best], energy[best, np.arange(len(best))].sum(axis=0)

    def _start_near(self, samples: np.ndarray, row: int) -> int | None:
        taps, length = self._taps, self.length
        first = max(row - min(taps, self.reach), 0)
        window = samples[first : row + length + min(2 * taps - 1, self.reach)]
        window = _rows(centred(window), max(len(window), length + taps - 1))
        offsets, profile = self._coherent(window)
        floor = self._mean_at_other_shifts(window, offsets)
        if not (floor and self._stands_out(profile / floor, window)):
            return None
        paths = np.maximum(profile - _SIDE_LOBES * min(floor, middle_of(profile)), 0)
        covered = np.convolve(paths, np.ones(taps), "valid")
        earliest = int(np.argmax(paths > _FIRST_PATH * paths.max()))
        enough = covered >= (1 - _SPARED_ENERGY) * covered.max()
        starts = np.flatnonzero(enough)
        return first + int(starts[np.abs(starts - (earliest - _PRECURSORS)).argmin()])

    def _stands_out(self, profile: np.ndarray, window: np.ndarray) -> bool:
        """Whether the energy within any of the delay spreads is beyond chance, whose mean is 1."""
        ratios = {
            spread: np.convolve(profile, np.ones(spread), "valid").max() / (spread * self._slack)
            for spread in self._freedoms
        }
        if any(ratios[spread] > bound for spread, bound in self._highest_bounds.items()):
            return True
        # Chance has the more play, the fewer directions in space hold the energy.
        strengths = np.maximum(np.linalg.eigvalsh(window.conj().T @ window).astype(float), 1e-9)
        for spread, freedom in self._freedoms.items():
            rates = freedom * strengths.sum() / strengths
            deviation = np.sqrt(freedom * np.sum(rates**-2.0))
            may_pass = ratios[spread] > 1 + _LEAST_DEVIATIONS * deviation
            if may_pass and ratios[spread] > tail_bound(rates, freedom, self._chance):
                return True
        return False

    def _mean_at_other_shifts(self, window: np.ndarray, offsets: np.ndarray) -> float:
        sent = self._spectrum(len(window), tuple(offsets.tolist()))
        return float(energy_of(fft.fft(window, axis=0)) @ sent) / len(window) ** 2

    def _new_spectrum(self, size: int, offsets: tuple[float, ...]) -> np.ndarray:
        turned = self._pilots * phasors(2 * np.pi * np.outer(np.arange(self.length), offsets))
        return energy_of(fft.fft(turned, size, axis=0))


def trial_energies(
    window: np.ndarray, by_part: np.ndarray, cfo_phasors: np.ndarray, lags: int
) -> np.ndarray:
    """(trials, K, lags), over the antennas. Each trial adds up the parts under its own phasors.

    window: (T, N), with zeros after it. by_part: (parts, rows, K). cfo_phasors: (trials, parts).
    """
    parts, part_len, users = by_part.shape
    size = fft.next_fast_len(part_len + lags - 1)
    rows = part_len * np.arange(parts)[:, None] + np.arange(size)
    received = fft.fft(_rows(window, rows[-1, -1] + 1)[rows], axis=1, overwrite_x=True)
    products = fft.fft(by_part, size, axis=1).conj()[..., None] * received[:, :, None]
    sums = fft.ifft(products, axis=1, overwrite_x=True)[:, :lags].reshape(parts, -1)
    return energy_of((cfo_phasors @ sums).reshape(len(cfo_phasors), lags, users, -1)).swapaxes(1, 2)


def _delay_spreads(taps: int) -> list[int]:
    """In taps. A short preamble stands out only if the empty taps' noise is left out."""
    return sorted({taps, -(-taps // 4), 1}, reverse=True)


def _freedom(alike: np.ndarray, users: int) -> float:
    """How many independent terms the energy at so many lags has, at each antenna."""
    lags = np.arange(len(alike))
    return (len(lags) * users) ** 2 / ((len(lags) - lags) * np.where(lags, 2, 1) @ alike)


def without_pilot_tones(pilots: np.ndarray, grid: Ofdm) -> np.ndarray:
    """Data has them too. They stay if they are so many that little else would be left."""
    bins = fft.fftfreq(len(pilots), 1 / grid.fft_len)[:, None] - np.array(grid.pilot_carriers)
    near = (np.abs((bins + grid.fft_len / 2) % grid.fft_len - grid.fft_len / 2) < 1).any(axis=1)
    rest = fft.ifft(fft.fft(pilots, axis=0) * ~near[:, None], axis=0)
    return np.where(energy_of(rest.T) > energy_of(pilots.T) / 2, rest, pilots)


def _cut(pilots: np.ndarray, parts: int) -> np.ndarray:
    """(parts, rows, K)."""
    return _rows(pilots, len(pilots) + -len(pilots) % parts).reshape(parts, -1, pilots.shape[1])


def _rows(samples: np.ndarray, count: int) -> np.ndarray:
    """The first so many, with zeros past the end."""
    rows = np.zeros((count, samples.shape[1]), samples.dtype)
    rows[: len(samples)] = samples[:count]
    return rows
