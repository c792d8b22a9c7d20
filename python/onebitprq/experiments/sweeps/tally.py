"""Adds up one point's frames in order, and stops at the same frame however they were shared out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...analysis.block_errors import BLOCK_FIGURES, CodedCount
from ...analysis.errors import SYNC_FIGURES, ErrorCount
from ...analysis.gmi import GMI_FIGURES, gmi_figures
from ...analysis.interval import FrameSums
from ...receivers.scorer import Score
from .points import Point

# Raise it with any change to the self-calibrating receiver that can change a count. Stored points
# carry it, so that a sweep never adds one receiver's frames to another's.
RECEIVER_REVISION = 2

# Among the fields of `FrameCounts`.
_BY_USER = ("bit_errors", "symbol_errors")
_REAL = ("information", "csi_energy", "csi_error_energy")
_TOTALS = ("iterations", "list_sizes", "csi_energy", "csi_error_energy", *SYNC_FIGURES)


class FrameCounts(NamedTuple):
    """One detector's figures, frame by frame."""

    bit_errors: np.ndarray  # (F, K)
    symbol_errors: np.ndarray  # (F, K)
    block_errors: np.ndarray  # 0 without a code
    information: np.ndarray  # 0 unless the GMI is asked for
    iterations: np.ndarray
    list_sizes: np.ndarray
    csi_energy: np.ndarray  # 0 unless the channel is estimated
    csi_error_energy: np.ndarray
    missed_frames: np.ndarray  # 0 unless the receiver finds the frames itself
    false_frames: np.ndarray
    untrusted_frames: np.ndarray

    @classmethod
    def zeros(cls, frames: int, num_users: int) -> "FrameCounts":
        def table(name: str) -> np.ndarray:
            shape = (frames, num_users) if name in _BY_USER else (frames,)
            return np.zeros(shape, float if name in _REAL else np.int64)

        return cls._make(map(table, cls._fields))

    def add(self, number: int, score: Score) -> None:
        """The score of a frame, or of a part of it."""
        if score.wrong.any():
            self.bit_errors[number] += score.wrong.sum(axis=0, dtype=np.int64)
            self.symbol_errors[number] += np.count_nonzero(score.wrong, axis=0)
        # A coded frame comes whole, and its bits are the payloads'.
        if score.lost_blocks is not None:
            self.bit_errors[number] = score.payload_errors
            self.block_errors[number] = np.count_nonzero(score.lost_blocks)
        self.information[number] += score.information
        if score.received:
            self.iterations[number] += score.received.iterations
            self.list_sizes[number] += score.received.list_sizes
        for name, value in score.figures.items():
            getattr(self, name)[number] += value

    def part(self, start: int, stop: int | None = None) -> "FrameCounts":
        return FrameCounts._make(table[start:stop] for table in self)


@dataclass
class Tally:
    """One detector at one point."""

    point: Point
    count: ErrorCount
    totals: dict[str, float]
    last_frame_errors: int | None = None  # tells whether another target would have stopped sooner
    checkpoint: dict[str, Any] | None = None  # the figures before an episode that is cut short
    information_sums: tuple[float, float] = (0.0, 0.0)  # of each frame's, and of its square

    @classmethod
    def empty(cls, point: Point) -> "Tally":
        none = (0,) * point.settings["users"]
        count = _count_of(point, none, none, FrameSums(), FrameSums())
        return cls(point, count, dict.fromkeys(_TOTALS, 0))

    @classmethod
    def restored(cls, point: Point, row: Mapping[str, Any]) -> "Tally":
        by_user = tuple(row["user_bit_errors"]), tuple(row["user_symbol_errors"])
        sums = FrameSums(*row["frame_sums"]), FrameSums(*row.get("block_sums") or ())
        count = _count_of(point, *by_user, *sums)
        total, squares = row.get("information_sums") or (0.0, 0.0)
        totals = {name: row["totals"][name] for name in _TOTALS}
        resuming = row["last_frame_errors"], row["checkpoint"]
        return cls(point, count, totals, *resuming, (total, squares))

    @property
    def target_sums(self) -> FrameSums:
        """Of the errors that `target_errors` counts: bits, or with a code, blocks."""
        return self.count.block_sums if isinstance(self.count, CodedCount) else self.count.sums

    def target_errors_in(self, counts: FrameCounts) -> np.ndarray:
        """Those errors, in each of some frames."""
        is_coded = isinstance(self.count, CodedCount)
        return counts.block_errors if is_coded else counts.bit_errors.sum(axis=1)

    def add(self, counts: FrameCounts) -> None:
        errors = counts.bit_errors.sum(axis=1).tolist()
        if not errors:
            return
        self.last_frame_errors = int(self.target_errors_in(counts)[-1])
        sums = FrameSums.of_equal_frames(errors, self.point.bits_per_frame)
        users = self.point.settings["users"]
        blocks = FrameSums.of_equal_frames(counts.block_errors.tolist(), users)
        bit_errors = tuple(counts.bit_errors.sum(axis=0).tolist())
        symbol_errors = tuple(counts.symbol_errors.sum(axis=0).tolist())
        added = _count_of(self.point, bit_errors, symbol_errors, sums, blocks)
        self.count = self.count.merged(added)
        if self.point.settings["gmi"]:
            # One frame at a time, so that rounding does not depend on how they were shared out.
            for each in counts.information.tolist():
                total, squares = self.information_sums
                self.information_sums = total + each, squares + each * each
        for name in _TOTALS:
            self.totals[name] += getattr(counts, name).sum().item()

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
            "last_frame_errors": self.last_frame_errors,
            "checkpoint": self.checkpoint,
            **self._block_figures(),
            **self._gmi_figures(),
        }

    def _block_figures(self) -> dict[str, Any]:
        if not isinstance(self.count, CodedCount):
            return dict.fromkeys((*BLOCK_FIGURES, "block_sums"))
        return self.count.block_figures() | {"block_sums": list(self.count.block_sums)}

    def _gmi_figures(self) -> dict[str, Any]:
        point, sums = self.point, self.information_sums
        if not point.settings["gmi"]:
            return dict.fromkeys((*GMI_FIGURES, "information_sums"))
        symbols = point.sizes.symbols * point.settings["users"]
        figures = gmi_figures(self.count.frames, *sums, symbols, point.bits_per_symbol)
        return {**figures, "information_sums": list(sums)}


def _count_of(
    point: Point,
    bit_errors: tuple[int, ...],
    symbol_errors: tuple[int, ...],
    sums: FrameSums,
    block_sums: FrameSums,
) -> ErrorCount:
    counts = point.bits_per_symbol, bit_errors, symbol_errors, sums
    if not point.settings["code_rate"]:
        return ErrorCount(*counts)
    return CodedCount(
        *counts,
        block_sums=block_sums,
        payload_bits=point.sizes.bits,
        block_symbols=point.sizes.symbols,
        frame_len=point.sizes.samples,
    )


class PointTally:
    def __init__(self, point: Point) -> None:
        self.point = point
        self.clear()

    def clear(self, revision: int | None = None) -> None:
        """Forgets all counts. With `revision`, it is to hold those of another receiver."""
        self.tallies = {name: Tally.empty(self.point) for name in self.point.detectors}
        sync = self.point.settings["sync"]
        self.receiver_revision = (revision or RECEIVER_REVISION) if sync else None

    @property
    def frames(self) -> int:
        """The frames that every running detector has. One that joined later lags."""
        return min(self.tallies[name].count.frames for name in self.running() or self.tallies)

    def running(self, before: float = math.inf) -> list[str]:
        """The detectors that need more frames, or that need some before a given one."""
        frames = {name: tally.count.frames for name, tally in self.tallies.items()}
        names = [name for name, tally in self.tallies.items() if self._share_done(tally) < 1]
        if self.point.settings["stop"] == "all":
            lagging = [name for name in frames if frames[name] < max(frames.values())]
            names = list(frames) if names else lagging
        return [name for name in names if frames[name] < before]

    def share_done(self) -> float:
        return min(map(self._share_done, self.tallies.values()))

    def _share_done(self, tally: Tally) -> float:
        settings, count = self.point.settings, tally.count
        by_errors = tally.target_sums.e / (settings["target_errors"] or math.inf)
        by_errors = min(by_errors, count.frames / settings["min_frames"])
        return min(1.0, max(by_errors, count.frames / self.point.most_frames))

    def add(self, frames: range, counts: Mapping[str, FrameCounts]) -> None:
        """The next frames. Those already counted, or past the point's end, are dropped."""
        ends = {name: tally.count.frames for name, tally in self.tallies.items()}
        new = {x: counts[x].part(ends[x] - frames.start) for x in self.running(frames.stop)}
        ends |= {name: ends[name] + self._frames_needed(name, new[name]) for name in new}
        together = self.point.settings["stop"] == "all"
        for name, table in new.items():
            tally = self.tallies[name]
            end = min(max(ends.values()) if together else ends[name], frames.stop)
            taken, uncut = end - tally.count.frames, self.point.uncut_frames - tally.count.frames
            if 0 <= uncut < taken:
                tally.add(table.part(0, uncut))
                tally.checkpoint = _resumable(tally)
                table, taken = table.part(uncut), taken - uncut
            tally.add(table.part(0, taken))

    def _frames_needed(self, name: str, counts: FrameCounts) -> int:
        settings, tally = self.point.settings, self.tallies[name]
        if self._share_done(tally) == 1:
            return 0
        errors = tally.target_sums.e + np.cumsum(tally.target_errors_in(counts))
        needed = int(np.searchsorted(errors, settings["target_errors"] or math.inf)) + 1
        return min(max(needed, settings["min_frames"] - tally.count.frames), len(errors))


def _resumable(tally: Tally) -> dict[str, Any]:
    names = ("frames", "user_bit_errors", "user_symbol_errors", "frame_sums", "totals")
    figures = tally.figures()
    optional = [name for name in ("block_sums", "information_sums") if figures[name]]
    kept = {name: figures[name] for name in (*names, "last_frame_errors", *optional)}
    return kept | {"checkpoint": None}
