"""The commands on a system that lacks what Linux has. Windows itself is only imitated."""

import errno
import os
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.files.outputs import row_writer
from support import COMMAND, command, process, python

SCENARIO = {"antennas": 32, "users": 2, "snr": 0, "frames": 4, "detector": "bzf"}
FLAGS = [word for name, value in SCENARIO.items() for word in (f"--{name}", value)]

# Libraries pick their calls by the system's name, so a name is hidden from this package alone.
LIKE_WINDOWS = """
import builtins, os, signal, sys, types

def without(module, *names):
    copy = types.ModuleType(module.__name__)
    vars(copy).update({k: v for k, v in vars(module).items() if k not in names})
    return copy

SMALLER = {
    "os": without(os, "pwrite", "pread", "fork", "execve", "getppid", "sched_getaffinity"),
    "signal": without(signal, "pthread_sigmask", "SIG_BLOCK", "SIGKILL", "SIGHUP", "SIGPIPE"),
}

def importing(name, globals=None, *more, real=builtins.__import__, **keywords):
    if (globals or {}).get("__name__", "").startswith("onebitprq"):
        if name in ("fcntl", "resource", "termios", "pwd"):
            raise ModuleNotFoundError(name)
        if name in SMALLER:
            return SMALLER[name]
    return real(name, globals, *more, **keywords)

builtins.__import__ = importing
"""


def command_after(code, *arguments, **environment):
    """`code` runs as every Python starts, the workers included."""
    Path("site").mkdir(exist_ok=True)
    Path("site/sitecustomize.py").write_text(code)
    path = os.pathsep.join(filter(None, [os.path.abspath("site"), os.getenv("PYTHONPATH")]))
    return process(*COMMAND, *arguments, env=os.environ | environment | {"PYTHONPATH": path})


def assert_right_counts(points):
    (wanted,) = ob.sweep(SCENARIO, jobs=1).points
    assert points[0]["user_bit_errors"] == wanted["user_bit_errors"] != [0, 0]


def test_a_parallel_sweep_needs_no_call_that_windows_lacks():
    done = command_after(LIKE_WINDOWS, "sweep", *FLAGS, "--jobs", 2, "--json")
    assert_right_counts(done.json["points"])
    assert "Traceback" not in done.err


def test_a_sweep_ends_without_psutil_or_pgrep():
    no_psutil = "import sys; sys.modules['psutil'] = None"
    done = command_after(no_psutil, "sweep", *FLAGS, "--jobs", 2, "--json", PATH="")
    assert_right_counts(done.json["points"])
    assert "one process, not 2; for more, run: pip install psutil" in done.err


def test_every_module_imports_without_the_calls_that_windows_lacks():
    done = python(f"""{LIKE_WINDOWS}
import importlib, pkgutil, onebitprq
for module in pkgutil.walk_packages(onebitprq.__path__, "onebitprq."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
""")
    assert done.status == 0, done.err


def test_output_is_spelled_for_a_console_without_its_symbols():
    done = command_after(LIKE_WINDOWS, "detect", "--help", PYTHONIOENCODING="ascii")
    assert done.status == 0, done.err
    assert "|h|^2" in done.out


def test_windows_lock_keeps_a_second_sweep_out(monkeypatch):
    def locking(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    command("sweep", *FLAGS, "--out", "out").assert_refused("a sweep is running")


def test_companion_starts_from_the_script_beside_its_exe(monkeypatch):
    Path("gnuradio-companion.py").write_text("import sys; sys.exit(len(sys.argv[1]))")
    Path("my link.grc").touch()
    monkeypatch.setattr("shutil.which", {"gnuradio-companion": "gnuradio-companion.EXE"}.get)
    monkeypatch.delattr(os, "execve")
    monkeypatch.setenv("DISPLAY", "unused")
    assert command("grc", "my link.grc").status == len("my link.grc")


def hold_open(monkeypatch, name, refusals=10**6):
    """As on Windows, a file that is open elsewhere cannot be replaced."""
    left, replace = iter(range(refusals, 0, -1)), os.replace

    def replace_unless_held(source, target):
        if Path(target).name == name and next(left, 0):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_held)


def test_a_sweep_waits_for_a_brief_reader(monkeypatch):
    hold_open(monkeypatch, "results.json", refusals=2)
    ob.sweep(SCENARIO, out="out", jobs=1)
    assert_right_counts(ob.load_results("out").points)


def test_a_sweep_outlives_a_spreadsheet_that_holds_its_table(monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="csv is out of date"):
        hold_open(patch, "results.csv")
        ob.sweep(SCENARIO, out="out", jobs=1)
    assert_right_counts(ob.load_results("out").points)
    results = ob.sweep(SCENARIO, out="out", jobs=1)
    assert Path("out/results.csv").read_bytes() == results.as_csv().encode()


def test_rows_are_kept_when_their_file_cannot_be_replaced(monkeypatch):
    hold_open(monkeypatch, "bits.npy")
    writer = row_writer(Path("bits.npy"), "bits", np.empty((0, 2), np.uint8))
    with pytest.raises(ob.InputError, match=r"whole, in \.bits\.npy\.part"), writer as write:
        write(np.eye(2))
    assert np.load(".bits.npy.part").tolist() == [[1, 0], [0, 1]]
