"""Tracks each user's phase through a frame: a straight line, plus a random walk if there is one."""

from typing import NamedTuple

import numpy as np

from .frequency import Offsets

_MOST_BLOCKS, _SHORTEST_BLOCK = 48, 12
# Candidates for the walk's variance in rad² a sample, and the nats by which one must beat none.
_WALKS = np.array([0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3])
_WALK_PENALTY = np.where(_WALKS > 0, 4.0, 0.0)[:, None]
_ANY_PHASE = 100.0  # rad²; the channel takes up a constant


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

    def corrected(self, pull: np.ndarray, weight: np.ndarray, prior: Offsets) -> "PhaseTrack":
        """From the slope and curvature (rows, K) of the first rows' log-likelihood in the phase."""
        rows = len(pull)
        edges = np.linspace(
            0, rows, min(max(rows // _SHORTEST_BLOCK, 4), _MOST_BLOCKS, rows), False
        )
        times, weight = np.arange(len(self.phases), dtype=float), weight + 1e-9
        expected = 2 * np.pi * times[:, None] * prior.mean
        observed = weight * (self.phases - expected)[:rows] + pull
        total, when, level = (
            np.add.reduceat(each, edges.astype(int)).T
            for each in (weight, weight * times[:rows, None], observed)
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
