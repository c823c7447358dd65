"""SIMD vectors for Numba: `LANES` complex numbers, or `REAL_LANES` real ones.

All frequencies share one stencil, so a recurrence that is sequential in space still runs on
vectors with a frequency to each lane. Those loops are too short for the compiler to vectorise;
this type does it explicitly, and LLVM maps it to whatever registers the processor has.

`load` and `store` move consecutive entries of a C-contiguous array. Vectors add, subtract and
multiply with each other, and a real number multiplies a vector from the left.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
REAL_LANES = 2 * LANES
_FUSE = ("contract",)


class Lanes(types.Type):
    def __init__(self, dtype: Any, floats: int = REAL_LANES) -> None:
        self.real = getattr(dtype, "underlying_float", dtype)
        self.floats = floats
        self.is_complex = self.real != dtype
        super().__init__(name=f"Lanes({dtype}, {floats})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        real = manager.lookup(lanes.real).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(real, lanes.floats))


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Any) -> Any:
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, args[0])
    given = zip(cgutils.unpack_tuple(builder, args[1]), signature.args[1], strict=True)
    index = [context.cast(builder, value, its_type, types.intp) for value, its_type in given]
    item = cgutils.get_item_pointer(context, builder, kind, data, index)
    return builder.bitcast(item, vector.as_pointer())


def _shuffle(builder: Any, vector: Any, source: Callable[[int], int]) -> Any:
    count = vector.type.count
    order = ir.Constant(ir.VectorType(ir.IntType(32), count), list(map(source, range(count))))
    return builder.shuffle_vector(vector, vector, order)


def _alternate(builder: Any, vector: Any, real: float, imaginary: float) -> Any:
    pairs = vector.type.count // 2
    return builder.fmul(vector, ir.Constant(vector.type, [real, imaginary] * pairs))


def _emit_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    return builder.load(_address(context, builder, signature, args, vector), align=4)


@intrinsic
def load(_: Any, data: Any, index: Any) -> Any:
    return Lanes(data.dtype)(data, index), _emit_load


@intrinsic
def load_wide(_: Any, data: Any, index: Any) -> Any:
    """A vector of twice the usual length."""
    return Lanes(data.dtype, 2 * REAL_LANES)(data, index), _emit_load


@intrinsic
def load_like(_: Any, data: Any, index: Any, model: Any) -> Any:
    """A vector as long as `model`, so that one helper serves both lengths."""
    return Lanes(data.dtype, model.floats)(data, index, model), _emit_load


@intrinsic
def length(_: Any, vector: Any) -> Any:
    count = vector.floats // 2 if vector.is_complex else vector.floats
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def any_true(_: Any, mask: Any, index: Any) -> Any:
    """Whether any of `REAL_LANES` consecutive booleans is true."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(8 * REAL_LANES)
        flags = builder.load(_address(context, builder, signature, args, word), align=1)
        return builder.icmp_unsigned("!=", flags, word(0))

    return types.boolean(mask, index), emit


@intrinsic
def prefetch(_: Any, data: Any, index: Any) -> Any:
    """Begin to bring an entry into the cache. It does no harm if that lies outside the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, ir.IntType(8))
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading = number(0)
        in_all_caches = number(3)
        of_data = number(1)
        builder.call(hint, [address, for_reading, in_all_caches, of_data])
        return context.get_dummy_value()

    return types.none(data, index), emit


@intrinsic
def store(_: Any, data: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, args[2].type)
        builder.store(args[2], address, align=4)
        return context.get_dummy_value()

    return types.none(data, index, value), emit


@intrinsic
def plus_real(_: Any, z: Any, x: Any) -> Any:
    """z + x for a real x."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = builder.insert_element(ir.Constant(args[0].type, None), args[1], ir.IntType(32)(0))
        spread = _shuffle(builder, pair, lambda i: i % 2 if z.is_complex else 0)
        return builder.fadd(args[0], spread)

    return z(z, z.real), emit


@intrinsic
def reciprocal(_: Any, z: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not z.is_complex:
            return builder.fdiv(ir.Constant(args[0].type, [1.0] * z.floats), args[0])
        squares = builder.fmul(args[0], args[0])
        modulus = builder.fadd(squares, _shuffle(builder, squares, lambda i: i ^ 1))
        return builder.fdiv(_alternate(builder, args[0], 1.0, -1.0), modulus)

    return z(z), emit


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of two real vectors, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return a(a, a), emit


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return a(a, a), emit


@intrinsic
def exceeds(_: Any, a: Any, b: Any) -> Any:
    """1 in the lanes where a > b, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ones, zeros = (ir.Constant(args[0].type, [x] * a.floats) for x in (1.0, 0.0))
        return builder.select(builder.fcmp_ordered(">", *args), ones, zeros)

    return a(a, a), emit


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = args[0].type, f"llvm.fabs.v{a.floats}f{a.real.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, args)

    return a(a), emit


@intrinsic
def single(_: Any, a: Any) -> Any:
    """A real vector of double precision, rounded to single."""
    kind = Lanes(types.float32, a.floats)
    return kind(a), lambda context, builder, _, args: builder.fptrunc(
        *args, context.get_value_type(kind)
    )


@intrinsic
def double(_: Any, a: Any) -> Any:
    kind = Lanes(types.float64, a.floats)
    return kind(a), lambda context, builder, _, args: builder.fpext(
        *args, context.get_value_type(kind)
    )


def _chooser(source: Callable[[int], int]) -> Any:
    """A function of two real vectors in a row. Lane i of its result is their lane source(i)."""

    @intrinsic
    def choose(_: Any, a: Any, b: Any) -> Any:
        order = ir.Constant(
            ir.VectorType(ir.IntType(32), a.floats), [*map(source, range(a.floats))]
        )
        return a(a, a), lambda context, builder, _, args: builder.shuffle_vector(*args, order)

    return choose


evens, odds = _chooser(lambda i: 2 * i), _chooser(lambda i: 2 * i + 1)
merged_low = _chooser(lambda i: i // 2 + i % 2 * REAL_LANES)
merged_high = _chooser(lambda i: LANES + i // 2 + i % 2 * REAL_LANES)
"""These two undo `evens` and `odds`."""


@intrinsic
def delayed(_: Any, a: Any) -> Any:
    """A real vector with each lane's value in the next lane, and 0 in the first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sources = [a.floats, *range(a.floats - 1)]
        order = ir.Constant(ir.VectorType(ir.IntType(32), a.floats), sources)
        return builder.shuffle_vector(args[0], ir.Constant(args[0].type, None), order)

    return a(a), emit


def _product(builder: Any, kind: Lanes, a: Any, b: Any) -> Any:
    if not isinstance(a.type, ir.VectorType):
        first = builder.insert_element(ir.Constant(b.type, None), a, ir.IntType(32)(0))
        return builder.fmul(_shuffle(builder, first, lambda i: 0), b, flags=_FUSE)
    if not kind.is_complex:
        return builder.fmul(a, b, flags=_FUSE)
    real = _shuffle(builder, a, lambda i: i & ~1)
    imaginary = _alternate(builder, _shuffle(builder, a, lambda i: i | 1), -1.0, 1.0)
    cross = builder.fmul(imaginary, _shuffle(builder, b, lambda i: i ^ 1), flags=_FUSE)
    return builder.fadd(builder.fmul(real, b, flags=_FUSE), cross, flags=_FUSE)


def _define(symbol: Any, instructions: Callable[[Any, Lanes, Any, Any], Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return instructions(builder, b, *args)

        return b(a if isinstance(a, Lanes) else b.real, b), emit

    @overload(symbol)
    def _(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's very signature
        return (lambda a, b: apply(a, b)) if isinstance(b, Lanes) else None


_define(operator.add, lambda builder, _, a, b: builder.fadd(a, b, flags=_FUSE))
_define(operator.sub, lambda builder, _, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.mul, _product)
