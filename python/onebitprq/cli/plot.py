"""onebitprq plot"""

import argparse
from pathlib import Path
from typing import Any

from ..experiments.labels import count_values, varying
from ..experiments.plots import plot_sweep
from ..experiments.quantities import QUANTITIES
from ..experiments.sweeps.folder import PLOT_NAME
from ..experiments.sweeps.results import load_results
from ..experiments.tables import Crossings
from ..support.checks import InputError


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq plot results/a results/b --out both.pdf"
    add = parser.add_argument
    add("folders", nargs="+", metavar="FOLDER", help="a sweep's folder, or its results.json")
    add(
        "--out",
        help=f"the .png, .pdf or .svg to write (default: {PLOT_NAME}, or one named after --y, "
        "inside a lone FOLDER)",
    )
    add("--x", metavar="SETTING", help="the horizontal axis, such as snr, ebn0 or users")
    add(
        "--y",
        metavar="QUANTITY",
        help=f"the vertical axis: {', '.join(QUANTITIES)}, or one user's BER, such as ber:0 "
        "(default: bler if every point has a code, or else ber)",
    )
    add("--label", nargs="+", metavar="TEXT", help="for each folder, its name in the legend")
    add("--title", help="the title of the plot (default: what the curves share; '' gives none)")
    add("--log-x", action="store_true", help="a horizontal axis in powers of two")
    add("--no-error-bars", action="store_true", help="leave the 95%% intervals out")
    add(
        "--width",
        help="the width in print, with 8-point text: column (3.5in), page (7.16in), or a length "
        "such as 88mm",
    )
    add("--dpi", type=float, help="pixels an inch (default: 100, or 300 with --width)")
    add(
        "--target",
        type=float,
        metavar="VALUE",
        help="also print the SNR at which each curve reaches this value of --y, such as 1e-3",
    )


def main(given: argparse.Namespace) -> int:
    paths = [Path(each).expanduser() for each in given.folders]
    if given.label and len(given.label) != len(paths):
        raise InputError(
            f"--label has {len(given.label)} names for {len(paths)} folders; give one for each"
        )
    sweeps = [load_results(path) for path in paths]
    parts = [sweep.points for sweep in sweeps]
    if labels := given.label or (_overlap(parts) and given.folders):
        parts = [
            [row | {"label": label} for row in part]
            for part, label in zip(parts, labels, strict=True)
        ]
    name = f"{given.y.strip().lower().replace(':', '-')}.png" if given.y else PLOT_NAME
    out, title = Path(name), given.title
    if len(paths) == 1:
        out = (paths[0] if paths[0].is_dir() else paths[0].parent) / name
        title = (sweeps[0].settings.get("title") or None) if title is None else title
    rows = [row for part in parts for row in part]
    crossings = None if given.target is None else Crossings(rows, given.target, given.y)
    look = {name: getattr(given, name) for name in ("x", "y", "log_x", "width", "dpi")}
    plot_sweep(rows, given.out or out, title, error_bars=not given.no_error_bars, **look)
    if crossings is not None:
        print(crossings)
    print(given.out or out)
    return 0


def _overlap(parts: list[list[dict[str, Any]]]) -> bool:
    """Whether two folders hold the same point, so that only their names tell them apart."""
    rows = [row for part in parts for row in part]
    names = varying(rows)
    return count_values(rows, *names) < sum(count_values(part, *names) for part in parts)
