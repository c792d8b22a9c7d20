"""Results as plain-text tables."""

from collections.abc import Sequence

from ..analysis.matching import SYNC_FIGURES
from .labels import Row, varying


def text_table(header: Sequence[str], lines: Sequence[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in line] for line in (header, *lines)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in cells)


def ber_table(rows: Sequence[Row]) -> str:
    names = varying(rows) or ["snr", "detector"]
    sync = SYNC_FIGURES if any(row["sync"] for row in rows) else ()
    lines = [
        [
            *(f"{row[k]:g}" if isinstance(row[k], float) else row[k] for k in names),
            f"{row['bit_errors']:,}",
            f"{row['bits']:,}",
            f"{row['ber']:.2e}",
            f"{row['ber_low']:.1e} to {row['ber_high']:.1e}",
            *(f"{row[name]:,}" for name in sync),
        ]
        for row in rows
        if row["bits"]
    ]
    frames = [name.removesuffix("_frames") for name in sync]
    return text_table([*names, "errors", "bits", "BER", "95% interval", *frames], lines)
