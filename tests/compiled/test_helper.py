"""Kernels are loaded, and right, whatever becomes of the process that helps to compile them."""

import os
from pathlib import Path

import pytest

from onebitprq.compiled import helper
from onebitprq.compiled.loading import load_kernel
from support import python

KERNEL = """
import os, time
from pathlib import Path
from onebitprq.compiled.compiling import Entry

if os.environ["CALLER"] != str(os.getpid()):
    Path("helper").write_text(str(os.getpid()))
    {in_the_helper}

def times(x):
    return {factor} * x

ENTRY = Entry(times, "number {factor}", "i8(i8)")
"""
PROGRAM = """
import os, sys, psutil
os.environ["CALLER"] = str(os.getpid())
sys.path.insert(0, os.getcwd())
import first, last
from onebitprq.compiled import helper

helper._cores = lambda: 2
{before}
helper.load_all([first, last])
assert (first.ENTRY(5), last.ENTRY(5)) == (10, 15)
assert not psutil.Process().children()
"""


def compiled_by_the_caller(in_the_helper="", before=""):
    for name, factor in (("first", 2), ("last", 3)):
        if not Path(f"{name}.py").exists():
            Path(f"{name}.py").write_text(KERNEL.format(factor=factor, in_the_helper=in_the_helper))
    done = python(PROGRAM.format(before=before))
    assert done.status == 0, done.err
    return [factor for factor in (2, 3) if f"compiling the number {factor}" in done.err]


@pytest.fixture
def empty_cache(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath("cache"))


@pytest.mark.usefixtures("empty_cache")
def test_the_work_is_shared_and_a_full_cache_needs_no_helper():
    assert compiled_by_the_caller() == [2]
    Path("helper").unlink()
    assert compiled_by_the_caller() == []
    assert not Path("helper").exists()


@pytest.mark.usefixtures("empty_cache")
@pytest.mark.parametrize(
    ("in_the_helper", "before"),
    [
        ("os._exit(1)", ""),
        ("time.sleep(1000)", "helper._PATIENCE_SECONDS = 0.5"),
        ("", "sys.executable = None"),
    ],
    ids=["dies", "hangs", "cannot start"],
)
def test_the_caller_does_what_the_helper_does_not(in_the_helper, before):
    assert compiled_by_the_caller(in_the_helper, before) == [2, 3]


def test_a_kernel_whose_loading_was_cut_short_still_runs():
    done = python("""
import numpy as np, pytest
from onebitprq.compiled.loading import load_kernel, loading_together

with pytest.raises(KeyError), loading_together():
    load_kernel("link", "sample_check")
    raise KeyError
assert load_kernel("link", "sample_check").all_odd(np.full(3, 1 - 1j, np.complex64), 1)
""")
    assert done.status == 0, done.err


def test_kernels_that_share_steps_lie_together_in_the_list():
    names = [("detectors", "near_ml"), ("link", "comparators"), ("detectors", "ep")]
    near_ml, comparators, ep = kernels = [load_kernel(*name) for name in names]
    assert helper._kindred_first(kernels) == [near_ml, ep, comparators]
