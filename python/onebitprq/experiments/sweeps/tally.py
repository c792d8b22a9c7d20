"""Adds up one point's frames in order, and stops at the same frame however they were shared out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...analysis.errors import ErrorCount
from ...analysis.interval import FrameSums
from ...analysis.matching import SYNC_FIGURES
from .scenario import Point


class FrameCounts(NamedTuple):
    """One detector's figures, frame by frame."""

    bit_errors: np.ndarray  # (F, K)
    symbol_errors: np.ndarray  # (F, K)
    iterations: np.ndarray
    list_sizes: np.ndarray
    csi_energy: np.ndarray  # 0 unless the channel is estimated
    csi_error_energy: np.ndarray
    missed_frames: np.ndarray  # 0 unless the receiver finds the frames itself
    false_frames: np.ndarray
    untrusted_frames: np.ndarray

    @classmethod
    def zeros(cls, frames: int, num_users: int) -> "FrameCounts":
        by_user = np.zeros((2, frames, num_users), np.int64)
        whole = np.zeros((5, frames), np.int64)
        return cls(*by_user, *whole[:2], *np.zeros((2, frames)), *whole[2:])


_TOTALS = FrameCounts._fields[2:]


@dataclass
class Tally:
    """One detector at one point."""

    count: ErrorCount
    totals: dict[str, float]

    @classmethod
    def empty(cls, point: Point) -> "Tally":
        none = (0,) * point.settings["users"]
        count = ErrorCount(point.bits_per_symbol, none, none, FrameSums())
        return cls(count, dict.fromkeys(_TOTALS, 0))

    @classmethod
    def restored(cls, point: Point, row: Mapping[str, Any]) -> "Tally":
        by_user = tuple(row["user_bit_errors"]), tuple(row["user_symbol_errors"])
        count = ErrorCount(point.bits_per_symbol, *by_user, FrameSums(*row["frame_sums"]))
        return cls(count, {name: row["totals"][name] for name in _TOTALS})

    def add(self, counts: FrameCounts, frames: int, bits_per_frame: int) -> None:
        """The first `frames` of `counts`."""
        by_user = [tuple(table[:frames].sum(axis=0).tolist()) for table in counts[:2]]
        errors = counts.bit_errors[:frames].sum(axis=1).tolist()
        sums = FrameSums.of_equal_frames(errors, bits_per_frame)
        self.count = self.count.merged(
            ErrorCount(self.count.bits_per_symbol, by_user[0], by_user[1], sums)
        )
        for name in _TOTALS:
            self.totals[name] += getattr(counts, name)[:frames].sum().item()

    def figures(self) -> dict[str, Any]:
        """All that `restored` needs, and what follows from it."""
        count, totals = self.count, self.totals
        figures = {k: list(v) if isinstance(v, tuple) else v for k, v in count.as_dict().items()}
        figures["ber_low"], figures["ber_high"] = figures.pop("interval")
        energy, error = totals["csi_energy"], totals["csi_error_energy"]
        return figures | {
            "mean_iterations": totals["iterations"] / (count.vectors or math.nan),
            "mean_list_size": totals["list_sizes"] / (count.vectors or math.nan),
            "nmse_db": 10 * math.log10(error / energy) if energy else None,
            **{name: totals[name] for name in SYNC_FIGURES},
            "frame_sums": list(count.sums),
            "totals": dict(totals),
        }


class PointTally:
    def __init__(self, point: Point) -> None:
        self.point = point
        self.tallies = {name: Tally.empty(point) for name in point.detectors}

    @property
    def frames(self) -> int:
        return max(tally.count.frames for tally in self.tallies.values())

    def running(self) -> list[str]:
        """The detectors that need more frames."""
        short = [name for name, tally in self.tallies.items() if self._share_done(tally) < 1]
        return list(self.tallies) if short and self.point.settings["stop"] == "all" else short

    def share_done(self) -> float:
        return min(map(self._share_done, self.tallies.values()))

    def _share_done(self, tally: Tally) -> float:
        settings, count = self.point.settings, tally.count
        by_errors = count.bit_errors / (settings["target_errors"] or math.inf)
        by_errors = min(by_errors, count.frames / settings["min_frames"])
        return min(1.0, max(by_errors, count.frames / self.point.most_frames))

    def add(self, counts: Mapping[str, FrameCounts]) -> None:
        """The frames that come next. Those past the point's end are dropped."""
        needed = {name: self._frames_needed(name, counts[name]) for name in self.running()}
        together = self.point.settings["stop"] == "all"
        for name, frames in needed.items():
            taken = max(needed.values()) if together else frames
            self.tallies[name].add(counts[name], taken, self.point.bits_per_frame)

    def _frames_needed(self, name: str, counts: FrameCounts) -> int:
        settings, count = self.point.settings, self.tallies[name].count
        errors = count.bit_errors + np.cumsum(counts.bit_errors.sum(axis=1))
        needed = int(np.searchsorted(errors, settings["target_errors"] or math.inf)) + 1
        return min(max(needed, settings["min_frames"] - count.frames), len(errors))
