"""Figures, line styles and legends. No figure is made by pyplot, so none needs a display."""

import functools
import io
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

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
# A marker's fill and size go with the dashes. A hollow one is large enough to ring a full one.
_FILLS = (("full", 4.0), ("none", 6.5), ("left", 5.5), ("bottom", 5.5))
_MOST_LABELS_INSIDE, _MOST_LABELS, _MOST_COLUMNS = 8, 60, 4
_LEGEND_PLACES = (
    *("best", "upper right", "lower left", "lower right", "upper left"),
    *("center left", "center right", "lower center", "upper center"),
)
_CLEARANCE = 5  # points between a legend and a curve, which is more than a marker's radius
_WIDTH, _HEIGHT = 6.4, 4.6  # inches
_JOURNAL_WIDTHS = {"column": 3.5, "page": 7.16}  # IEEE's
_UNITS_IN_AN_INCH = {"": 1, "in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}
_JOURNAL_FONT_SIZE = 8


def matplotlib_module(name: str = "") -> Any:
    return checks.optional_module(f"matplotlib.{name}".rstrip("."), "matplotlib", "a plot")


def inches_of(width: float | str) -> float:
    if isinstance(width, str):
        if (text := width.strip().lower()) in _JOURNAL_WIDTHS:
            return _JOURNAL_WIDTHS[text]
        if not (match := re.fullmatch(r"(\d+\.?\d*) ?(in|cm|mm|pt|)", text)):
            raise InputError(f"width is {width!r}; use column, page, or a length such as 88mm")
        width = float(match[1]) / _UNITS_IN_AN_INCH[match[2]]
    return checks.number("width in inches", width, 2, 20)


def journal_figure(width: float) -> tuple[Any, list[Any]]:
    """To be printed at its own size."""
    figure, (axes,) = new_figure(width=width, height=min(0.8 * width, _HEIGHT))
    axes.tick_params(which="both", labelsize=_JOURNAL_FONT_SIZE)
    for text in (axes.xaxis.label, axes.yaxis.label, axes.title):
        text.set_size(_JOURNAL_FONT_SIZE)
    return figure, [axes]


def new_figure(
    panels: int = 1, width: float = _WIDTH, share_y: bool = False, height: float = _HEIGHT
) -> tuple[Any, list[Any]]:
    size = (width * panels, height)
    figure = matplotlib_module("figure").Figure(figsize=size, dpi=100, layout="constrained")
    # A notebook knows how to show a figure only once pyplot has been used.
    figure._repr_png_ = functools.partial(_as_png, figure)
    figure._height_without_legend = height
    axes = list(figure.subplots(1, panels, squeeze=False, sharey=share_y)[0])
    for each in axes:
        each.grid(alpha=0.3)
    return figure, axes


def _as_png(figure: Any) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png")
    return image.getvalue()


def save_figure(figure: Any, path: str | os.PathLike[str], dpi: float | None = None) -> None:
    file, formats = Path(path).expanduser(), figure.canvas.get_supported_filetypes()
    if file.suffix and file.suffix[1:].lower() not in formats:
        raise InputError(f"a plot cannot be saved as {file.name}; end it in .png, .pdf or .svg")
    file.parent.mkdir(parents=True, exist_ok=True)
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib_module().rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(file, dpi=dpi)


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
    fill, size = _FILLS[dashes]
    return {
        "color": COLORS[color % len(COLORS)],
        "marker": _MARKERS[color % len(_MARKERS)],
        "markersize": size,
        "fillstyle": fill,
        "linestyle": DASHES[dashes],
        "linewidth": 1.4,
    }


def explain_color(axes: Any, label: str, color: int, dashes: int = 0) -> None:
    # Matplotlib leaves out a label that begins with an underscore.
    label = f" {label}" if label.startswith("_") else label
    axes.plot([], [], label=drawable(label), **style(color, dashes))


def explain_dashes(axes: Any, label: str, dashes: int) -> None:
    if (label := drawable(label)) not in axes.get_legend_handles_labels()[1]:
        axes.plot([], [], label=label, **style(0, dashes) | {"color": KEY_COLOR})


def font_size(axes: Any) -> float:
    return float(axes.xaxis.label.get_size())


def width_in_points(axes: Any) -> float:
    return float(axes.bbox.width * 72 / axes.figure.dpi)


def add_legend(axes: Any) -> None:
    """Inside the axes if it covers nothing there, or else below them."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    look: dict[str, Any] = {"fontsize": 0.95 * font_size(axes), "handlelength": 3}
    if len(labels) > _MOST_LABELS:
        look["title"] = f"The first {_MOST_LABELS} of {len(labels)} entries"
        handles, labels = handles[:_MOST_LABELS], labels[:_MOST_LABELS]
    if axes.get_legend():
        axes.get_legend().remove()
    axes.figure.figure.draw_without_rendering()  # which settles the layout
    for place in _LEGEND_PLACES if len(labels) <= _MOST_LABELS_INSIDE else ():
        if _is_free(axes, axes.legend(handles, labels, loc=place, **look).get_window_extent()):
            return
    _add_legend_below(axes, handles, labels, look)


def _is_free(axes: Any, box: Any) -> bool:
    if not all(axes.bbox.contains(*corner) for corner in box.corners()):
        return False
    padded = box.padded(_CLEARANCE * axes.figure.dpi / 72)
    path = matplotlib_module("path").Path
    return not any(
        padded.count_contains(points) or path(points).intersects_bbox(padded, filled=False)
        for points in _strokes(axes)
    )


def _strokes(axes: Any) -> Iterator[np.ndarray]:
    """The unbroken stretches of every curve and bar, in pixels."""
    inside = [line for line in axes.lines if line.get_clip_on()]
    drawn = [line.get_transform().transform(line.get_xydata()) for line in inside]
    for each in axes.collections:
        drawn += map(axes.transData.transform, getattr(each, "get_segments", list)())
    for points in drawn:
        for part in np.split(points, np.flatnonzero(~np.isfinite(points).all(axis=1))):
            if len(part := part[np.isfinite(part).all(axis=1)]):
                yield part


def _add_legend_below(
    axes: Any, handles: list[Any], labels: list[str], look: dict[str, Any]
) -> None:
    figure = axes.figure.figure
    depth = (axes.bbox.y0 - axes.xaxis.label.get_window_extent().y0) / figure.dpi
    height = getattr(figure, "_height_without_legend", None)  # if made here, it is ours to resize
    span = figure if height and len(figure.axes) == 1 else axes
    across = figure.transFigure if span is figure else axes.transAxes
    transforms = matplotlib_module("transforms")
    anchor = transforms.blended_transform_factory(across, axes.transAxes)
    below = transforms.offset_copy(anchor, figure, y=-depth)
    look = look | {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    look |= {"columnspacing": 1, "handletextpad": 0.5, "borderpad": 0, "frameon": False}
    letters = max(int(1.8 * (width_in_points(axes) / look["fontsize"] - 3.5)), 12)
    labels = [label if "$" in label else textwrap.fill(label, letters) for label in labels]
    for columns in range(min(_MOST_COLUMNS, len(labels)), 0, -1):
        legend = axes.legend(handles, labels, ncol=columns, **look)
        if (box := legend.get_window_extent()).width <= 0.96 * span.bbox.width:
            break
    if height:
        figure.set_figheight(max(height + box.height / figure.dpi, figure.get_figheight()))
        return
    figure.draw_without_rendering()
    if (cut_off := -legend.get_window_extent().y0) > 0:  # no layout engine has made room
        place = axes.get_position()
        rise = min(cut_off / axes.figure.bbox.height + 0.01, place.height / 2)
        axes.set_position((place.x0, place.y0 + rise, place.width, place.height - rise))
