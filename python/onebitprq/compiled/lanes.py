"""A Numba type for WIDTH float32 values that move through the CPU's vector units together.

Numba's own vectoriser gives up on loops like ours and keeps no sums in registers. With this type
a kernel reads like scalar code, and LLVM maps it to AVX2, AVX-512 or NEON. Nothing here checks
bounds or wraps negative indices.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
# Only speed depends on this.
FITS_ONE_REGISTER = "+avx512f" in codegen.get_host_cpu_features()

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_BYTES = ir.VectorType(ir.IntType(8), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * WIDTH)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Lanes as they are; a scalar copied into every lane."""
    if kind == _LANES:
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float32))


def _repeated(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, _index(0)), empty, _ints(0))


def _index(value: int) -> Any:
    return ir.Constant(ir.IntType(32), value)


def _lanewise(emit: Callable[..., Any], *kinds: Any, result: Any = _LANES) -> Any:
    """An intrinsic's signature and code, for `emit(builder, *operands)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return result(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(operands))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, operands)

    return emit


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of array[row, column], the first three arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    indices = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    return cgutils.get_item_pointer(context, builder, kind, array, indices)


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + WIDTH], of a C-contiguous float32 matrix."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return _LANES(array, row, column), generate


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        lanes = _spread(context, builder, values[3], signature.args[3])
        builder.store(lanes, builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return types.void(array, row, column, value), generate


def _row_address(
    context: Any, builder: Any, signature: Any, values: Any, kind: Any = _FLOATS
) -> Any:
    """Of tile[row], the first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [row], inbounds=True)


@intrinsic
def get(_: Any, tile: Any, row: Any) -> Any:
    """tile[row], of a matrix that is WIDTH wide. Unlike `load`, it needs no stride."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, values), align=4)

    return _LANES(tile, row), generate


@intrinsic
def get_bytes(_: Any, tile: Any, row: Any) -> Any:
    """`get`, for a tile of int8."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _row_address(context, builder, signature, values, _BYTES)
        return builder.sitofp(builder.load(address, align=1), _FLOATS)

    return _LANES(tile, row), generate


@intrinsic
def put(_: Any, tile: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _spread(context, builder, values[2], signature.args[2])
        builder.store(lanes, _row_address(context, builder, signature, values), align=4)

    return types.void(tile, row, value), generate


@intrinsic
def broadcast(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column] in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalar = builder.load(_address(context, builder, signature, values))
        return _spread(context, builder, scalar, array.dtype)

    return _LANES(array, row, column), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, lanes: lanes, value)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return _lanewise(_llvm("fmuladd"), a, b, c)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return _lanewise(_llvm("fabs"), a)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanewise(_llvm("sqrt"), a)


@intrinsic
def rint(_: Any, a: Any) -> Any:
    return _lanewise(_llvm("rint"), a)


def _select_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return _lanewise(_select_less, a, b, then, otherwise)


@intrinsic
def at_most(_: Any, a: Any, bound: Any) -> Any:
    return _lanewise(lambda builder, a, b: _select_less(builder, b, a, b, a), a, bound)


@intrinsic
def at_least(_: Any, a: Any, bound: Any) -> Any:
    return _lanewise(lambda builder, a, b: _select_less(builder, a, b, b, a), a, bound)


@intrinsic
def ldexp(_: Any, a: Any, power: Any) -> Any:
    """a·2^power, for a whole `power` that keeps the result a normal number."""

    def emit(builder: Any, a: Any, power: Any) -> Any:
        shift = builder.shl(builder.fptosi(power, _INTS), _ints(23))
        return builder.bitcast(builder.add(builder.bitcast(a, _INTS), shift), _FLOATS)

    return _lanewise(emit, a, power)


@intrinsic
def exponent(_: Any, a: Any) -> Any:
    """floor(log2 a), for a normal positive a."""

    def emit(builder: Any, a: Any) -> Any:
        biased = builder.lshr(builder.bitcast(a, _INTS), _ints(23))
        return builder.sitofp(builder.sub(biased, _ints(127)), _FLOATS)

    return _lanewise(emit, a)


@intrinsic
def unsigned(_: Any, words: Any) -> Any:
    """The values of lanes that were loaded from a uint32 matrix."""
    return _lanewise(lambda builder, a: builder.uitofp(builder.bitcast(a, _INTS), _FLOATS), words)


@intrinsic
def sign_bits(_: Any, a: Any) -> Any:
    """An integer whose bit i is set where lane i is negative."""

    def emit(builder: Any, a: Any) -> Any:
        negative = builder.icmp_signed("<", builder.bitcast(a, _INTS), _ints(0))
        return builder.zext(builder.bitcast(negative, ir.IntType(WIDTH)), ir.IntType(32))

    return _lanewise(emit, a, result=types.uint32)


@intrinsic
def negated_where(_: Any, a: Any, words: Any, bit: Any) -> Any:
    """−a in the lanes whose word has this bit set. `words` are loaded from a uint32 matrix."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, words = (builder.bitcast(each, _INTS) for each in values[:2])
        bit = context.cast(builder, values[2], signature.args[2], types.uint32)
        raised = builder.shl(words, _repeated(builder, builder.sub(_index(31), bit)))
        sign = builder.and_(raised, _ints(-(2**31)))
        return builder.bitcast(builder.xor(a, sign), _FLOATS)

    return _LANES(_LANES, _LANES, bit), generate


def _fold(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    half = WIDTH // 2
    while half:
        swap = ir.Constant(_INTS, [lane ^ half for lane in range(WIDTH)])
        lanes = combine(lanes, builder.shuffle_vector(lanes, lanes, swap))
        half //= 2
    return builder.extract_element(lanes, _index(0))


@intrinsic
def total(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, a: _fold(builder, a, builder.fadd), a, result=types.float32)


@intrinsic
def lowest(_: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        return _fold(builder, a, lambda x, y: _select_less(builder, x, y, x, y))

    return _lanewise(emit, a, result=types.float32)


def _define(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        # "contract" lets a product and a sum fuse.
        return _lanewise(lambda ir, a, b: getattr(ir, instruction)(a, b, flags=["contract"]), a, b)

    def resolve(a, b):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    for each in operators:
        overload(each)(resolve)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
