"""A sweep's curves, with their intervals. docs/sweep-results.md says how to read them."""

import math
import os
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..support import checks
from ..support.checks import InputError
from . import figures
from .labels import (
    AXIS_LABELS,
    BUDGET,
    LEVELS,
    Row,
    count_values,
    distinct_phrases,
    key,
    system_title,
    varying,
)
from .quantities import QUANTITIES, Quantity, quantity_of

NO_ERRORS = "no errors"
_LANE_HEIGHT, _MARK_SPACING = 18, 6  # points
_TITLE_CHARACTERS = 60


def plot_sweep(
    rows: Sequence[Row],
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    *,
    axes: Any = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """Draws the rows that have the quantity `y`, and gives the figure."""
    quantity = quantity_of(y, rows)
    rows = [row for row in rows if quantity.is_in(row) or not row["bits"]]
    level = "snr" if any(row["ebn0"] is None for row in rows) else "ebn0"
    x = _chosen_x(rows, x, level)
    unused_level = [name for name in LEVELS if name != (x if x in LEVELS else level)]
    named = ["label"] if rows[0].get("label") else []
    if axes is None:
        _, (axes,) = figures.new_figure()
        shared = system_title(rows, [*varying(rows), x, *unused_level])
        title = title or textwrap.fill(shared, _TITLE_CHARACTERS)
    elif hasattr(axes, "get_xaxis_transform"):
        # Other curves may join these, so the legend names them and no title speaks for them all.
        named = named or ["detector"]
    else:
        raise InputError(f"ax is {axes!r}; give one Matplotlib Axes")
    draw_curves(axes, rows, x, quantity, ignored=unused_level, named=named)
    if title:
        axes.set_title(figures.drawable(title))
    figure = axes.figure.figure  # the whole one, if the axes are in a subfigure
    if path is not None:
        figures.save_figure(figure, path)
    return figure


def _chosen_x(rows: Sequence[Row], x: str | None, level: str) -> str:
    """By default the level, or else the numeric setting that has the most values."""
    rows, differing = _with_options(rows)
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


def _with_options(rows: Sequence[Row]) -> tuple[list[Row], list[str]]:
    """The rows with each option as a setting of its own, and the settings that then differ."""
    flat: list[Row] = [{**row["options"], **row} for row in rows]
    options = dict.fromkeys(name for row in rows for name in row["options"])
    differing = [name for name in varying(rows) if name != "options"]
    differing += [k for k in options if k != "num_threads" and count_values(flat, k) > 1]
    # These two only follow another setting, and so would split a curve or lengthen its label.
    if len({row["frame_len"] - row["pilots"] for row in rows}) == 1:
        differing = [name for name in differing if name != "frame_len"]
    if count_values([row for row in rows if row["quantizer"] != "ztq"], "variance") == 1:
        differing = [name for name in differing if name != "variance"]
    return flat, differing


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
    rows, differing = _with_options(rows)
    rows = [row for row in rows if y.is_in(row)]
    names = [name for name in dict.fromkeys([*named, *differing]) if name not in (x, *ignored)]
    for name in BUDGET:  # one point may have been measured twice
        if count_values(rows, x, *names, name) > count_values(rows, x, *names):
            names.append(name)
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
    for row in sorted(rows, key=lambda row: row[x]):
        color = color_numbers[key(row, by_color or by_dashes)]
        curves.setdefault((color, list(dashes).index(key(row, by_dashes))), []).append(row)

    axes.set(xlabel=AXIS_LABELS.get(x, x), ylabel=y.label)
    axes.set_yscale("log" if y.is_error_rate else "linear")
    for look, curve in sorted(curves.items()):
        _draw_curve(axes, curve, x, y, figures.style(*look))
    _mark_error_free(axes, curves, x, y)
    if all(isinstance(row[x], int) for row in rows):
        axes.xaxis.set_major_locator(figures.matplotlib_module("ticker").MaxNLocator(integer=True))

    for number, label in enumerate(colors.values()):
        figures.explain_color(axes, label, first_color + number, 0 if by_color else number)
    for number, label in enumerate(dashes.values() if by_color and dashed else ()):
        figures.explain_dashes(axes, label, number)
    if y.is_error_rate:
        figures.add_legend(axes)
    else:  # curves that rise from floor to ceiling leave no corner free
        figures.add_legend(axes, most_inside=2)


def _follows(rows: Sequence[Row], name: str, leader: str) -> bool:
    return name != leader and count_values(rows, leader, name) == count_values(rows, leader)


def _dashed_setting(rows: Sequence[Row], names: Sequence[str]) -> str | None:
    """The quantizer, or else the setting with the fewest values. Detectors keep the colours."""
    counts = {name: count_values(rows, name) for name in names}
    if counts.get("quantizer", 0) > 1:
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
    axes.plot([row[x] for row in curve], values, **look)
    barred = [row for row in curve if y.has_interval and not y.is_error_free(row)]
    bars = [[(row[x], end) for end in y.interval(row)] for row in barred]
    lines = figures.matplotlib_module("collections").LineCollection
    axes.add_collection(lines(bars, colors=look["color"], linewidths=0.8), autolim=False)
    for row in barred:
        low, high = y.interval(row)
        if y.is_error_rate:  # one error's interval reaches down by decades
            low = max(low, y.value(row) / 3)
        axes.update_datalim([(row[x], low), (row[x], high)])


def _mark_error_free(
    axes: Any, curves: dict[tuple[int, int], list[Row]], x: str, y: Quantity
) -> None:
    """Puts their markers in a lane under the scale, where they have no height to misread."""
    marks: dict[float, list[dict[str, Any]]] = {}
    for look, curve in sorted(curves.items()):
        for row in curve:
            if y.is_error_free(row):
                marks.setdefault(row[x], []).append(figures.style(*look))
    if not marks:
        return
    if not any(text.get_text() == NO_ERRORS for text in axes.texts):
        _add_lane(axes)
    shifted = figures.matplotlib_module("transforms").offset_copy
    drawn = Counter(line.get_xdata()[0] for line in axes.lines if line.get_gid() == NO_ERRORS)
    for place, looks in marks.items():
        earlier = drawn[place]
        for number, style in enumerate(looks):
            aside = _MARK_SPACING * (earlier + number - (0 if earlier else len(looks) - 1) / 2)
            lane = shifted(
                axes.get_xaxis_transform(), axes.figure, aside, -_LANE_HEIGHT / 2, "points"
            )
            mark = figures.matplotlib_module("lines").Line2D([place], [0], **style)
            mark.set(transform=lane, clip_on=False, fillstyle="none", gid=NO_ERRORS)
            axes.add_artist(mark).set_in_layout(False)
    axes.update_datalim([(place, 1) for place in marks], updatey=False)
    if not math.isfinite(axes.dataLim.y0):  # no errors at all
        axes.set_ylim(1e-6, 1, auto=None)
    axes.autoscale_view(scaley=False)


def _add_lane(axes: Any) -> None:
    axes.spines["bottom"].set_position(("outward", _LANE_HEIGHT))
    edge = figures.matplotlib_module("lines").Line2D([0, 1], [0, 0], color=figures.KEY_COLOR)
    axes.add_artist(edge).set(linewidth=0.8, transform=axes.transAxes, clip_on=False)
    place = {"xycoords": "axes fraction", "textcoords": "offset points"}
    axes.annotate(
        NO_ERRORS, (0, 0), (-4, -_LANE_HEIGHT / 2 - 1), ha="right", va="center", size=9, **place
    )
