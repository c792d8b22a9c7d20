"""One kernel calls another's machine code, whether each was compiled or came from the cache."""

import os
from pathlib import Path

from support import python

KERNELS = """
import numpy as np
from onebitprq.compiled.compiling import Entry, readable

def scaled(values, factor):
    if not len(values):
        raise ValueError("no values")
    return values[-1] * factor, float(len(values))

CALLEE = Entry(scaled, "callee", f"UniTuple(f8, 2)({readable('f8', 1)}, f8)")
linked = CALLEE.linked()

def column(matrix):
    last, count = linked((matrix[:, 0], 3))
    return last + count

CALLER = Entry(column, "caller", "f8(f8[:, ::1])", callees=[CALLEE])
"""
PROGRAM = """
import sys, numpy as np, pytest
sys.path.insert(0, ".")
from kernels import CALLER

CALLER.load()
assert CALLER(np.arange(8.0).reshape(4, 2)) == 3 * 6 + 4
with pytest.raises(ValueError, match="no values"):
    CALLER(np.empty((0, 2)))
"""


def test_arguments_results_and_errors_pass_between_kernels(monkeypatch):
    Path("kernels.py").write_text(KERNELS)
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath("cache"))

    def compiled():
        done = python(PROGRAM)
        assert done.status == 0, done.err
        return [name for name in ("callee", "caller") if f"compiling the {name}" in done.err]

    assert compiled() == ["callee", "caller"]
    assert compiled() == []
    for file in list(Path("cache").rglob("kernels.scaled*")):
        file.unlink()
    assert compiled() == ["callee"]
