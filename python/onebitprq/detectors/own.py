"""A user's function as a detector: its name, how it is called, and how its faults are told."""

import copy
import functools
import inspect
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..formats.waveform import Waveform
from ..link.state import LinkState
from ..support import checks
from ..support.checks import InputError
from ..support.user_code import FileFunction, UsersImports, is_users_file
from .steps.soft import MAX_LLR

DetectorFunction = Callable[[np.ndarray, LinkState, int], ArrayLike]

_PACKAGE = Path(__file__).parents[1]


class OwnDetector(str):
    """A detector's name that carries its function, and so goes wherever names go."""

    function: DetectorFunction
    digest: str | None = None  # of its code, where counts are stored

    @classmethod
    def of(cls, name: str, function: DetectorFunction, digest: str | None = None) -> "OwnDetector":
        own = cls(name)
        own.function, own.digest = function, digest
        return own

    def estimates(
        self, r: np.ndarray, link: LinkState, order: int, waveform: Waveform
    ) -> np.ndarray:
        """(B, N) samples to (B, K). The function gets copies, which it may change or keep.

        In OFDM it gives (S, U, K), and is told the grid if it has an argument `ofdm`.
        """
        wanted = (*waveform.symbol_shape(len(r), "r"), link.num_users)
        returned = self._called(r, link, order, ofdm=waveform.grid)
        what = "complex symbols or estimates of shape ({}, users)"
        self._check(returned, wanted, "fc", what, waveform)
        return np.asarray(returned, np.complex128).reshape(-1, link.num_users)

    def llrs(
        self,
        r: np.ndarray,
        link: LinkState,
        order: int,
        waveform: Waveform,
        prior: np.ndarray | None,
    ) -> np.ndarray:
        """(B, K·log2 M), as the `prior` is."""
        wanted = (*waveform.symbol_shape(len(r), "r"), link.num_users * (order.bit_length() - 1))
        prior = None if prior is None else prior.reshape(wanted).copy()
        returned = self._called(r, link, order, ofdm=waveform.grid, soft=True, prior=prior)
        self._check(returned, wanted, "f", "real LLRs of shape ({}, users × bits)", waveform)
        return np.clip(np.asarray(returned, float), -MAX_LLR, MAX_LLR).reshape(-1, wanted[-1])

    def takes(self, argument: str) -> bool:
        return _takes(self.function, argument)

    def _called(self, r: np.ndarray, link: LinkState, order: int, **optional: Any) -> Any:
        try:
            return call(self.function, r.copy(), copy.deepcopy(link), order, **optional)
        except (Exception, SystemExit) as error:
            raise InputError(f"your detector {self} raised {described(error)}") from error

    def _check(
        self, returned: Any, wanted: tuple[int, ...], kinds: str, what: str, waveform: Waveform
    ) -> None:
        if fault := _fault_in(returned, wanted, kinds):
            axes = "OFDM symbols, carriers" if waveform.grid else "vectors"
            raise InputError(
                f"your detector {self}{_definition(self.function)} returned {fault}; it must give "
                f"finite {what.format(axes)}, here {wanted}"
            )


def call(function: Callable[..., Any], *arguments: Any, **optional: Any) -> Any:
    """Passes on those `optional` arguments that are not None, and that the function names."""
    told = {k: v for k, v in optional.items() if v is not None and _takes(function, k)}
    return function(*arguments, **told)


def _takes(function: Callable[..., Any], argument: str) -> bool:
    try:
        return argument in inspect.signature(function).parameters
    except ValueError:
        return False  # compiled functions may not tell


def _fault_in(returned: Any, wanted: tuple[int, ...], kinds: str) -> str | None:
    try:
        values = np.asarray(returned)
    except Exception:
        values = np.asarray(None)
    if values.dtype == object:
        return "None" if returned is None else f"a {type(returned).__name__} that is no array"
    if values.shape != wanted:
        return f"shape {values.shape}"
    if values.dtype.kind not in kinds:  # labels or bits, which slicing would take for symbols
        return f"values of type {values.dtype}"
    return None if np.isfinite(values).all() else "NaN or infinity"


def function_in(path: Path, name: str) -> DetectorFunction:
    if not path.is_file():
        raise InputError(f"your detector's file {path} is not found from {Path.cwd()}")
    imports = UsersImports([str(path.resolve().parent)])
    try:
        module = imports.run(path.resolve())
    except (Exception, SystemExit) as error:
        raise InputError(f"your detector's file {path} raised {described(error)}") from error
    function: Any = module
    for part in name.split("."):
        function = getattr(function, part, None)
    if not callable(function):
        names = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(
            f"{path} has no function {name!r}{checks.suggestion(name, names)}; "
            f"it has {', '.join(names) or 'none'}"
        )
    return FileFunction(function, imports)


def check_signature(name: str, function: Callable[..., Any]) -> None:
    if isinstance(function, FileFunction):
        function = function.__wrapped__
    if isinstance(function, type):
        raise InputError(f"your detector {name} is a class; give an object of it, or a function")
    try:
        told = {"ofdm": None} if _takes(function, "ofdm") else {}
        inspect.signature(function, follow_wrapped=False).bind("r", "link", "order", **told)
    except ValueError:
        pass  # compiled functions may not tell
    except TypeError as error:
        raise InputError(
            f"your detector {name}{_definition(function)} must take (r, link, order), but: "
            f"{error}; give any further arguments defaults, or use functools.partial"
        ) from None


def name_of(function: Callable[..., Any]) -> str:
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
        return _definition(inner.func)
    code = getattr(inner, "__code__", None) or getattr(inner.__call__, "__code__", None)
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
