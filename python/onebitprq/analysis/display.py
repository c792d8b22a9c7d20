"""Short tables, as text for a terminal and as HTML for a notebook."""

import decimal
import html
from collections.abc import Sequence

Lines = Sequence[Sequence[object]]


def text_table(header: Sequence[str], lines: Lines) -> str:
    cells = [[str(cell) for cell in line] for line in (header, *lines)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in cells)


def html_table(header: Sequence[str], lines: Lines) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(str(x))}</{tag}>' for x in cells)}</tr>"

    body = "".join(row("td", line) for line in lines)
    return f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"


def interval_text(low: float, high: float, one_channel: bool = False) -> str:
    """The ends are rounded outwards, so they hold the estimate in three digits or more."""
    ends = _rounded(low, decimal.ROUND_FLOOR), _rounded(high, decimal.ROUND_CEILING)
    return " to ".join(ends) + (" for this channel" if one_channel else "")


def _rounded(value: float, rounding: str) -> str:
    return f"{float(decimal.Context(3, rounding).create_decimal(f'{value:.12g}')):.2e}"
