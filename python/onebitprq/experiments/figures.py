"""Figures, line styles and legends. No figure is made by pyplot, so none needs a display."""

import functools
import io
import os
from pathlib import Path
from typing import Any

from ..support import checks
from ..support.checks import InputError

DASHES = ("-", "--", ":", "-.")
KEY_COLOR = "0.25"  # of a legend's entries that explain the dashes
# Okabe and Ito's colours, which colour-blind readers can tell apart, and three more.
COLORS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#000000", "#7b3294", "#8c564b", "#999933"),
)
_MARKERS = "osD^PXph*<>"  # one more than the colours, so that 110 pairs differ
_MOST_LABELS_INSIDE, _MOST_LABELS, _LEGEND_CHARACTERS = 6, 60, 80
_HEIGHT, _LEGEND_ROW_HEIGHT = 4.6, 0.2  # inches


def matplotlib_module(name: str = "") -> Any:
    return checks.optional_module(f"matplotlib.{name}".rstrip("."), "matplotlib", "a plot")


def new_figure(panels: int = 1, width: float = 6.4, share_y: bool = False) -> tuple[Any, list[Any]]:
    size = (width * panels, _HEIGHT)
    figure = matplotlib_module("figure").Figure(figsize=size, dpi=100, layout="constrained")
    # A notebook knows how to show a figure only once pyplot has been used.
    figure._repr_png_ = functools.partial(_as_png, figure)
    axes = list(figure.subplots(1, panels, squeeze=False, sharey=share_y)[0])
    for each in axes:
        each.grid(alpha=0.3)
    return figure, axes


def _as_png(figure: Any) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png")
    return image.getvalue()


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    file, formats = Path(path).expanduser(), figure.canvas.get_supported_filetypes()
    if file.suffix and file.suffix[1:].lower() not in formats:
        raise InputError(f"a plot cannot be saved as {file.name}; end it in .png, .pdf or .svg")
    file.parent.mkdir(parents=True, exist_ok=True)
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib_module().rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(file)


def drawable(text: str) -> str:
    """TeX that Matplotlib does not know is shown as it was typed."""
    try:
        if "$" in text:
            matplotlib_module("mathtext").MathTextParser("path").parse(text.replace("\n", " "))
    except ValueError:
        return text.replace("$", r"\$")
    return text


def style(color: int, dashes: int = 0) -> dict[str, Any]:
    """The marker goes with the colour, for a page that is printed in grey."""
    return {
        "color": COLORS[color % len(COLORS)],
        "marker": _MARKERS[color % len(_MARKERS)],
        "markersize": 4.5,
        "linestyle": DASHES[dashes],
        "linewidth": 1.4,
    }


def explain_color(axes: Any, label: str, color: int, dashes: int = 0) -> None:
    # Matplotlib leaves out a label that begins with an underscore.
    label = f" {label}" if label.startswith("_") else label
    axes.plot([], [], label=drawable(label), **style(color, dashes))


def explain_dashes(axes: Any, label: str, dashes: int) -> None:
    if (label := drawable(label)) not in axes.get_legend_handles_labels()[1]:
        axes.plot([], [], label=label, **style(0, dashes) | {"color": KEY_COLOR, "marker": ""})


def add_legend(axes: Any, most_inside: int = _MOST_LABELS_INSIDE) -> None:
    """A long one goes below the axes, where it hides no curve."""
    handles, labels = axes.get_legend_handles_labels()
    look: dict[str, Any] = {"fontsize": 9.5, "handlelength": 2.6}
    if len(labels) > _MOST_LABELS:
        look["title"] = f"The first {_MOST_LABELS} of {len(labels)} entries"
        handles, labels = handles[:_MOST_LABELS], labels[:_MOST_LABELS]
    longest = max(map(len, labels), default=0)
    if len(labels) > most_inside or longest > _LEGEND_CHARACTERS // 2:
        columns = max(1, min(4, _LEGEND_CHARACTERS // (longest + 9)))
        below = matplotlib_module("transforms").offset_copy(
            axes.transAxes, axes.figure, y=-48, units="points"
        )
        look |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        look |= {"ncol": columns, "columnspacing": 1.2, "frameon": False}
        if hasattr(axes.figure, "_repr_png_"):  # made here, so ours to resize
            height = _HEIGHT + _LEGEND_ROW_HEIGHT * -(-len(labels) // columns)
            axes.figure.set_figheight(max(height, axes.figure.get_figheight()))
    if labels:
        axes.legend(handles, labels, **look)
