"""What each figure is made with: a budget, workers, and a folder."""

import csv
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ...diagnostics import UnusedSetting
from ..figures import save_figure
from ..labels import Row
from ..sweeps.api import sweep

T = TypeVar("T")

# Short frames spend the bits on many channels, which narrows the intervals.
FRAME_LEN = 16


@dataclass(frozen=True)
class Bench:
    name: str
    folder: Path
    full: bool
    seed: int = 0
    jobs: int | None = None
    scheduler: str | None = None

    def budget(self, quick: T, full: T) -> T:
        return full if self.full else quick

    def sweep(self, part: str, max_bits: float, **scenario: Any) -> list[dict[str, Any]]:
        """`max_bits` is the full budget's. The quick one has a hundredth of it."""
        shared = {
            "frame_len": FRAME_LEN,
            "max_bits": self.budget(max_bits // 100, max_bits),
            "target_errors": self.budget(50, 200),
            "min_frames": self.budget(20, 200),
            "stop": "each",
            "seed": self.seed,
            "title": f"{self.name}{part}",
        }
        out = self.folder / f"{self.name}{part}"
        workers = {"jobs": self.jobs, "scheduler": self.scheduler}
        with warnings.catch_warnings():  # the budget is ours, and not the user's
            warnings.filterwarnings("ignore", "(min_frames|stop|target_errors) ", UnusedSetting)
            return sweep(shared | scenario, out=out, progress=True, **workers).points

    def save_figure(self, figure: Any) -> None:
        save_figure(figure, self._announced(".png"))

    def save_rows(self, rows: Sequence[Mapping[str, Any]]) -> None:
        with self._announced(".csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)

    def _announced(self, ending: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        print(path := self.folder / f"{self.name}{ending}", file=sys.stderr, flush=True)
        return path


def where(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def systems(*sizes: tuple[int, int, int]) -> list[dict[str, Any]]:
    """Scenario cases, from (N, K, M)."""
    return [dict(zip(("antennas", "users", "order"), size, strict=True)) for size in sizes]
