"""Tells a user's code from installed code, and finds the function that `FILE.py:NAME` names."""

import functools
import importlib
import re
import sys
import sysconfig
from pathlib import Path
from types import ModuleType
from typing import Any

_REFERENCE = re.compile(r"(.+\.py):([\w.]*)", re.IGNORECASE)
_LIBRARIES = (Path(__file__).resolve().parents[1], Path(sysconfig.get_path("stdlib")).resolve())

# The last file's folder, and the modules that were there before it ran.
_last_run: list[tuple[Path, set[str]]] = []


@functools.cache
def is_users_file(filename: str) -> bool:
    """True also of a notebook's cell, which has no real file."""
    path = Path(filename).resolve()
    return not (
        filename.startswith(("<frozen", "<__array_function__"))
        or filename.endswith(".pyx")
        or {"site-packages", "dist-packages"} & {*path.parts}
        or any(map(path.is_relative_to, _LIBRARIES))
    )


def is_users_module(module: Any) -> bool:
    names = vars(module) if isinstance(module, ModuleType) else {}
    if isinstance(file := names.get("__file__"), str):
        return file.endswith(".py") and is_users_file(file)
    if "__path__" in names:  # a folder without __init__.py
        return any(map(is_users_file, names["__path__"]))
    return bool(names) and names.get("__spec__") is None and names["__name__"] == "__main__"


def reference_in(text: Any) -> tuple[Path, str] | None:
    """The file and the name, if `text` has the form FILE.py:NAME."""
    found = _REFERENCE.fullmatch(text.strip()) if isinstance(text, str) else None
    return (Path(found[1]).expanduser(), found[2]) if found else None


def run_file(path: Path) -> ModuleType:
    """Runs the file as it is now, as a module that can import the files beside it."""
    path = path.resolve()
    _forget_last_run()
    if str(path.parent) in sys.path:
        sys.path.remove(str(path.parent))
    sys.path.insert(0, str(path.parent))
    importlib.invalidate_caches()
    module = ModuleType(path.stem if path.stem not in sys.modules else f"_own_{path.stem}")
    module.__file__ = str(path)
    _last_run.append((path.parent, set(sys.modules)))
    wrote_none = sys.dont_write_bytecode
    sys.modules[module.__name__] = module
    sys.dont_write_bytecode = True  # Python's cache misses an edit made within the same second
    try:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    finally:
        sys.dont_write_bytecode = wrote_none
    return module


def _forget_last_run() -> None:
    """The next file may have siblings of the same names, or newer ones."""
    if _last_run:
        folder, before = _last_run.pop()
        for name in [x for x in set(sys.modules) - before if _lies_in(folder, x)]:
            del sys.modules[name]


def _lies_in(folder: Path, name: str) -> bool:
    module = sys.modules[name]
    return is_users_module(module) and Path(module.__file__ or folder).is_relative_to(folder)
