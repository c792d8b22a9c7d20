"""Lets one kernel call another's machine code.

Numba itself would compile the callee afresh into every caller, at ten seconds for a large one.
"""

from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils, sigutils
from numba.extending import intrinsic


def publish(symbol: str, kernel: Any) -> None:
    """Must come before any caller is compiled, or loaded from the cache."""
    (compiled,) = kernel.overloads.values()
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(symbol, address)


def caller_of(symbol: str, signature: str) -> Any:
    """A function for kernels, which takes the published one's arguments as one tuple."""
    kinds, result = sigutils.normalize_signature(signature)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention, arguments = context.call_conv, cgutils.unpack_tuple(builder, values[0])
        kind = convention.get_function_type(result, kinds)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, value = convention.call_function(builder, function, result, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        return result(types.Tuple(kinds)), generate

    return call
