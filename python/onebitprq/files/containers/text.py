"""A table of real or complex numbers, as MATLAB, NumPy, pandas and spreadsheets write it.

Labels above and beside the numbers are dropped. A missing value is NaN, and keeps its place.
"""

import codecs
import csv
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...diagnostics import FileAssumption, warn
from ...support.checks import InputError
from .variable import Node, in_memory

ENDINGS = (".csv", ".tsv", ".txt")

_FORMULA_ERROR = r"#N/A|#NV\b|#[A-Z/0]+[!?]"  # such as #DIV/0!
_MISSING = re.compile(rf"(?i:|na|n/a|<na>|none|null|missing)|{_FORMULA_ERROR}")
_COMMENT = re.compile(rf"\s*(?!{_FORMULA_ERROR})[#%]")
_NUMBER_LIKE = re.compile(r"[-+−(\s]*\.?\d[-+−\d\s.,()*%eij]*", re.IGNORECASE)
_COMPLEX = re.compile(r"[\d.*][ij]\)?$", re.IGNORECASE)
_FEWEST_LABELS = 4  # fewer numbers may be in order by chance

_Rows = dict[int, list[str]]  # the cells of each line, by its number


def read_tree(path: Path) -> Node:
    rows, heading = _without_headings(path, _rows(path))
    if not any(map(any, rows.values())):
        raise InputError(f"{path} holds no row of numbers; write them as 0.5 or 0.5-1.2i")
    columns = _columns(path, rows, heading)
    while len(columns) > 1 and _are_labels(
        f"{path}: the column", columns[0], itertools.chain(*columns[1:])
    ):
        del columns[0]
    _check_decimal_marks(path, list(itertools.chain(*columns)))
    table = []
    for line, cells in zip(rows, zip(*columns, strict=True), strict=False):
        table.append(numbers := [_number(cell) for cell in cells])
        if None in numbers:
            raise InputError(
                f"{path}: line {line} holds {cells[numbers.index(None)]!r}; "
                "write a number, such as -1, 0.5, 0.5-1.2i or NaN"
            )
    values = np.array(table, complex)
    return in_memory(path, values if values.imag.any() else values.real)


def _rows(path: Path) -> _Rows:
    stored = path.read_bytes()
    wide = stored.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = stored.decode("utf-16" if wide else "utf-8-sig", "replace")
    every = {n: x for n, x in enumerate(re.split(r"\r*\n|\r", text), 1) if not _COMMENT.match(x)}
    lines = {number: line for number, line in every.items() if line.strip(" \x1a")}
    numeric = (x for x in reversed(lines.values()) if re.search(r"\d", x))
    last = next(numeric, "").strip()
    delimiter = next((each for each in ";\t|," if each in last), None)
    if delimiter is None:
        # A sign with a space on each side is within a complex number.
        split = {n: re.sub(r"\s+([+-])\s+", r"\1", line).split() for n, line in lines.items()}
    else:
        split = {
            number: next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            for number, line in lines.items()
        }
    rows = {n: [cell.strip().strip('"') for cell in cells] for n, cells in split.items() if cells}
    numbers = [n for n, cells in rows.items() if not _are_words(cells[:1])]
    if numbers and all(len(rows[n]) == 1 for n in numbers):
        # In a table of one column, a spreadsheet writes an empty cell as a blank line.
        return {n: rows.get(n, [""]) for n in every if n in rows or numbers[0] < n < numbers[-1]}
    return rows


def _without_headings(path: Path, rows: _Rows) -> tuple[_Rows, list[str]]:
    """The rows below the titles and headings, and the last of those."""
    table, first = list(rows.values()), 0
    for place, cells in enumerate(table):
        if not any(cells):
            continue
        names = [x for x in (cells if _NUMBER_LIKE.fullmatch(cells[0]) else cells[1:]) if x]
        below = itertools.chain.from_iterable(table[place + 1 :])
        if not (
            _are_words(cells)
            or (not cells[0] and _count_up(names))
            or _are_labels(f"{path}: the row", names, below)
        ):
            break
        if not cells[0] and names[:1] == ["1"] and len(names) < _FEWEST_LABELS:  # pandas has 0
            _warn_of_labels(f"{path}: the row", names)
        first = place + 1
    return dict(list(rows.items())[first:]), table[first - 1] if first else []


def _columns(path: Path, rows: _Rows, heading: list[str]) -> list[tuple[str, ...]]:
    """Those with a name or a value. A row of empty cells may have any length."""
    width = len(next(filter(any, rows.values())))
    for line, cells in rows.items():
        if any(cells) and len(cells) != width:
            raise InputError(
                f"{path}: line {line} has {len(cells)} values, and the first row has {width}; "
                "make them agree"
            )
    table = (cells if any(cells) else [""] * width for cells in rows.values())
    names = heading if len(heading) == width else [""] * width
    named = list(zip(names, zip(*table, strict=True), strict=True))
    has_index = width > 1 and not names[0] and all(names[1:])  # as pandas writes it
    return [column for name, column in named[has_index:] if name or any(column)]


def _are_labels(what: str, cells: Sequence[str], others: Iterable[str]) -> bool:
    """Whether a first row or column names the `others`. It warns where that is only likely."""
    cells = [cell for cell in cells if cell]
    if _are_words(cells):
        return True
    numbers = [_number(cell) for cell in cells]
    reals = [x.real for x in numbers if x is not None and math.isfinite(x.real)]
    if len(reals) < max(len(cells), 2) or any(map(_COMPLEX.search, cells)):
        return False
    counts, ascends = _count_up(cells), all(a < b for a, b in itertools.pairwise(reals))
    if not (ascends or all(map(str.isdecimal, cells))) or not (rest := list(filter(None, others))):
        return False
    beside_complex = any(map(_COMPLEX.search, rest))
    clues = counts + beside_complex + (len(cells) >= _FEWEST_LABELS)
    if clues == 2:
        _warn_of_labels(what, cells)
    return clues >= 2


def _warn_of_labels(what: str, cells: Sequence[str]) -> None:
    text = (
        f"{what} {', '.join(cells[:3])}{', …' * (len(cells) > 3)} is taken for labels; if it holds "
        "data, save the table as .npy or .mat"
    )
    warn(FileAssumption(text, setting="labels", value=cells[0]))


def _check_decimal_marks(path: Path, cells: list[str]) -> None:
    """If both are used, one of them groups thousands."""
    comma, point = (next((x for x in cells if mark in x), None) for mark in ",.")
    if comma and point:
        raise InputError(
            f"{path} has a comma in {comma!r} and a point in {point!r}; use one decimal mark, "
            "and none for thousands"
        )


def _are_words(cells: Sequence[str]) -> bool:
    has_word = any(_number(cell) is None for cell in cells)
    return has_word and not any(map(_NUMBER_LIKE.fullmatch, cells))


def _count_up(cells: Sequence[str]) -> bool:
    return any(
        cells and all(cell == str(number) for number, cell in enumerate(cells, first))
        for first in (0, 1)
    )


def _number(cell: str) -> complex | None:
    if _MISSING.fullmatch(cell):
        return math.nan
    # A comma that is left within a cell is a decimal comma.
    word = re.sub(r"\s*([+-])\s*", r"\1", cell.lower().replace("−", "-"))
    word = re.sub(r"\*?i(?=\)?$)", "j", word.replace(",", ".").replace("+-", "-"))
    # Brackets are Python's only around a complex number. (1) may be −1, and (1,2) may be 1+2j.
    if word == "j" or "_" in word or ("(" in word and "j" not in word):
        return None
    try:
        return complex(word)
    except ValueError:
        return None
