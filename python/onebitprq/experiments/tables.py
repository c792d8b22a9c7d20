"""Results as plain-text tables."""

import math
from collections.abc import Sequence
from typing import Any

from ..analysis.crossing import Crossing, first_crossing
from ..analysis.display import html_table, interval_text, text_table
from ..analysis.errors import SYNC_FIGURES
from ..support import checks
from .labels import (
    Row,
    curve_settings,
    curves_of,
    level_of,
    value_text,
    varying,
    with_options,
)
from .quantities import Quantity, quantity_of
from .sweeps.scenario import LEVELS

# By a row's key, the column's title and its format. The low end of an interval stands for both.
_BIT_COLUMNS = {
    "bit_errors": ("errors", ","),
    "bits": ("bits", ","),
    "ber": ("BER", ".2e"),
    "ber_low": ("95% interval", ""),
}
_BLOCK_COLUMNS = {
    "block_errors": ("lost", ","),
    "blocks": ("blocks", ","),
    "bler": ("BLER", ".2e"),
    "bler_low": ("95% interval", ""),
    "throughput": ("throughput", ".3f"),
}
_GMI_COLUMNS = {"gmi": ("GMI", ".3f")}
_RISING = ("throughput", "gmi")
_TRIALS = {"ber": "bits", "user_ber": "bits", "ser": "symbols", "bler": "blocks"}


def ber_table(rows: Sequence[Row]) -> str:
    return text_table(*ber_cells(rows))


def ber_cells(rows: Sequence[Row], most: int | None = None) -> tuple[list[str], list[list[str]]]:
    """The header and the lines. Of more than `most` lines, the middle ones are left out."""
    names = varying(rows) or ["snr", "detector"]
    if level_of(rows) == "ebn0":
        names = ["ebn0", *(name for name in names if name not in LEVELS)]
    sync = SYNC_FIGURES if any(row["sync"] for row in rows) else ()
    shown = _figure_columns(rows)
    lines = [
        [
            *(_cell(row.get(name)) for name in names),
            *(_figure(row, name, form) for name, (_, form) in shown.items()),
            *(f"{row[name]:,}" for name in sync),
        ]
        for row in rows
        if row["bits"]
    ]
    frames = [name.removesuffix("_frames") for name in sync]
    header = [*names, *(title for title, _ in shown.values()), *frames]
    if most and len(lines) > most:
        gap = [f"({len(lines) - most} more)", *[""] * (len(header) - 1)]
        lines = [*lines[: most // 2], gap, *lines[most // 2 - most :]]
    return header, lines


def _figure_columns(rows: Sequence[Row]) -> dict[str, tuple[str, str]]:
    coded = [row["code_rate"] is not None for row in rows]
    if all(coded):
        columns = _BLOCK_COLUMNS | {"ber": _BIT_COLUMNS["ber"]}
    else:
        columns = _BIT_COLUMNS | (_BLOCK_COLUMNS if any(coded) else {})
    return columns | (_GMI_COLUMNS if any(row["with_gmi"] for row in rows) else {})


def _figure(row: Row, name: str, form: str) -> str:
    if row[name] is None:
        return ""
    if name.endswith("_low"):
        return interval_text(row[name], row[name.replace("_low", "_high")], row["one_channel"])
    return format(row[name], form)


def _cell(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={each}" for name, each in value.items())
    return value_text(value)


class Crossings(list[dict[str, Any]]):
    """For each curve, its settings and where it reaches a target. It prints as a table."""

    def __init__(self, rows: Sequence[Row], target: float, y: str | None = None) -> None:
        quantity, level = quantity_of(y, rows), level_of(rows)
        if quantity.is_error_rate:
            target = checks.number("target", checks.positive("target", target), 0, 1)
        else:
            target = checks.number("target", target)
        rows = [row for row in with_options(rows)[0] if quantity.is_in(row)]
        named = ["label"] if rows and rows[0].get("label") else []
        self._level, self._names = level, curve_settings(rows, level, LEVELS, named) or ["detector"]
        self._heading = f"{level} for {(y or quantity.key).strip().lower()} {target:g}"
        for curve in curves_of(rows, level, self._names):
            at, after, by = _crossing(curve, level, quantity, target)
            settings = {name: curve[0].get(name) for name in self._names}
            self.append(settings | {level: at, "between": (after, by)})

    def __repr__(self) -> str:
        return text_table(*self._cells())

    def _repr_html_(self) -> str:
        return html_table(*self._cells())

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        lines = [
            [
                *(_cell(curve[name]) for name in self._names),
                _crossing_text(Crossing(curve[self._level], *curve["between"])),
            ]
            for curve in self
        ]
        return [*self._names, self._heading], lines


def _crossing(curve: Sequence[Row], x: str, y: Quantity, target: float) -> Crossing:
    def falling(value: float) -> float:
        if y.is_error_rate:
            return math.log(value) if value else -math.inf
        return -value if y.key in _RISING else value

    def is_too_short(row: Row) -> bool:
        """Whether it might well have no errors at the target's rate too."""
        trials = row[_TRIALS[y.key]] / (1 if y.user is None else row["users"])
        return trials * target < 3

    informative = [row for row in curve if not (y.is_error_free(row) and is_too_short(row))]
    return first_crossing([(row[x], falling(y.value(row))) for row in informative], falling(target))


def _crossing_text(crossing: Crossing) -> str:
    at, after, by = crossing
    if at is not None:
        return f"{at:.2f} dB"
    if by is None:
        return "too few frames" if after is None else f"not by {after:g} dB"
    return f"{by:g} dB or less" if after is None else f"{after:g} to {by:g} dB"
