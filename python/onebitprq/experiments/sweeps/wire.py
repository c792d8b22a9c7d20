"""Tasks and results as bytes that a machine with another NumPy can read.

All that goes to a cluster, or comes back, passes through here. Dask sees only bytes, since it
waits for ever for a result that it cannot unpickle, and NumPy 1 cannot unpickle NumPy 2's arrays.
"""

import functools
import io
import marshal
import pickle
import sys
import traceback
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from ...support.checks import InputError
from ...support.user_code import is_users_module

_CACHED: Any = type(functools.cache(len))


def packed(value: Any) -> bytes:
    """A function that a worker could not import, such as one from a notebook, travels whole."""
    file = io.BytesIO()
    _Pickler(file, protocol=4).dump(value)  # under 5, NumPy's own forms differ between versions
    return file.getvalue()


def packed_with_users_modules(value: Any) -> bytes:
    """The user's modules travel whole too: a worker may lack their files, or find newer ones."""
    whole = cloudpickle.list_registry_pickle_by_value()
    modules = {
        module
        for name, module in list(sys.modules.items())
        if is_users_module(module) and module.__name__ == name and name not in whole
    }
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return packed(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unpacked(data: bytes) -> Any:
    return _Unpickler(io.BytesIO(data)).load()


def serve(task: bytes) -> bytes:
    """On a worker: calls a packed (function, arguments), and packs the reply for `result_of`."""
    try:
        function, arguments = unpacked(task)
        return packed((function(*arguments), None, None))
    except Exception as error:  # as text, since its class may exist on this machine alone
        problem = str(error)
        if not isinstance(error, InputError):
            problem = f"a worker failed with {type(error).__name__}: {error}"
        if isinstance(error, ImportError):
            problem += "; install that on every worker"
        return packed((None, problem, traceback.format_exc()))


def result_of(reply: bytes) -> Any:
    result, problem, trace = unpacked(reply)
    if problem is not None:
        raise InputError(problem) from RuntimeError(f"on the worker:\n{trace}")
    return result


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return _code, (_python(), marshal.dumps(value))
        if isinstance(value, _CACHED) and _is_users(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())  # else it goes by name
        is_scalar = isinstance(value, np.generic)
        if (is_scalar or type(value) is np.ndarray) and not value.dtype.hasobject:
            file = io.BytesIO()
            np.save(file, value)
            return _array, (file.getvalue(), is_scalar)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """NumPy 2 knows the old name of its core, but NumPy 1 does not know the new one."""
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def _is_users(module: str) -> bool:
    """The modules of a FILE.py:NAME are not in `sys.modules`."""
    return module not in sys.modules or is_users_module(sys.modules[module])


def _array(npy: bytes, is_scalar: bool) -> Any:
    array = np.load(io.BytesIO(npy))
    return array[()] if is_scalar else array


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _python() -> str:
    return "{}.{}".format(*sys.version_info)


def _code(python: str, marshalled: bytes) -> CodeType:
    if python != _python():  # its bytecode would crash the worker
        raise InputError(
            f"a function from Python {python} cannot run on a worker with Python {_python()}; "
            "use the same Python, or put the function in a module that every worker has"
        )
    return marshal.loads(marshalled)
