"""Tracks each user's phase through a frame: a straight line, plus a random walk if there is one."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..link.qam import Qam
from .frequency import Offsets

_BLOCK = 12  # samples that share one phase
# Candidates for the walk's variance, in rad² a sample; the first stands for none. Another must
# beat it by so many nats, and one that is no more than so many behind the best is still possible.
WALKS = np.array([1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3])
WALK_PENALTY, POSSIBLE_WALK = 4.0, 2.0
_FEWEST_FOR_WALK = 200  # samples; over fewer, hardly any walk can be ruled out
# The search for a better slope: its reach in standard deviations, and its size. Fewer symbols are
# quicker, and miss the slope at SNRs at which a code would still decode.
_SEARCH_DEVIATIONS, _MOST_SLOPES, _MOST_SEARCHED = 4.5, 256, 512
_SEARCH_MARGIN = 4.0  # nats
_LOCKED = 0.5  # of d², the mean squared distance below which no other slope is looked for


def safe_angle(qam: Qam) -> float:
    """In radians: what takes a corner of the constellation to a boundary."""
    return qam.half_spacing / (qam.edge * math.sqrt(2))


def phasors(phases: np.ndarray) -> np.ndarray:
    """exp(j·phases) as complex64, for which NumPy's sine and cosine are ten times as fast."""
    angles = (phases - 2 * np.pi * np.rint(phases * (0.5 / np.pi))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def pull_of(unsliced: Any, precision: Any, mean: Any) -> Any:
    """The log-likelihood's slope in a user's phase, from one observation or an array of them."""
    return (unsliced * mean.conjugate()).imag * precision


def weight_of(precision: Any, mean: Any, variance: Any) -> Any:
    """Its curvature. An uncertain symbol says less."""
    certainty = np.maximum(1 - variance * precision / 2, 0.3)
    return (mean.real**2 + mean.imag**2) * precision * certainty + 1e-9


class PhaseObservations(NamedTuple):
    """Symbols as they were estimated without the constellation, once the track was taken out."""

    times: np.ndarray  # (S,), in samples from the frame's start
    known: np.ndarray  # (S,) bool: pilots
    unsliced: np.ndarray  # (S, K)
    precision: np.ndarray  # (S, K), of each axis
    mean: np.ndarray  # (S, K): of the symbol, given the constellation
    variance: np.ndarray

    def pull(self) -> np.ndarray:
        return pull_of(self.unsliced, self.precision, self.mean)

    def weight(self) -> np.ndarray:
        return weight_of(self.precision, self.mean, self.variance)

    def distances(self) -> np.ndarray:
        """(K,): the mean squared distance of the estimates from their symbols."""
        squares = np.abs(self.unsliced - self.mean) ** 2 + self.variance
        return np.einsum("sk->k", squares) / len(squares)

    def followed_by(self, later: "PhaseObservations") -> "PhaseObservations":
        return PhaseObservations._make(map(np.concatenate, zip(self, later, strict=True)))

    def rotated(self, phases: np.ndarray) -> "PhaseObservations":
        """By (T, K) radians."""
        return self._replace(unsliced=self.unsliced * phasors(phases[self.times]))

    def in_order(self) -> "PhaseObservations":
        """A slot's pilots come first, though they lie among its data."""
        is_rising = (self.times[1:] >= self.times[:-1]).all()
        return self if is_rising else self.among(np.argsort(self.times, kind="stable"))

    def among(self, chosen: np.ndarray | slice) -> "PhaseObservations":
        return PhaseObservations._make(each[chosen] for each in self)


@dataclasses.dataclass(frozen=True)
class PhaseTrack:
    phases: np.ndarray  # (T, K) in radians, predicted where nothing has been seen yet
    offsets: Offsets
    walk: np.ndarray  # (K,): the largest that is possible

    @classmethod
    def straight(cls, offsets: Offsets, length: int) -> "PhaseTrack":
        phases = 2 * np.pi * np.arange(length)[:, None] * offsets.mean
        return cls(phases, offsets, np.zeros(len(offsets.mean)))

    @functools.cached_property
    def cfo_phasors(self) -> np.ndarray:
        """(T, K): the phases as phasors."""
        return phasors(self.phases)

    def horizon(self, stop: int, tolerance: float) -> int:
        """The row up to which every user's phase is predicted within `tolerance` radians rms."""
        slope = 2 * math.pi * math.sqrt(max(self.offsets.variance.tolist()))
        walk = max(self.walk.tolist()) if stop > _FEWEST_FOR_WALK else 0
        by_slope = stop / 2 + tolerance / slope if slope else math.inf
        by_walk = stop + tolerance**2 / walk if walk else math.inf
        return int(min(by_slope, by_walk, len(self.phases)))

    def relocked(
        self, observations: PhaseObservations, expected: Offsets, qam: Qam
    ) -> "PhaseTrack | None":
        """A track with other slopes, if they lay the symbols clearly better on the constellation.

        Decisions follow a wrong slope once it has turned them past a boundary, so `corrected`
        alone can stay locked to it. Here the slopes turn about the first pilots, which cannot.
        """
        data = np.flatnonzero(~observations.known)
        if _is_locked(observations.among(data[len(data) * 2 // 3 :]), qam):
            return None
        pilots = observations.among(slice(data[0]))
        weight = pilots.weight()
        pivot = pilots.times @ weight / weight.sum(axis=0)
        spacing = safe_angle(qam) / (2 * np.pi * max(observations.times[-1] - pivot.min(), 1)) / 2
        reach = min(
            _SEARCH_DEVIATIONS * math.sqrt(expected.variance.max()) // spacing, _MOST_SLOPES
        )
        if reach < 2:
            return None
        offsets = expected.mean + spacing * np.arange(-reach, reach + 1)[:, None]  # (slopes, K)
        slopes = 2 * np.pi * (offsets - self.offsets.mean)
        anchor = pilots.pull().sum(axis=0) / weight.sum(axis=0)
        some = observations.among(
            data[np.linspace(0, len(data) - 1, min(len(data), _MOST_SEARCHED), dtype=int)]
        )
        angles = (anchor + slopes[:, None] * (some.times[:, None] - pivot)).astype(np.float32)
        costs = _misfit(
            some.unsliced.astype(np.complex64) * (np.cos(angles) - 1j * np.sin(angles)), some, qam
        )
        costs += (offsets - expected.mean) ** 2 / (2 * expected.variance)
        present = _misfit(some.unsliced, some, qam)
        present += (self.offsets.mean - expected.mean) ** 2 / (2 * expected.variance)
        best = costs.argmin(axis=0), np.arange(len(anchor))
        better = (costs[best] < present - _SEARCH_MARGIN) & (
            abs(slopes[best]) > 2 * np.pi * spacing
        )
        if not better.any():
            return None
        times = np.arange(len(self.phases))[:, None] - pivot
        mean = np.where(better, offsets[best], self.offsets.mean)
        phases = self.phases + better * (anchor + slopes[best] * times)
        return PhaseTrack(phases, self.offsets._replace(mean=mean), self.walk)

    def corrected(self, observations: PhaseObservations, prior: Offsets) -> "PhaseTrack":
        """By one Newton step."""
        times, weight = np.arange(len(self.phases)), observations.weight().astype(float)
        expected = times[:, None] * (2 * np.pi * prior.mean)
        observed = weight * (self.phases - expected)[observations.times] + observations.pull()
        edges = np.flatnonzero(
            np.diff(observations.times // block_length(observations), prepend=-1)
        )
        total, when, level = (
            np.add.reduceat(x, edges).T
            for x in (weight, weight * observations.times[:, None], observed)
        )
        when = when / total
        fit = _smoothed(when, level / total, total, (2 * np.pi) ** 2 * prior.variance)
        best = np.argmin(fit.cost + WALK_PENALTY * (WALKS[0] < WALKS)[:, None], axis=0)
        levels, slope, slope_var, _ = (each[best, np.arange(len(best))] for each in fit)
        wander = [
            np.interp(times, t, x - b * t) for t, x, b in zip(when, levels, slope, strict=True)
        ]
        possible = fit.cost < fit.cost.min(axis=0) + POSSIBLE_WALK
        phases = expected + times[:, None] * slope + np.transpose(wander)
        walk = np.max(WALKS[:, None] * possible, axis=0)
        offsets = Offsets(prior.mean + slope / (2 * np.pi), slope_var / (2 * np.pi) ** 2)
        return PhaseTrack(phases, offsets, walk)


def block_length(observations: PhaseObservations) -> int:
    return min(_BLOCK, int(observations.times[-1]) // 2)


class _Fit(NamedTuple):
    """By walk and user."""

    levels: np.ndarray  # (…, blocks)
    slope: np.ndarray
    slope_var: np.ndarray
    cost: np.ndarray  # −ln of the evidence


def _smoothed(
    when: np.ndarray, level: np.ndarray, weight: np.ndarray, slope_var: np.ndarray
) -> _Fit:
    """From (K, blocks) observations. Given the slope, a level depends on its neighbours only."""
    gaps = np.diff(when)
    stiffness = 1 / (WALKS[:, None, None] * gaps)
    ahead, behind = np.zeros((2, len(WALKS), *when.shape))
    ahead[..., :-1] = behind[..., 1:] = stiffness
    bands = np.stack([weight + ahead + behind, -ahead])
    factor = linalg.cholesky_banded(bands.reshape(2, -1), lower=True, check_finite=False)
    targets = np.stack([np.broadcast_to(weight * x, ahead.shape).ravel() for x in (level, when)], 1)
    solved = linalg.cho_solve_banded((factor, True), targets, check_finite=False)
    # The walk follows part of the observations, and part of any line. The rest decides the slope.
    walked_level, walked_time = solved.T.reshape(2, *ahead.shape)
    rest = weight * (when - walked_time)
    precision = np.sum(rest * when, axis=-1) + 1 / slope_var
    slope = np.sum(rest * level, axis=-1) / precision
    misfit = np.sum(weight * (level - walked_level) * level, axis=-1) - slope**2 * precision
    volume = 2 * np.log(factor[0]).reshape(ahead.shape).sum(-1) - np.log(stiffness).sum(-1)
    levels = walked_level + slope[..., None] * (when - walked_time)
    return _Fit(levels, slope, 1 / precision, (misfit + volume + np.log(precision)) / 2)


def _is_locked(late: PhaseObservations, qam: Qam) -> bool:
    """Symbols under a wrong slope lie anywhere, at a mean squared distance of 2d²/3."""
    return bool(late.distances().max() < _LOCKED * qam.half_spacing**2)


def _misfit(rotated: np.ndarray, observations: PhaseObservations, qam: Qam) -> np.ndarray:
    """−ln of the likelihood of (..., S, K) estimates by their two nearest levels, summed over S."""
    scale = (observations.precision * 2 * qam.half_spacing**2).astype(np.float32)
    cost = np.zeros(rotated.shape, np.float32)
    for part in (rotated.real, rotated.imag):
        position = np.abs(part) * np.float32(0.5 / qam.half_spacing) - np.float32(0.5)
        gap = np.abs(position - np.minimum(np.rint(position), qam.side // 2 - 1))
        rival = np.minimum(scale * (2 * np.minimum(gap, 0.5) - 1), 0)
        cost += np.minimum(scale * gap**2, 12) - np.log1p(np.exp(np.maximum(rival, -30)))
    return cost.sum(axis=-2)
