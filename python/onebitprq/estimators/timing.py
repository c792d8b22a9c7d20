"""Finds where frames start, from how much of the samples' energy lies in the pilots' span.

Each antenna's mean is taken out first, since a threshold looks like a constant signal. A peak of
that share is then tested against a null hypothesis that noise and random data have in common: the
directions in time along which the samples are strongest are random ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import linalg, ndimage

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
_SLIDING_ANTENNAS, _MOST_ANTENNAS = 32, 128  # more would only cost time


class Sieve(NamedTuple):
    """The cheap tests that a window must pass before it is looked at closely."""

    weights: np.ndarray  # the span's projector, from `_by_lag`
    rank: int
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
        self.reach = reach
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
        self._sieve = Sieve(_by_lag(basis @ basis.conj().T), self._rank, reach, deviations)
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
        for row in low + self._candidates(some, self._sieve, least, wanted):
            if self._holds_pilots(some_signs(samples[row : row + length], _MOST_ANTENNAS)):
                return int(row)
        return None

    def _holds_pilots(self, window: np.ndarray) -> bool:
        centred, rank = window - window.mean(axis=0), self._rank
        within = self._adjoint @ centred
        if self._sure_evidence(centred, within) > self._least_evidence:
            return True
        gram, inside = centred @ centred.conj().T, np.linalg.norm(within) ** 2
        strengths, directions = linalg.eigh(
            gram,
            subset_by_index=(self.length - rank, self.length - 1),
            check_finite=False,
        )
        if inside < _LEAST_SHARE_OF_STRONGEST * strengths.sum():
            return False
        strongest = directions[:, -min(rank, window.shape[1]) :]
        cosines = np.linalg.svd(self._adjoint @ strongest, compute_uv=False)
        return -np.log(np.maximum(1 - cosines**2, 1e-6)).sum() > self._least_evidence

    def _sure_evidence(self, centred: np.ndarray, within: np.ndarray) -> float:
        """A bound that needs no eigenvectors. Above 0, it also vouches for the share.

        The strongest directions hold no less than the span does, by interlacing. Outside the span,
        no `rank` directions hold more than √rank times the norm of that part's Gram matrix.
        """
        outside = centred - self._adjoint.conj().T @ within
        most = np.linalg.norm(outside @ outside.conj().T) / math.sqrt(self._rank)
        if not most or within.shape[1] < self._rank:
            return 0.0
        return np.linalg.slogdet(within @ within.conj().T / most)[1]


def candidates(samples: np.ndarray, sieve: Sieve, least: float, wanted: range) -> np.ndarray:
    """The `wanted` windows whose share of the signs peaks above `least`, and stands out."""
    signs, length = signs_of(np.ascontiguousarray(samples)), len(sieve.weights)
    shares = sliding_shares(signs, sieve.weights)
    rows = np.intersect1d(peaks(shares - least, sieve.reach), wanted)
    windows = signs[rows[:, None] + np.arange(length)]
    centred = windows - windows.mean(axis=1, keepdims=True)
    energy, squares = map(_energies, (centred, centred.conj().swapaxes(1, 2) @ centred))
    return rows[stands_out(shares[rows], energy, squares, sieve.rank, length, sieve.deviations)]


def stands_out(
    share: Any, energy: Any, squares: Any, rank: int, length: int, deviations: float
) -> Any:
    """For one centred window or an array of them. `squares` is the energy of its Gram matrix."""
    freedom = length - 1.0
    scatter = np.maximum(squares - energy**2 / freedom, 0)
    deviation = np.sqrt(scatter * rank * (freedom - rank) / (freedom * (freedom**2 - 1)))
    return energy * (share - rank / freedom) > deviations * deviation


def sliding_shares(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each window, from the products of rows that are less than a window apart.

    `weights` are the span's projector, from `_by_lag`.
    """
    length, (rows, antennas) = len(weights), samples.shape
    blocks, windows = -(-rows // length), rows - length + 1
    padded = np.zeros(((blocks + 1) * length, antennas), np.complex64)
    padded[:rows] = samples
    strides = length * padded.strides[0], *padded.strides
    pairs = as_strided(padded.conj(), (blocks, 2 * length, antennas), strides)
    grams = padded[:-length].reshape(blocks, length, -1) @ pairs.swapaxes(1, 2)
    band = np.ascontiguousarray(_diagonals(grams, length)).reshape(-1, length)
    terms = weights @ band.view(np.float32).T
    inside = _diagonals(terms, windows).sum(axis=0)

    sums, energies = np.zeros((rows + 1, antennas), np.complex64), np.zeros(rows + 1)
    np.cumsum(samples, axis=0, out=sums[1:])
    np.cumsum(band[:rows, 0].real, dtype=float, out=energies[1:])
    means = (sums[length:] - sums[:windows]).view(np.float32)
    whole = energies[length:] - energies[:windows]
    return inside / np.maximum(
        whole - np.einsum("ij,ij->i", means, means) / length, LEAST_CHANGE * whole
    )


def some_antennas(samples: np.ndarray, most: int) -> np.ndarray:
    return samples[..., :: -(-samples.shape[-1] // most)]


def some_signs(samples: np.ndarray, most: int) -> np.ndarray:
    """Signs put every ADC and every antenna's gain on one footing."""
    return signs_of(np.ascontiguousarray(some_antennas(samples, most)))


def peaks(values: np.ndarray, reach: int) -> np.ndarray:
    """Where a value is above 0, and the highest within `reach` to either side."""
    highest = ndimage.maximum_filter1d(values, 2 * reach + 1, mode="constant")
    return np.flatnonzero((values == highest) & (values > 0))


def _energies(matrices: np.ndarray) -> np.ndarray:
    parts = matrices.view(np.float32)
    return np.einsum("bij,bij->b", parts, parts)


def _diagonals(matrices: np.ndarray, count: int) -> np.ndarray:
    """A view in which [..., i, d] is matrices[..., i, i + d]."""
    *outer, down, across = matrices.strides
    return as_strided(
        matrices, (*matrices.shape[:-1], count), (*outer, down + across, across), writeable=False
    )


def _by_lag(form: np.ndarray) -> np.ndarray:
    """(P, 2P) weights, from a row's products with the next P rows to its terms of rᴴ·form·r."""
    length = len(form)
    wide = np.pad(form.astype(complex), ((0, 0), (0, length)))
    by_lag = _diagonals(wide, length) * np.where(np.arange(length), 2, 1)
    return np.ascontiguousarray(by_lag, np.complex64).view(np.float32)


def _wilks_bound(freedom: int, rank: int, chance: float) -> float:
    """What −Σ ln(1 − cos²) of the angles between two random subspaces exceeds by this chance.

    It is a sum of independent exponentials.
    """
    rates = (freedom - rank - np.arange(rank)[:, None] + np.arange(rank)).ravel()
    return tail_bound(rates, 1, chance)


def tail_bound(rates: np.ndarray, shape: float, chance: float) -> float:
    """What a sum of independent gamma variables exceeds by this chance, by the saddle point."""

    def excess(s: float) -> float:
        exponent = -shape * np.sum(np.log1p(-s / rates) + s / (rates - s))
        width = s * math.sqrt(2 * math.pi * shape * np.sum((rates - s) ** -2.0))
        return exponent - math.log(width) - math.log(chance)

    low, high = 0.0, float(rates.min())
    for _ in range(40):  # by bisection, which spares every start the import of SciPy's optimisers
        saddle = (low + high) / 2
        low, high = (saddle, high) if excess(saddle) > 0 else (low, saddle)
    return float(shape * np.sum(1 / (rates - saddle)))
