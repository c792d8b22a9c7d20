"""A user's function in place of a built-in part: its name, its call, and how its faults are told.

Each kind of part subclasses `OwnPart`, beside the code that it stands in for.
"""

import functools
import inspect
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from . import checks
from .checks import InputError
from .user_code import FileFunction, UsersImports, is_users_file, reference_in

Function = Callable[..., Any]
Shape = tuple[int | None, ...]  # None stands for any length but 0

_PACKAGE = Path(__file__).parents[1]
_Part = TypeVar("_Part", bound="OwnPart")


class OwnCodeError(InputError):
    """A fault of the user's function, which must not pass for one of the samples."""


class OwnPart(str):
    """A name that carries its function, and so goes wherever a built-in part's name goes."""

    role: ClassVar[str]  # as messages call it
    arguments: ClassVar[tuple[str, ...]] = ()  # none if only an array will do
    without_default: ClassVar[tuple[str, ...]] = ()  # keywords that may lack one
    always_told: ClassVar[tuple[str, ...]] = ()  # those that are passed on even if None

    function: Function
    digest: str | None = None  # of its code, where counts are stored
    _keywords: frozenset[str]

    @classmethod
    def given(cls: type[_Part], value: Any) -> _Part | None:
        """From a function, an array or FILE.py:NAME, which is run. None for anything else."""
        if isinstance(value, cls):
            return value
        if reference := reference_in(value):
            name, value = reference[1], cls._in_file(*reference)
        elif cls._accepts(value):
            name = name_of(value) if callable(value) else "array"
        else:
            return None
        if callable(value):
            cls._check_signature(name, value)
        own = cls(f"{name} (own)" if cls.is_built_in(name) else name)
        own.function = value if callable(value) else functools.partial(_constant, np.array(value))
        own._keywords = _keywords_of(own.function)
        return own

    @classmethod
    def is_built_in(cls, name: str) -> bool:
        return False

    @classmethod
    def takes_array(cls, array: np.ndarray) -> bool:
        """Whether this array stands for a function that always gives it."""
        return False

    def renamed(self: _Part, name: str, function: Function, digest: str) -> _Part:
        """`function` passes its arguments on to this part's own."""
        own = type(self)(name)
        own.function, own.digest, own._keywords = function, digest, self._keywords
        return own

    def takes(self, keyword: str) -> bool:
        return keyword in self._keywords

    def called(self, *arguments: Any, **optional: Any) -> Any:
        """Passes on those `optional` arguments that the function names, unless they are None."""
        told = {k: v for k, v in optional.items() if v is not None or k in self.always_told}
        told = {k: v for k, v in told.items() if self.takes(k)}
        try:
            return self.function(*arguments, **told)
        except (Exception, SystemExit) as error:
            raise OwnCodeError(f"your {self.role} {self} raised {described(error)}") from error

    def checked(self, returned: Any, shapes: Sequence[Shape], kinds: str, what: str) -> np.ndarray:
        """`kinds` are NumPy's letters for the types that will do."""
        if fault := _fault_in(returned, shapes, kinds):
            here = " or ".join(map(str, shapes)).replace("None", "any")
            raise OwnCodeError(
                f"your {self.role} {self}{_definition(self.function)} returned {fault}; it must "
                f"give finite {what}, here {here}"
            )
        return np.asarray(returned)

    @classmethod
    def _accepts(cls, value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return value.dtype.kind in "iufc" and cls.takes_array(value)
        return bool(cls.arguments) and callable(value)

    @classmethod
    def _in_file(cls, path: Path, name: str) -> Any:
        if not path.is_file():
            raise InputError(f"your {cls.role}'s file {path} is not found from {Path.cwd()}")
        imports = UsersImports([str(path.resolve().parent)])
        try:
            module = imports.run(path.resolve())
        except (Exception, SystemExit) as error:
            raise InputError(f"your {cls.role}'s file {path} raised {described(error)}") from error
        found: Any = module
        for part in name.split("."):
            found = getattr(found, part, None)
        if not cls._accepts(found):
            names = [key for key, value in vars(module).items() if cls._accepts(value)]
            raise InputError(
                f"{path} has no {'function' if cls.arguments else 'matrix'} {name!r}"
                f"{checks.suggestion(name, names)}; it has {', '.join(names) or 'none'}"
            )
        return FileFunction(found, imports) if callable(found) else found

    @classmethod
    def _check_signature(cls, name: str, function: Function) -> None:
        if isinstance(function, FileFunction):
            function = function.__wrapped__
        if isinstance(function, type):
            raise InputError(
                f"your {cls.role} {name} is a class; give an object of it, or a function"
            )
        try:
            told = dict.fromkeys(_keywords_of(function).intersection(cls.without_default))
            inspect.signature(function, follow_wrapped=False).bind(*cls.arguments, **told)
        except ValueError:
            pass  # compiled functions may not tell
        except TypeError as error:
            raise InputError(
                f"your {cls.role} {name}{_definition(function)} must take "
                f"({', '.join(cls.arguments)}), but: {error}; give any further arguments "
                "defaults, or use functools.partial"
            ) from None


def _constant(array: np.ndarray, *arguments: Any) -> np.ndarray:
    return array


def _keywords_of(function: Function) -> frozenset[str]:
    try:
        return frozenset(inspect.signature(function).parameters)
    except ValueError:
        return frozenset()  # compiled functions may not tell


def _fault_in(returned: Any, shapes: Sequence[Shape], kinds: str) -> str | None:
    try:
        values = np.asarray(returned)
    except Exception:
        values = np.asarray(None)
    if values.dtype == object:
        return "None" if returned is None else f"a {type(returned).__name__} that is no array"
    if not any(_fits(values.shape, wanted) for wanted in shapes):
        return f"shape {values.shape}"
    if values.dtype.kind not in kinds:  # such as labels, which slicing would take for symbols
        return f"values of type {values.dtype}"
    return None if np.isfinite(values).all() else "NaN or infinity"


def _fits(shape: tuple[int, ...], wanted: Shape) -> bool:
    return len(shape) == len(wanted) and all(
        length > 0 if each is None else length == each
        for length, each in zip(shape, wanted, strict=True)
    )


def name_of(function: Function) -> str:
    """Such as `ridge`, or `ridge(weight=0.5)` for a partial."""
    if isinstance(getattr(function, "__name__", None), str):
        return function.__name__.strip("<>")
    if not isinstance(function, functools.partial):
        return type(function).__name__
    given = [
        *(("", x) for x in function.args),
        *((f"{k}=", v) for k, v in function.keywords.items()),
    ]
    shown = [f"{key}{value!s}" for key, value in given if np.isscalar(value)]
    return name_of(function.func) + (f"({', '.join(shown)})" if shown else "")


def described(error: BaseException) -> str:
    """The exception, and the innermost line of the user's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if is_users_file(frame.filename)] or [
        frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)
    ][:1]
    text = type(error).__name__ + (f": {error}" if str(error) else "")
    return f"{text} ({frames[-1].filename}, line {frames[-1].lineno})" if frames else text


def _definition(function: Any) -> str:
    inner = inspect.unwrap(function)
    if isinstance(inner, functools.partial):
        return "" if inner.func is _constant else _definition(inner.func)
    code = getattr(inner, "__code__", None) or getattr(inner.__call__, "__code__", None)
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
