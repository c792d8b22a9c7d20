"""A sweep's results, and their JSON and CSV forms. docs/sweep-results.md describes the format."""

from __future__ import annotations

import csv
import io
import json
import os
import platform
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...analysis.block_errors import BLOCK_FIGURES
from ...analysis.display import html_table, text_table
from ...analysis.errors import SYNC_FIGURES
from ...analysis.gmi import GMI_FIGURES
from ...files.strict_json import json_text
from ...support.checks import InputError, optional_module
from ..plots import plot_sweep
from ..tables import Crossings, ber_cells
from .rows import LATER_DEFAULTS
from .stored import checked_contents

FORMAT, FORMAT_VERSION = "onebitprq-sweep", 3
JSON_NAME = "results.json"
_MOST_ROWS_SHOWN = 40
_RESUME_KEYS = (
    *("frame_sums", "block_sums", "information_sums"),
    *("totals", "last_frame_errors", "checkpoint"),
)
_CODE_COLUMNS = ("code_rate", "turbo_rounds", *BLOCK_FIGURES, "with_gmi", *GMI_FIGURES)
_COLUMNS = (
    *("antennas", "users", "order", "pilots", "csi_error", "quantizer", "variance", "snr"),
    *("detector", "bit_errors", "bits", "ber", "ber_low", "ber_high"),
    *("symbol_errors", "symbols", "ser", "vectors", "frames", "mean_iterations", "mean_list_size"),
    *("nmse_db", "frame_len", "seed", "channel", "reestimate", "options", "complete"),
    *(name for name in LATER_DEFAULTS if name not in _CODE_COLUMNS),
    *SYNC_FIGURES,
    *("variance_used", "user_ber", "one_channel", "receiver_revision", "channel_scale"),
    *_CODE_COLUMNS,
    "own_pilots",
)


@dataclass(repr=False)
class SweepResults:
    """What `sweep` and `load_results` give. It prints as a table of BERs.

    Attributes:
        points: One dict for each point and detector. It has the settings, such as "snr" and
            "detector", and the figures, such as "bit_errors", "bits" and "ber". "ber_low" and
            "ber_high" are the ends of the 95% interval. With a code, it also has "bler" and
            "throughput", and with the setting `gmi`, "gmi". Their intervals are named likewise.
        settings: The sweep's settings, as they were given.
        versions: The versions of the software; several dicts if it changed before a resume.
        seconds: How long the sweep has run.
        set_aside: Rows that a folder keeps for a later sweep, and does not show.
    """

    points: list[dict[str, Any]]
    settings: dict[str, Any]
    versions: list[dict[str, str]]
    seconds: float
    set_aside: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        return text_table(*ber_cells(self.points, _MOST_ROWS_SHOWN))

    def _repr_html_(self) -> str:
        return html_table(*ber_cells(self.points, _MOST_ROWS_SHOWN))

    def to_pandas(self) -> Any:
        """Returns a DataFrame with a row for each point and detector. It needs pandas.

        Each setting, figure and detector option is a column.

        Example:
            >>> import onebitprq as ob
            >>> results = ob.sweep(antennas=32, users=1, snr=[0, 10], frames=2, jobs=1)
            >>> results.to_pandas()["bits"].tolist()
            [800, 800]
        """
        pandas = optional_module("pandas", "pandas", "to_pandas")
        table = pandas.DataFrame([row | row["options"] for row in self.points])
        return table.drop(columns=list(_RESUME_KEYS))

    @property
    def complete(self) -> bool:
        """Whether every point has reached its target, as those of an interrupted sweep have not."""
        return all(row["complete"] for row in self.points)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: Any = None,
        x: str | None = None,
        label: str | None = None,
        y: str | None = None,
        title: str | None = None,
        log_x: bool = False,
        error_bars: bool = True,
        width: float | str | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draws the curves, with their 95% intervals.

        Args:
            path: A file to save the plot in, in the format of its ending, such as .png or .pdf.
            ax: A Matplotlib Axes to draw on, in place of a new figure.
            x: The setting or option on the horizontal axis. By default it is the SNR, or else
                whatever was swept.
            label: The name of these results in the legend, among others on the same Axes.
            y: What the vertical axis shows: "ber", "ser", "bler", "throughput", "gmi", "nmse", or
                one user's BER, such as "ber:0". By default it is the BLER if every point has a
                code, or else the BER.
            title: By default the sweep's, or else what the curves share. "" gives none.
            log_x: Whether the horizontal axis is in powers of two.
            error_bars: Whether to draw the intervals.
            width: The width in print, with 8-point text: "column" (3.5 inches), "page" (7.16),
                a number of inches, or a length such as "88mm".
            dpi: The pixels an inch. By default 100, or 300 with a `width`.

        Returns:
            The Matplotlib figure, which a notebook shows.

        Example:
            >>> import onebitprq as ob
            >>> figure = ob.sweep(antennas=32, users=[1, 2], snr=0, frames=5, jobs=1).plot()
            >>> figure.axes[0].get_xlabel()
            'Users, K'
        """
        rows = [row | {"label": label} for row in self.points] if label else self.points
        if title is None and ax is None:
            title = self.settings.get("title") or None
        look: dict[str, Any] = {"log_x": log_x, "error_bars": error_bars}
        return plot_sweep(rows, path, title, axes=ax, x=x, y=y, width=width, dpi=dpi, **look)

    def snr_at(self, target: float, y: str | None = None) -> list[dict[str, Any]]:
        """Finds the SNR at which each curve first reaches a target.

        It interpolates between two points, for an error rate in its logarithm.

        Args:
            target: The value to reach, such as a BER of 1e-3.
            y: The quantity, as for `plot`.

        Returns:
            A list that prints as a table, with a dict for each curve. That has the settings in
            which curves differ, and "snr" in dB, or "ebn0" if that was swept. It is None if the
            target is never reached, or first at the lowest SNR or at a point without errors.
            "between" has the last SNR that misses and the first that reaches, each None if
            there is none.

        Example:
            >>> import onebitprq as ob
            >>> results = ob.sweep(antennas=32, users=1, snr=[-10, 0], frames=5, jobs=1)
            >>> results.snr_at(0.1)[0]["between"]
            (-10.0, 0.0)
        """
        return Crossings(self.points, target, y)

    def as_dict(self) -> dict[str, Any]:
        """Returns what a sweep's results.json holds: the attributes, and the format's version."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "complete": self.complete}
        return head | vars(self)

    def as_csv(self) -> str:
        """Returns the text of a CSV table, with a row for each point and detector."""
        text = io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in self.points:
            cells = row | {"options": json_text(row["options"])}
            writer.writerow({name: _without_formula(cell) for name, cell in cells.items()})
        return text.getvalue()


def _without_formula(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula; an apostrophe keeps it text."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def software_versions() -> dict[str, str]:
    versions = {"onebitprq": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "scikit-learn"):
        if found := next(iter(metadata.distributions(name=package)), None):
            versions[package] = found.version
    return versions


def load_results(path: str | os.PathLike[str]) -> SweepResults:
    """Reads the results that a sweep saved, whether or not it has finished.

    Args:
        path: The sweep's `out` folder, or the results.json in it.

    Returns:
        A `SweepResults` with every point that the folder holds.

    Example:
        >>> import tempfile
        >>> import onebitprq as ob
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = ob.sweep(antennas=32, users=1, snr=[0, 10], frames=2, jobs=1, out=folder)
        ...     [row["snr"] for row in ob.load_results(folder).points]
        [0.0, 10.0]
    """
    given = Path(path).expanduser()
    file = given / JSON_NAME if given.is_dir() else given
    try:
        stored = json.loads(file.read_bytes())
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        version: Any = stored.get("format_version")
        if type(version) not in (int, float) or not version >= 1:
            raise ValueError(f"format_version is {version!r}, and must be a number of 1 or more")
        if version in range(1, FORMAT_VERSION + 1):
            return SweepResults(**checked_contents(stored, version))
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}; check the path") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{file} holds no sweep results, or damaged ones ({error}); use another folder"
        ) from None
    raise InputError(
        f"{file} has format version {version}, and this release reads 1 to {FORMAT_VERSION}; "
        "upgrade gr-onebitprq"
    )
