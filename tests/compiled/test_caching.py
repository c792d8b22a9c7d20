"""A kernel gives its right result whatever state Numba's cache is in."""

import errno
import os
from pathlib import Path

import numba
import pytest

from onebitprq.compiled import caching


def triple(x):
    return 3 * x


@pytest.fixture
def load(monkeypatch, capsys):
    """Loads the kernel as a new run would, and returns what that run says."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", os.path.abspath("cache"))

    def load():
        assert caching.compiled(triple, "test", "i8(i8)", {})(14) == 42
        return capsys.readouterr().err

    return load


def damage(ending, change):
    (file,) = Path("cache").rglob(f"*.{ending}")
    file.write_bytes(change(file.read_bytes()))


def fill_the_disk(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "replace", refuse)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("change", [lambda x: b"", lambda x: x[:-40], lambda x: bytes(len(x))])
def test_a_damaged_cache_is_mended(load, ending, change):
    assert "later runs load it" in load()
    damage(ending, change)
    assert "was damaged" in load()
    assert load() == ""


def test_damaged_machine_code_is_never_run(load):
    """The pickle around it stays whole, so Numba itself notices nothing."""

    def with_a_hole(data):
        code = data.index(b"\x7fELF") + 64
        return data[:code] + bytes(512) + data[code + 512 :]

    load()
    damage("nbc", with_a_hole)
    assert "was damaged" in load()
    assert load() == ""


def test_a_full_disk_costs_one_compilation(load, monkeypatch):
    fill_the_disk(monkeypatch)
    said = load()
    assert said.count("compiling") == 1
    assert "not saved (No space left on device); set NUMBA_CACHE_DIR" in said


def test_a_damaged_cache_on_a_full_disk_is_left_aside(load, monkeypatch):
    load()
    damage("nbi", lambda x: x[:-40])
    fill_the_disk(monkeypatch)
    assert "compiling the test kernel; set NUMBA_CACHE_DIR" in load()
