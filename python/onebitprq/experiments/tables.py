"""Results as plain-text tables."""

from collections.abc import Sequence

from ..analysis.display import interval_text, text_table
from ..analysis.errors import SYNC_FIGURES
from .labels import Row, varying


def ber_table(rows: Sequence[Row]) -> str:
    return text_table(*ber_cells(rows))


def ber_cells(rows: Sequence[Row], most: int | None = None) -> tuple[list[str], list[list[str]]]:
    """The header and the lines. Of more than `most` lines, the middle ones are left out."""
    names = varying(rows) or ["snr", "detector"]
    if all(row["ebn0"] is not None for row in rows):
        names = ["ebn0", *(name for name in names if name not in ("snr", "ebn0"))]
    sync = SYNC_FIGURES if any(row["sync"] for row in rows) else ()
    lines = [
        [
            *(_cell(row.get(name)) for name in names),
            f"{row['bit_errors']:,}",
            f"{row['bits']:,}",
            f"{row['ber']:.2e}",
            interval_text(row["ber_low"], row["ber_high"], row["one_channel"]),
            *(f"{row[name]:,}" for name in sync),
        ]
        for row in rows
        if row["bits"]
    ]
    frames = [name.removesuffix("_frames") for name in sync]
    header = [*names, "errors", "bits", "BER", "95% interval", *frames]
    if most and len(lines) > most:
        gap = [f"({len(lines) - most} more)", *[""] * (len(header) - 1)]
        lines = [*lines[: most // 2], gap, *lines[most // 2 - most :]]
    return header, lines


def _cell(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={each}" for name, each in value.items())
    return f"{value:g}" if isinstance(value, float) else str(value)
