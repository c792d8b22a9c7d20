"""Results as plain-text tables."""

from collections.abc import Sequence

from ..analysis.display import interval_text, text_table
from ..analysis.errors import SYNC_FIGURES
from .labels import Row, varying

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


def ber_table(rows: Sequence[Row]) -> str:
    return text_table(*ber_cells(rows))


def ber_cells(rows: Sequence[Row], most: int | None = None) -> tuple[list[str], list[list[str]]]:
    """The header and the lines. Of more than `most` lines, the middle ones are left out."""
    names = varying(rows) or ["snr", "detector"]
    if all(row["ebn0"] is not None for row in rows):
        names = ["ebn0", *(name for name in names if name not in ("snr", "ebn0"))]
    sync = SYNC_FIGURES if any(row["sync"] for row in rows) else ()
    coded = [row["code_rate"] is not None for row in rows]
    shown = _BLOCK_COLUMNS if any(coded) else {}
    shown = (_BIT_COLUMNS | shown) if not all(coded) else shown | {"ber": _BIT_COLUMNS["ber"]}
    shown |= _GMI_COLUMNS if any(row["with_gmi"] for row in rows) else {}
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


def _figure(row: Row, name: str, form: str) -> str:
    if row[name] is None:
        return ""
    if name.endswith("_low"):
        return interval_text(row[name], row[name.replace("_low", "_high")], row["one_channel"])
    return format(row[name], form)


def _cell(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={each}" for name, each in value.items())
    return f"{value:g}" if isinstance(value, float) else str(value)
