"""A table of real or complex numbers, as MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from ...support.checks import InputError
from .variable import Node, in_memory

ENDINGS = (".csv", ".tsv", ".txt")


def read_tree(path: Path) -> Node:
    rows = _without_headings(_rows(path))
    if not rows:
        raise InputError(f"{path} holds no row of numbers; write them as 0.5 or 0.5-1.2i")
    width = len(next(iter(rows.values())))
    table = []
    for line, cells in rows.items():
        if len(cells) != width:
            raise InputError(
                f"{path}: line {line} has {len(cells)} values, and the first row has {width}; "
                "make them agree"
            )
        table.append(numbers := [_number(cell) for cell in cells])
        if None in numbers:
            raise InputError(
                f"{path}: line {line} holds {cells[numbers.index(None)]!r}; "
                "write a number, such as 0.5, 0.5-1.2i or NaN"
            )
    values = np.array(table, complex)
    return in_memory(path, values if values.imag.any() else values.real)


def _rows(path: Path) -> dict[int, list[str]]:
    """The cells of each line that has any, by its number."""
    stored = path.read_bytes()
    wide = stored.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = {
        number: line
        for number, line in enumerate(
            stored.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines(), 1
        )
        if line.strip(' \t,;"\x1a') and not line.lstrip().startswith(("#", "%"))
    }
    last = next(reversed(lines.values()), "").strip()
    delimiter = next((each for each in ";\t|," if each in last), None)
    if delimiter is None:
        # A sign with a space on each side is within a complex number.
        return {n: re.sub(r"\s+([+-])\s+", r"\1", line).split() for n, line in lines.items()}
    rows = {
        number: next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        for number, line in lines.items()
    }
    if not any(cells[-1].strip() for cells in rows.values()):  # each line ends in the delimiter
        return {number: cells[:-1] for number, cells in rows.items()}
    return rows


def _without_headings(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Drops titles and column names, and the numbers that pandas gives to columns and rows."""
    skip = 0
    for line, cells in list(rows.items()):
        names = cells[1:] if not cells[0].strip() else cells
        counted = len(cells) > 1 and names == [str(column) for column in range(len(names))]
        if counted:  # 0,1 could be data, but not above complex numbers
            counted = names is not cells or any("j" in row[0] for row in rows.values())
        if not counted and any(_number(cell) is not None for cell in cells):
            break
        skip = len(cells) - len(names)
        del rows[line]
    return {line: cells[skip:] for line, cells in rows.items()}


def _number(cell: str) -> complex | None:
    # A comma that is left within a cell is a decimal comma.
    word = re.sub(r"\s*([+-])\s*", r"\1", cell.strip().lower().replace("−", "-"))
    word = re.sub(r"\*?i(?=\)?$)", "j", word.replace(",", ".").replace("+-", "-"))
    try:
        return None if word == "j" else complex(word)
    except ValueError:
        return None
