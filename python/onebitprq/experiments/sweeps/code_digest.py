"""A digest of all that a user's function computes with, which is the same in every process.

It follows the function's bytecode, defaults and closure, and the globals that it names, through
all of the user's own code. An installed library's functions count by name alone. File names, line
numbers and comments do not count.
"""

import contextlib
import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
import uuid
from collections.abc import Iterator
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from ...support.user_code import is_users_file, is_users_module, unwrapped

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
# What Python itself keeps in modules and classes.
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__file__", "__loader__", "__name__", "__package__"),
    *("__path__", "__spec__", "__warningregistry__", "__doc__", "__annotations__", "__module__"),
    *("__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"),
}


def code_digest(function: Any) -> str:
    try:
        with unwrapped(function) as own:
            return _Walk(own).digest(own)[:16]
    except RecursionError:
        return uuid.uuid4().hex[:16]  # what cannot be compared is never reused


class _Walk:
    def __init__(self, function: Any) -> None:
        while isinstance(function, functools.partial):
            function = function.func
        self._home = _package(getattr(function, "__module__", None))  # theirs, even if installed
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each value, so that no id is reused

    def digest(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return _hashed(ascii(value))
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle {len(self._seen)}"
            parts = [self.digest(part) for part in self._parts(value)]
            self._seen[id(value)] = value, _hashed(" ".join(parts))
        return self._seen[id(value)][1]

    def _is_own(self, module: str | None) -> bool:
        known = sys.modules.get(module or "")
        return known is None or is_users_module(known) or self._is_home(module)

    def _is_home(self, module: str | None) -> bool:
        return _package(module) == self._home != _package(__name__)

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (tuple, list):
            return [kind.__name__, *value]
        if kind in (set, frozenset):  # their order changes from process to process
            return ["set", *sorted(map(self.digest, value))]
        if kind in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if kind is CodeType:
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            handlers = getattr(value, "co_exceptiontable", None)
            return [value.co_code, value.co_consts, value.co_names, arguments, handlers]
        if kind is FunctionType:
            return self._function_parts(value)
        if kind is MethodType:
            return [value.__func__, value.__self__]
        if isinstance(value, ModuleType):
            own = is_users_module(value) or self._is_home(value.__name__)
            return _members(value) if own else [value.__name__]
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return [*value.__bases__, *_members(value)] if own else [_full_name(value)]
        return _object_parts(value)

    def _function_parts(self, function: FunctionType) -> list[Any]:
        parts: list[Any] = [vars(function)]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet assigned
                parts.append(cell.cell_contents)
        code, scope = function.__code__, function.__globals__
        if not (is_users_file(code.co_filename) or self._is_home(scope.get("__name__"))):
            return [_full_name(function), *parts]
        defaults = function.__defaults__, function.__kwdefaults__
        return [code, defaults, *parts, *_named_in(code, scope)]


def _named_in(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """The globals that the code reads, and the user's modules that it imports as it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for position, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
            yield step.argval, scope[step.argval]
        elif step.opname == "IMPORT_NAME":
            level, names = steps[position - 2].argval, steps[position - 1].argval
            with contextlib.suppress(Exception, SystemExit):  # the call itself will report it
                spec = None if level else importlib.util.find_spec(_package(step.argval))
                if level or (spec and is_users_file(spec.origin or ".")):
                    yield importlib.__import__(step.argval, scope, None, names or (), level)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _named_in(constant, scope)


def _object_parts(value: Any) -> list[Any]:
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    state = getattr(value, "__dict__", {})
    if "__wrapped__" in state and not is_users_module(sys.modules.get(type(value).__module__)):
        return [type(value), state["__wrapped__"]]  # under a library's cache or compiler
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:  # such as a lock or an open file
        return [type(value), state]
    if isinstance(recipe, str):
        return [type(value), recipe]
    return [type(value), *(list(x) if isinstance(x, Iterator) else x for x in recipe)]


def _members(holder: Any) -> list[Any]:
    return [(k, v) for k, v in sorted(vars(holder).items()) if k not in _BOOKKEEPING]


def _full_name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
