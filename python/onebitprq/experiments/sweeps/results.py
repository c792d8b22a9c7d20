"""A sweep's results, and their JSON and CSV forms. docs/sweeps.md describes the format."""

import csv
import dataclasses
import io
import json
import os
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...analysis.matching import SYNC_FIGURES
from ...checks import InputError
from ...files.reports import json_text
from ..plots import plot_sweep
from .tally import PointTally

FORMAT, FORMAT_VERSION = "onebitprq-sweep", 2
JSON_NAME = "results.json"
# The settings that version 2 added, with the values under which version 1 ran.
_ADDED_SETTINGS = {
    "threshold_error_var": 0.0,
    "idle_len": 0,
    "user_gains_db": None,
    "frequency_offset": 0.0,
    "sync": False,
}
_COLUMNS = (
    *("antennas", "users", "order", "pilots", "csi_error", "quantizer", "variance", "snr"),
    *("detector", "bit_errors", "bits", "ber", "ber_low", "ber_high"),
    *("symbol_errors", "symbols", "ser", "vectors", "frames", "mean_iterations", "mean_list_size"),
    *("nmse_db", "frame_len", "seed", "channel", "reestimate", "options", "complete"),
    *_ADDED_SETTINGS,
    *SYNC_FIGURES,
)


@dataclass
class SweepResults:
    """`points` has one dict for each point and detector, with its settings and its figures."""

    points: list[dict[str, Any]]
    settings: dict[str, Any]  # as given
    versions: list[dict[str, str]]  # of the software; several if it changed before a resume
    seconds: float

    @property
    def complete(self) -> bool:
        return all(row["complete"] for row in self.points)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: Any = None,
        x: str | None = None,
        label: str | None = None,
    ) -> Any:
        """Draws BER with 95% intervals, and returns the Matplotlib figure, which a notebook shows.

        `path` saves it too, in the format of its ending, such as .png or .pdf. `ax` is a Matplotlib
        Axes to draw on, and `label` names these results among others there. `x` is the setting or
        option on the horizontal axis: by default the SNR, or else whatever was swept.

        >>> import onebitprq as ob
        >>> figure = ob.sweep(antennas=32, users=[1, 2], snr=0, frames=5, jobs=1).plot()
        >>> figure.axes[0].get_xlabel()
        'Users, K'
        """
        rows = [row | {"label": label} for row in self.points] if label else self.points
        title = self.settings.get("title") if ax is None else None
        level = "ebn0" if "ebn0" in self.settings else "snr"
        return plot_sweep(rows, path, title, axes=ax, x=x, level=level)

    def as_dict(self) -> dict[str, Any]:
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "complete": self.complete}
        return head | vars(self)

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | {"options": json_text(row["options"])} for row in self.points)
        return text.getvalue()


def rows_of(tally: PointTally) -> list[dict[str, Any]]:
    settings, running = dict(tally.point.settings), tally.running()
    settings["max_frames"] = settings.pop("frames")  # a row's `frames` are those counted
    unknown = dict.fromkeys(("mean_iterations", "mean_list_size") if settings["sync"] else ())
    return [
        settings | {"detector": name} | each.figures() | unknown | {"complete": name not in running}
        for name, each in tally.tallies.items()
    ]


def without_added_defaults(row: dict[str, Any]) -> dict[str, Any]:
    """The settings that name a sweep's folder. A new setting must not rename an old sweep."""
    return {k: v for k, v in row.items() if (k, v) not in _ADDED_SETTINGS.items()}


def _from_version_1(row: dict[str, Any]) -> dict[str, Any]:
    none = dict.fromkeys(SYNC_FIGURES, 0)
    return _ADDED_SETTINGS | none | row | {"totals": none | row["totals"]}


def software_versions() -> dict[str, str]:
    versions = {"onebitprq": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "scikit-learn"):
        if found := next(iter(metadata.distributions(name=package)), None):
            versions[package] = found.version
    return versions


def load_results(path: str | os.PathLike[str]) -> SweepResults:
    """From a sweep's folder, or its results.json."""
    file = Path(path) / JSON_NAME if Path(path).is_dir() else Path(path)
    try:
        stored = json.loads(file.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        version = stored["format_version"]
        if version == 1:
            stored["points"] = [_from_version_1(row) for row in stored["points"]]
        if version in (1, FORMAT_VERSION):
            return SweepResults(*(stored[each.name] for each in dataclasses.fields(SweepResults)))
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}; check the path") from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{file} holds no sweep results, or damaged ones ({error}); use another folder"
        ) from None
    raise InputError(
        f"{file} has format version {version}, and this release reads 1 to {FORMAT_VERSION}; "
        "upgrade gr-onebitprq"
    )
