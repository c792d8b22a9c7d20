"""Tracks each user's phase through a frame: a straight line, plus a random walk if there is one."""

import math
from typing import NamedTuple

import numpy as np

from ..link.qam import Qam
from .frequency import Offsets

_MOST_BLOCKS, _SHORTEST_BLOCK = 48, 12
# Candidates for the walk's variance in rad² a sample, and the nats by which one must beat none.
_WALKS = np.array([0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3])
_WALK_PENALTY = np.where(_WALKS > 0, 4.0, 0.0)[:, None]
_ANY_PHASE = 100.0  # rad²; the channel takes up a constant

# The search for a better slope: its reach in standard deviations, and its size.
_SEARCH_DEVIATIONS, _MOST_SLOPES, _MOST_SEARCHED = 4.5, 256, 160
_SEARCH_MARGIN = 4.0  # nats


def safe_angle(qam: Qam) -> float:
    """In radians: what takes a corner of the constellation to a boundary."""
    return qam.half_spacing / (qam.edge * math.sqrt(2))


class Sightings(NamedTuple):
    """Symbols as they were estimated without the constellation, once the track was taken out."""

    times: np.ndarray  # (S,), rising, in samples from the frame's start
    known: np.ndarray  # (S,) bool: pilots
    unsliced: np.ndarray  # (S, K)
    precision: np.ndarray  # (S, K), of each axis
    mean: np.ndarray  # (S, K): of the symbol, given the constellation
    variance: np.ndarray

    def pull(self) -> np.ndarray:
        """The log-likelihood's slope in each user's phase."""
        return (self.unsliced * self.mean.conj()).imag * self.precision

    def weight(self) -> np.ndarray:
        """Its curvature. A symbol in doubt says less."""
        certainty = np.maximum(1 - self.variance * self.precision / 2, 0.3)
        return np.abs(self.mean) ** 2 * self.precision * certainty + 1e-9

    def among(self, chosen: np.ndarray) -> "Sightings":
        return Sightings._make(each[chosen] for each in self)


class PhaseTrack(NamedTuple):
    phases: np.ndarray  # (T, K) in radians, predicted where nothing has been seen yet
    offsets: Offsets
    walk: np.ndarray  # (K,)

    @classmethod
    def straight(cls, offsets: Offsets, length: int) -> "PhaseTrack":
        phases = 2 * np.pi * np.arange(length)[:, None] * offsets.mean
        return cls(phases, offsets, np.zeros(len(offsets.mean)))

    def horizon(self, seen: int, tolerance: float) -> int:
        """The row up to which every user's phase is predicted within `tolerance` radians rms."""
        with np.errstate(divide="ignore"):
            by_slope = seen / 2 + tolerance / (2 * np.pi * np.sqrt(self.offsets.variance))
            by_walk = seen + tolerance**2 / self.walk
        return int(min(by_slope.min(), by_walk.min(), len(self.phases)))

    def relocked(self, seen: Sightings, expected: Offsets, qam: Qam) -> "PhaseTrack | None":
        """A track with other slopes, if they lay the symbols clearly better on the constellation.

        Decisions follow a wrong slope once it has turned them past a boundary, so `corrected`
        alone can stay locked to it. Here the slopes turn about the first pilots, which cannot.
        """
        pilots = seen.among(np.cumprod(seen.known).astype(bool))
        pivot, data = pilots.times.mean(), np.flatnonzero(~seen.known)
        spacing = safe_angle(qam) / (2 * np.pi * max(seen.times[-1] - pivot, 1)) / 2
        reach = min(_SEARCH_DEVIATIONS * math.sqrt(expected.variance.max()) // spacing, _MOST_SLOPES)
        if reach < 2:
            return None
        offsets = expected.mean + spacing * np.arange(-reach, reach + 1)[:, None]  # (slopes, K)
        slopes = 2 * np.pi * (offsets - self.offsets.mean)
        anchor = pilots.pull().sum(axis=0) / pilots.weight().sum(axis=0)
        some = seen.among(data[np.linspace(0, len(data) - 1, min(len(data), _MOST_SEARCHED), dtype=int)])
        angles = (anchor + slopes[:, None] * (some.times - pivot)[:, None]).astype(np.float32)
        costs = _misfit(some.unsliced.astype(np.complex64) * (np.cos(angles) - 1j * np.sin(angles)), some, qam)
        costs += (offsets - expected.mean) ** 2 / (2 * expected.variance)
        present = _misfit(some.unsliced, some, qam)
        present += (self.offsets.mean - expected.mean) ** 2 / (2 * expected.variance)
        best = costs.argmin(axis=0), np.arange(len(anchor))
        better = (costs[best] < present - _SEARCH_MARGIN) & (abs(slopes[best]) > 2 * np.pi * spacing)
        if not better.any():
            return None
        times = np.arange(len(self.phases))[:, None] - pivot
        mean = np.where(better, offsets[best], self.offsets.mean)
        phases = self.phases + better * (anchor + slopes[best] * times)
        return PhaseTrack(phases, self.offsets._replace(mean=mean), self.walk)

    def corrected(self, seen: Sightings, prior: Offsets) -> "PhaseTrack":
        """By one Newton step. The new track starts from 0, so the channel must be learned anew."""
        count = min(max(len(seen.times) // _SHORTEST_BLOCK, 4), _MOST_BLOCKS, len(seen.times))
        edges = np.linspace(0, len(seen.times), count, endpoint=False).astype(int)
        times, weight = np.arange(len(self.phases), dtype=float), seen.weight()
        expected = 2 * np.pi * times[:, None] * prior.mean
        observed = weight * (self.phases - expected)[seen.times] + seen.pull()
        total, when, level = (
            np.add.reduceat(each, edges).T for each in (weight, weight * seen.times[:, None], observed)
        )
        when, level = when / total, level / total  # (K, blocks)

        slope_var = (2 * np.pi) ** 2 * prior.variance
        line = _ANY_PHASE + slope_var[:, None, None] * when[:, :, None] * when[:, None, :]
        noise = np.eye(len(edges)) / total[:, None, :]
        walked = np.minimum(when[:, :, None], when[:, None, :])
        covariance = line + noise + _WALKS[:, None, None, None] * walked
        solved = np.linalg.solve(covariance, np.stack([level, when], axis=-1)[None])
        cost = np.sum(solved[..., 0] * level, axis=-1) + np.linalg.slogdet(covariance)[1]
        best = np.argmin(cost / 2 + _WALK_PENALTY, axis=0)
        factors, spread = np.moveaxis(solved[best, np.arange(len(best))], -1, 0)

        slope = slope_var * np.sum(factors * when, axis=1)
        slope_var = slope_var * np.maximum(1 - slope_var * np.sum(spread * when, axis=1), 1e-12)
        phases = expected + times[:, None] * slope
        for k in np.flatnonzero(best):
            phases[:, k] += _WALKS[best[k]] * np.interp(times, when[k], walked[k] @ factors[k])
        offsets = Offsets(prior.mean + slope / (2 * np.pi), slope_var / (2 * np.pi) ** 2)
        return PhaseTrack(phases - phases[0], offsets, _WALKS[best])


def _misfit(turned: np.ndarray, seen: Sightings, qam: Qam) -> np.ndarray:
    """−ln of the likelihood of (..., S, K) estimates by their two nearest levels, summed over S."""
    scale = (seen.precision * 2 * qam.half_spacing**2).astype(np.float32)
    cost = np.zeros(turned.shape, np.float32)
    for part in (turned.real, turned.imag):
        position = np.abs(part) * np.float32(0.5 / qam.half_spacing) - np.float32(0.5)
        gap = np.abs(position - np.minimum(np.rint(position), qam.side // 2 - 1))
        rival = np.minimum(scale * (2 * np.minimum(gap, 0.5) - 1), 0)
        cost += np.minimum(scale * gap**2, 12) - np.log1p(np.exp(np.maximum(rival, -30)))
    return cost.sum(axis=-2)
