"""Values with no header, as GNU Radio's File Sink writes them. The ending names their type."""

from pathlib import Path

import numpy as np

from ...support.checks import InputError
from .variable import Index, Node, Variable, as_numbers

ENDINGS = {
    ending: np.dtype(dtype)
    for endings, dtype in (
        (".cf32 .fc32 .cfile", "<c8"),
        (".cf64 .fc64", "<c16"),
        (".ci16 .cs16 .sc16", [("i", "<i2"), ("q", "<i2")]),
        (".ci8 .cs8 .sc8", [("i", "i1"), ("q", "i1")]),
        (".bin .dat .raw .iq", "u1"),  # these say nothing of the type
    )
    for ending in endings.split()
}


def check_raw_type(variable: Variable) -> None:
    if not np.iscomplexobj(variable.read(slice(1))):
        raise InputError(f"{variable.path} does not say its type; give it an ending such as .cf32")


def read_tree(path: Path) -> Node:
    dtype = ENDINGS[path.suffix.lower()]
    count, rest = divmod(path.stat().st_size, dtype.itemsize)
    if rest:
        raise InputError(
            f"{path} ends {rest} bytes into a value of {dtype.itemsize}; copy it again, "
            "or give it the ending of its type, such as .cf32 or .ci16"
        )

    def read(index: Index) -> np.ndarray:
        start, stop, step = index[0].indices(count)
        stored = np.fromfile(path, dtype, max(stop - start, 0), offset=start * dtype.itemsize)
        return as_numbers(stored[::step])

    return Variable(path, (count,), dtype.itemsize, read, raw=True, reads_ranges=True)
