"""A sweep's curves, with their intervals. docs/sweep-results.md says how to read them."""

import math
import os
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support import checks
from ..support.checks import InputError
from . import figures
from .labels import (
    AXIS_LABELS,
    Row,
    count_values,
    curve_settings,
    curves_of,
    distinct_phrases,
    key,
    level_of,
    system_title,
    varying,
    with_options,
    without_repeats,
)
from .quantities import QUANTITIES, Quantity, quantity_of
from .sweeps.scenario import LEVELS

NO_ERRORS = "no errors"
_CURVE, _LANE_EDGE = "curve", "lane"  # with NO_ERRORS, ids by which a later call finds artists
_MARK_SPACING, _LANE_PADDING = 9, 7  # points
_MOST_MARKS_IN_A_ROW = 4
_COINCIDENT = 0.012  # of the vertical range, which is about a marker's radius
_MOST_LAYERS = 5
_JOURNAL_DPI = 300


def plot_sweep(
    rows: Sequence[Row],
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    *,
    axes: Any = None,
    x: str | None = None,
    y: str | None = None,
    log_x: bool = False,
    error_bars: bool = True,
    width: float | str | None = None,
    dpi: float | None = None,
) -> Any:
    """Draws the rows that have the quantity `y`, and gives the figure."""
    quantity = quantity_of(y, rows)
    if not checks.flag("error_bars", error_bars):
        quantity = quantity._replace(has_interval=False)
    dpi = None if dpi is None else checks.number("dpi", dpi, 30, 1200)
    rows = [row for row in rows if quantity.is_in(row) or not row["bits"]]
    level = level_of(rows)
    x = _chosen_x(rows, x, level)
    if checks.flag("log_x", log_x) and (least := min(r[x] for r in with_options(rows)[0])) <= 0:
        raise InputError(f"log_x needs values above 0, and {x} has {least:g}; choose another x")
    unused_level = [name for name in LEVELS if name != (x if x in LEVELS else level)]
    named = ["label"] if rows[0].get("label") else []
    if axes is None:
        axes = _new_axes(width, dpi)
        if title is None:
            shared = system_title(rows, [*varying(rows), x, *unused_level])
            letters = 1.9 * figures.width_in_points(axes) / axes.title.get_size()
            title = textwrap.fill(shared, round(letters))
    elif not hasattr(axes, "get_xaxis_transform"):
        raise InputError(f"ax is {axes!r}; give one Matplotlib Axes")
    elif width is not None:
        raise InputError("width is for a new figure, and ax has one already; leave one of them out")
    else:
        # Other curves may join these, so the legend names them and no title speaks for them all.
        named = named or ["detector"]
    if title:
        axes.set_title(figures.drawable(title), size=axes.title.get_size())
    if log_x:
        use_log2_x(axes)
    draw_curves(axes, rows, x, quantity, ignored=unused_level, named=named)
    figure = axes.figure.figure  # the whole one, if the axes are in a subfigure
    if path is not None:
        figures.save_figure(figure, path, dpi)
    return figure


def _new_axes(width: float | str | None, dpi: float | None) -> Any:
    if width is None:
        figure, (axes,) = figures.new_figure()
    else:
        figure, (axes,) = figures.journal_figure(figures.inches_of(width))
        dpi = dpi or _JOURNAL_DPI
    figure.set_dpi(dpi or figure.dpi)
    return axes


def use_log2_x(axes: Any) -> None:
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")


def _chosen_x(rows: Sequence[Row], x: str | None, level: str) -> str:
    """By default the level, or else the numeric setting that has the most values."""
    rows, differing = with_options(rows)
    candidates = dict.fromkeys([level, *LEVELS, *differing, *AXIS_LABELS])
    numeric = [name for name in candidates if all(_is_number(row.get(name)) for row in rows)]
    if x is not None:
        return checks.choice("x", x, numeric)
    swept = [name for name in numeric if name in differing and name not in (*LEVELS, "seed")]
    if level in differing or not swept:
        return level
    return max(swept, key=lambda name: count_values(rows, name))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def draw_curves(
    axes: Any,
    rows: Sequence[Row],
    x: str,
    y: Quantity = QUANTITIES["ber"],
    *,
    ignored: Sequence[str] = ("ebn0",),
    named: Sequence[str] = (),
    dashed: str | None = None,
) -> None:
    """One curve over `x` for each combination of the other settings.

    Dashes stand for the setting `dashed`, and colour for all the others. The legend has the
    settings that differ and are not `ignored`, and those that are `named`.
    """
    rows = [row for row in with_options(rows)[0] if y.is_in(row)]
    rows = without_repeats(rows, x, curve_settings(rows, x, ignored, named))
    names = curve_settings(rows, x, ignored, named)
    if "label" in names and count_values(rows, "label") > 1 and not dashed:
        names = [name for name in names if not _follows(rows, name, "label")]
    dashed = dashed or _dashed_setting(rows, names)
    by_dashes = [dashed] if dashed else []
    by_color = [name for name in names if name != dashed]
    in_order = sorted(rows, key=lambda row: dashed == "quantizer" and row[dashed] == "ztq")
    dashes = distinct_phrases(in_order, by_dashes)
    colors = distinct_phrases(rows, by_color) if by_color else dashes

    curves: dict[tuple[int, int], list[Row]] = {}
    first_color = _colors_in_use(axes)
    color_numbers = {each: first_color + number for number, each in enumerate(colors)}
    for curve in curves_of(rows, x, [*by_color, *by_dashes]):
        color = color_numbers[key(curve[0], by_color or by_dashes)]
        curves[color, list(dashes).index(key(curve[0], by_dashes))] = curve

    axes.set(xlabel=AXIS_LABELS.get(x, x), ylabel=y.label)
    axes.set_yscale("log" if y.is_error_rate else "linear")
    for look, curve in sorted(curves.items()):
        _draw_curve(axes, curve, x, y, figures.style(*look))
    _widen_covered_curves(axes)
    _mark_error_free(axes, curves, x, y)
    if all(isinstance(row[x], int) for row in rows) and axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(figures.matplotlib_module("ticker").MaxNLocator(integer=True))

    for number, label in enumerate(colors.values()):
        figures.explain_color(axes, label, first_color + number, 0 if by_color else number)
    for number, label in enumerate(dashes.values() if by_color and dashed else ()):
        figures.explain_dashes(axes, label, number)
    figures.add_legend(axes)


def _follows(rows: Sequence[Row], name: str, leader: str) -> bool:
    return name != leader and count_values(rows, leader, name) == count_values(rows, leader)


def _dashed_setting(rows: Sequence[Row], names: Sequence[str]) -> str | None:
    """The quantizer, or else the setting with the fewest values. Detectors keep the colours."""
    counts = {name: count_values(rows, name) for name in names}
    if 1 < counts.get("quantizer", 0) <= len(figures.DASHES):
        return "quantizer"
    few = [
        name
        for name, count in counts.items()
        if 1 < count <= len(figures.DASHES)
        and not name.startswith("detector")
        # Use dashes only if fewer colours are then needed.
        and count_values(rows, *(counts.keys() - {name})) < count_values(rows, *names)
    ]
    return min(few, key=counts.__getitem__) if few and len(names) > 1 else None


def _colors_in_use(axes: Any) -> int:
    looks = {(str(line.get_color()), str(line.get_marker())) for line in axes.lines}
    return len({look for look in looks if look[0] != figures.KEY_COLOR})


def _draw_curve(axes: Any, curve: Sequence[Row], x: str, y: Quantity, look: dict[str, Any]) -> None:
    # A gap, so that no line passes over an error-free point.
    values = [math.nan if y.is_error_free(row) else y.value(row) for row in curve]
    axes.plot([row[x] for row in curve], values, gid=_CURVE, **look)
    barred = [row for row in curve if y.has_interval and not y.is_error_free(row)]
    bars = [[(row[x], end) for end in y.interval(row)] for row in barred]
    lines = figures.matplotlib_module("collections").LineCollection
    axes.add_collection(lines(bars, colors=look["color"], linewidths=0.8), autolim=False)
    for row in barred:
        low, high = y.interval(row)
        if y.is_error_rate:  # one error's interval reaches down by decades
            low = max(low, y.value(row) / 3)
        axes.update_datalim([(row[x], low), (row[x], high)])


def _widen_covered_curves(axes: Any) -> None:
    """A curve that mostly lies under later ones is drawn wider than they are, and shows around."""
    lines = [line for line in axes.lines if line.get_gid() == _CURVE]
    scaled = axes.yaxis.get_transform().transform
    heights = [
        {x: scaled([y])[0] for x, y in line.get_xydata() if math.isfinite(y)} for line in lines
    ]
    near = _COINCIDENT * np.ptp([y for each in heights for y in each.values()] or [0])
    above: list[tuple[Any, dict[float, float], int]] = []
    for line, own in zip(lines[::-1], heights[::-1], strict=True):
        covers = [
            (other, layer)
            for other, theirs, layer in above
            if 2 * sum(abs(y - theirs.get(x, math.inf)) <= near for x, y in own.items()) > len(own)
            and (other.get_color(), other.get_fillstyle()) != (line.get_color(), "none")  # a ring
        ]
        layer = max((each + 1 for _, each in covers), default=0)
        above.append((line, own, layer))
        if covers and layer < _MOST_LAYERS:
            line.set_markersize(max(other.get_markersize() for other, _ in covers) + 3)
            if any(other.get_color() != line.get_color() for other, _ in covers):
                line.set_linewidth(max(other.get_linewidth() for other, _ in covers) + 1.6)


def _mark_error_free(
    axes: Any, curves: dict[tuple[int, int], list[Row]], x: str, y: Quantity
) -> None:
    """Puts their markers in a lane under the scale, where they have no height to misread."""
    line = figures.matplotlib_module("lines").Line2D
    for look, curve in sorted(curves.items()):
        for row in filter(y.is_error_free, curve):
            mark = line([row[x]], [0], clip_on=False, gid=NO_ERRORS, **figures.style(*look))
            axes.add_artist(mark).set_in_layout(False)
            axes.update_datalim([(row[x], 1)], updatey=False)
    marks: dict[float, list[Any]] = {}
    for mark in axes.lines:
        if mark.get_gid() == NO_ERRORS:
            marks.setdefault(mark.get_xdata()[0], []).append(mark)
    if marks:
        if not math.isfinite(axes.dataLim.y0):  # no errors at all
            axes.set_ylim(1e-6, 1, auto=None)
        _draw_lane(axes, _arrange_marks(axes, marks) * _MARK_SPACING + _LANE_PADDING)


def _arrange_marks(axes: Any, marks: dict[float, list[Any]]) -> int:
    """Side by side as far as their neighbours and the frame allow. Gives the number of rows."""
    width, most = figures.width_in_points(axes), max(map(len, marks.values()))
    columns = min(most, _MOST_MARKS_IN_A_ROW, max(int(width / 8 / _MARK_SPACING), 1))
    reach = min((columns * _MARK_SPACING / 2 + 3) / width, 0.25)
    axes.set_xmargin(max(axes.margins()[0], reach / (1 - 2 * reach)))
    axes.autoscale_view(scaley=False)
    pixels = axes.get_xaxis_transform().transform([(place, 0) for place in sorted(marks)])[:, 0]
    room = np.diff(pixels).min(initial=axes.bbox.width) * width / axes.bbox.width
    columns = min(columns, max(int(room / _MARK_SPACING - 0.5), 1))
    shifted = figures.matplotlib_module("transforms").offset_copy
    for group in marks.values():
        for number, mark in enumerate(group):
            row, column = divmod(number, columns)
            aside = _MARK_SPACING * (column - (min(columns, len(group)) - 1) / 2)
            down = _MARK_SPACING * (row + 0.5) + _LANE_PADDING / 2
            lane = axes.get_xaxis_transform()
            mark.set_transform(shifted(lane, axes.figure, aside, -down, "points"))
    return math.ceil(most / columns)


def _draw_lane(axes: Any, height: float) -> None:
    for earlier in [each for each in (*axes.lines, *axes.texts) if each.get_gid() == _LANE_EDGE]:
        earlier.remove()
    axes.spines["bottom"].set_position(("outward", height))
    lines = figures.matplotlib_module("lines")
    # Its two markers are the lane's sides.
    edge = lines.Line2D([0, 1], [0, 0], marker=lines.TICKDOWN, markersize=height, gid=_LANE_EDGE)
    edge.set(color=figures.KEY_COLOR, linewidth=0.8, markeredgewidth=0.8, clip_on=False)
    axes.add_artist(edge).set(transform=axes.transAxes, in_layout=False)
    place = {"xycoords": "axes fraction", "textcoords": "offset points", "gid": _LANE_EDGE}
    size = 0.9 * figures.font_size(axes)
    axes.annotate(
        NO_ERRORS, (0, 0), (-4, -height / 2 - 1), ha="right", va="center", size=size, **place
    )
