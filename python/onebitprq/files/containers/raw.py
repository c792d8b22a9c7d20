"""Values with no header, as GNU Radio's File Sink writes them. The ending names their type."""

from pathlib import Path

import numpy as np

from ...diagnostics import DamagedFile, warn
from ...support.checks import InputError
from ...support.wording import counted
from .variable import Index, Node, Variable, complex_from

# The type of an I or a Q, by the name that SigMF gives to the pair.
TYPES = {"cf32": "<f4", "cf64": "<f8", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}
_OTHER_NAMES = {"cf32": "fc32 cfile", "cf64": "fc64", "ci16": "cs16 sc16", "ci8": "cs8 sc8"}
TYPED_ENDINGS = {
    f".{x}": name for name in TYPES for x in [name, *_OTHER_NAMES.get(name, "").split()]
}
ENDINGS = (*TYPED_ENDINGS, ".bin", ".dat", ".raw", ".iq")
HOW_TO_TYPE = f"give --raw-type ({', '.join(TYPES)}; GNU Radio's complex is .cf32)"


def check_raw_type(variable: Variable) -> None:
    if not np.iscomplexobj(variable.read_box((slice(1),))):
        raise InputError(f"{variable.path} does not say its type; {HOW_TO_TYPE}")


def read_tree(path: Path, raw_type: str | None = None) -> Node:
    """`raw_type` is for an ending that names none. Without either, the values are bytes."""
    name = TYPED_ENDINGS.get(path.suffix.lower(), raw_type)
    dtype = np.dtype((TYPES[name], 2)) if name else np.dtype("u1")
    count, rest = divmod(path.stat().st_size, dtype.itemsize)
    if rest:
        text = (
            f"{path} ends {counted(rest, 'byte')} into a value of {dtype.itemsize}, which is "
            f"skipped; check that its type is {name}"
        )
        warn(DamagedFile(text, reason="partial item"))

    def read(index: Index) -> np.ndarray:
        start, stop, step = index[0].indices(count)
        stored = np.fromfile(path, dtype, max(stop - start, 0), offset=start * dtype.itemsize)
        if len(stored) < stop - start:
            raise InputError(f"{path} shrank while it was read; record to another path")
        if not name:
            return stored[::step]
        values = complex_from(*stored[::step].T)
        return values - np.complex64(128 + 128j) if name == "cu8" else values

    return Variable(path, (count,), dtype.itemsize, read, raw=True, reads_ranges=True)
