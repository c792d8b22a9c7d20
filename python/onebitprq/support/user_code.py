"""Tells a user's code from installed code, and finds the function that `FILE.py:NAME` names."""

import contextlib
import functools
import importlib
import re
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

_REFERENCE = re.compile(r"(.+\.py):([\w.]*)", re.IGNORECASE)
_LIBRARIES = (Path(__file__).resolve().parents[1], Path(sysconfig.get_path("stdlib")).resolve())

# Files take turns, since two of them may have siblings of the same name.
_LENDING = threading.RLock()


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


class UsersImports:
    """What a user's file may import: its folder, and the modules that have come from there.

    Python looks for these in `sys.path` and `sys.modules`. They are there only inside `lent`.
    """

    def __init__(self, folders: Sequence[str]) -> None:
        self._folders = list(folders)
        self._modules: dict[str, ModuleType] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return UsersImports, (self._folders,)  # a function takes along the modules that it uses

    @contextlib.contextmanager
    def lent(self) -> Iterator[None]:
        with _LENDING:
            path, known, no_bytecode = list(sys.path), set(sys.modules), sys.dont_write_bytecode
            sys.path[:0] = self._folders
            sys.modules.update({k: v for k, v in self._modules.items() if k not in known})
            sys.dont_write_bytecode = True  # Python's cache misses an edit made within a second
            try:
                yield
            finally:
                self._folders += [x for x in sys.path if x not in (*path, *self._folders)]
                self._take_back(set(sys.modules) - known)
                sys.path[:], sys.dont_write_bytecode = path, no_bytecode

    def run(self, path: Path) -> ModuleType:
        """Runs a file of the folder as it is now."""
        module = ModuleType(path.stem if path.stem not in sys.modules else f"_own_{path.stem}")
        module.__file__ = str(path)
        self._modules[module.__name__] = module
        with self.lent():
            importlib.invalidate_caches()
            exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
        return module

    def _take_back(self, new: set[str]) -> None:
        """Libraries stay, since many cannot be imported twice."""
        ours = {name for name in new if name in self._modules or self._is_from_folders(name)}
        for name in new:
            if name in ours or name.partition(".")[0] in ours:
                self._modules[name] = sys.modules.pop(name)

    def _is_from_folders(self, name: str) -> bool:
        module = sys.modules.get(name)
        if "." in name or not is_users_module(module):
            return False
        places = vars(module).get("__path__") or [vars(module).get("__file__") or ""]
        folders = {Path(folder).resolve() for folder in self._folders}
        return any(Path(place).parent.resolve() in folders for place in places)


class FileFunction:
    """A function from a user's file, which has that file's imports while it runs."""

    def __init__(self, function: Callable[..., Any], imports: UsersImports) -> None:
        self.__wrapped__, self.imports = function, imports

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with self.imports.lent():
            return self.__wrapped__(*arguments, **keywords)


@contextlib.contextmanager
def unwrapped(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    """The user's function itself, with the imports of its file if it came from one."""
    if isinstance(function, FileFunction):
        with function.imports.lent():
            yield function.__wrapped__
    else:
        yield function
