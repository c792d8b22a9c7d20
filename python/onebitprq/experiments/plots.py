"""BER curves with their intervals. Figures are made without pyplot, so they need no display."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .. import checks

Row = Mapping[str, Any]

_AXIS_LABELS = {
    "snr": "SNR (dB)",
    "antennas": "Antennas",
    "users": "Users",
    "order": "QAM order",
    "pilots": "Pilots",
    "csi_error": "CSI error variance",
    "variance": "Threshold variance",
    "threshold_error_var": "Threshold error variance",
    "idle_len": "Mean gap (samples)",
}
_PHRASES: dict[str, Callable[[Any], str]] = {
    "antennas": "N = {}".format,
    "users": "K = {}".format,
    "order": lambda order: "QPSK" if order == 4 else f"{order}-QAM",
    "snr": "{:g} dB".format,
    "pilots": lambda count: f"{count} pilots" if count else "",
    "csi_error": lambda variance: f"CSI error {variance:g}" if variance else "",
    "variance": lambda variance: "" if variance is None else f"variance {variance:g}",
    "threshold_error_var": lambda variance: f"threshold error {variance:g}" if variance else "",
    "idle_len": lambda length: f"gaps of {length}" if length else "",
    "user_gains_db": lambda gains: f"gains {gains} dB" if gains else "",
    "frequency_offset": lambda offset: f"frequency offset {offset}" if offset else "",
    "sync": lambda sync: "sync" if sync else "",
    "frame_len": "frames of {}".format,
    "seed": "seed {}".format,
    "channel": lambda path: os.path.basename(path or ""),
    "reestimate": lambda times: f"re-estimated ×{times}" if times else "",
    "options": lambda options: " ".join(
        f"{k}={v}" for k, v in options.items() if k != "step_sizes"
    ),
    "detector": str,
    "quantizer": str.upper,
}
_MOST_LABELS_INSIDE, _MOST_LEGEND_ROWS, _LEGEND_CHARACTERS = 5, 16, 90
_MARKERS = "osD^PXph*<>"


def new_figure(panels: int = 1, width: float = 6.4, share_y: bool = False) -> tuple[Any, list[Any]]:
    figures = checks.optional_module("matplotlib.figure", "matplotlib", "a plot")
    figure = figures.Figure(figsize=(width * panels, 5.4), dpi=100, layout="constrained")
    axes = list(figure.subplots(1, panels, squeeze=False, sharey=share_y)[0])
    for each in axes:
        each.grid(alpha=0.3)
    return figure, axes


def varying(rows: Sequence[Row]) -> list[str]:
    """The settings in which the rows differ."""
    return [name for name in _PHRASES if len({repr(row.get(name)) for row in rows}) > 1]


def phrase(row: Row, names: Sequence[str]) -> str:
    return ", ".join(filter(None, (_PHRASES[name](row[name]) for name in names if name in row)))


def style(number: int, dashed: bool = False) -> dict[str, Any]:
    return {
        "color": f"C{number % 10}" if number != 10 else "black",
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4,
        "linestyle": "--" if dashed else "-",
        "linewidth": 1.3,
    }


def draw_ber(
    axes: Any,
    rows: Sequence[Row],
    x: str,
    ignored: Sequence[str] = (),
    dashed: tuple[str, Any] = ("quantizer", "ztq"),
) -> None:
    """One curve over `x` for each combination of the other settings.

    Curves that differ only in the setting `dashed` share a colour, and that value is dashed.
    """
    differing = [name for name in varying(rows) if name not in (x, *ignored)]
    curves: dict[str, list[Row]] = {}
    for row in rows:
        if row["bits"] and row[x] is not None:
            curves.setdefault(phrase(row, differing), []).append(row)
    families: dict[str, int] = {}
    for label, curve in curves.items():
        family = phrase(curve[0], [name for name in differing if name != dashed[0]])
        is_dashed = dashed[0] in differing and curve[0][dashed[0]] == dashed[1]
        look = style(families.setdefault(family, len(families)), is_dashed)
        _draw_curve(axes, sorted(curve, key=lambda row: row[x]), x, look)
        axes.plot([], [], label=label, **look)
    if any(row["bits"] and not row["bit_errors"] for row in rows):
        axes.plot([], [], "v", color="gray", fillstyle="none", label="no errors: upper bound")
    axes.set(xlabel=_AXIS_LABELS.get(x, x), ylabel="BER, with 95% interval", yscale="log")
    add_legend(axes)


def add_legend(axes: Any) -> None:
    """A long one goes below the axes, where it hides no curve."""
    labels = axes.get_legend_handles_labels()[1]
    count = len(labels)
    columns = min(3, _LEGEND_CHARACTERS // max([1, *map(len, labels)]))
    if _MOST_LABELS_INSIDE < count <= _MOST_LEGEND_ROWS * columns:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13), "frameon": False}
        axes.legend(fontsize="x-small", ncol=columns, columnspacing=1, handlelength=3.5, **below)
    elif 0 < count <= _MOST_LABELS_INSIDE:
        axes.legend(fontsize="small")


def _draw_curve(axes: Any, curve: Sequence[Row], x: str, look: dict[str, Any]) -> None:
    # A gap, so that no line passes over an error-free point.
    ber = [row["ber"] or float("nan") for row in curve]
    axes.plot([row[x] for row in curve], ber, **look)
    for row in curve:
        if row["bit_errors"]:
            axes.plot([row[x]] * 2, [row["ber_low"], row["ber_high"]], color=look["color"], lw=0.8)
        else:
            axes.plot(row[x], row["ber_high"], "v", color=look["color"], fillstyle="none")


def plot_sweep(rows: Sequence[Row], path: str | os.PathLike[str], title: str | None = None) -> None:
    differing = varying(rows)
    numeric = [k for k in _AXIS_LABELS if k in differing and all(x[k] is not None for x in rows)]
    most_values = max(numeric, key=lambda name: len({row[name] for row in rows}), default="snr")
    x = "snr" if "snr" in numeric else most_values
    figure, (axes,) = new_figure()
    draw_ber(axes, rows, x)
    shared = [k for k in _PHRASES if k not in (*differing, x, "seed", "frame_len", "options")]
    axes.set_title(title or phrase(rows[0], shared))
    try:
        figure.draw_without_rendering()
    except ValueError:  # TeX that Matplotlib does not know
        axes.set_title(axes.get_title().replace("$", r"\$"))
    figure.savefig(path)
