"""Numbers and operations in the form that LLVM needs to make fast and right loops of them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

unsigned = np.uint64
"""An index that Numba need not check for a minus sign."""
NO_OBSTACLE = -1e100
"""φ at a node that is never exercised. Finite, since the kernels assume that all numbers are."""
PINNING = -1e18
"""A source that keeps a node on its obstacle, whatever its neighbours are."""
ROUND_OFF = 32 * 2.0**-53
"""The part of its main term below which a residual means nothing."""
AGAINST_SUBNORMALS = 1e-20
"""Added to data in single precision, so that decaying tails never turn subnormal and slow."""


def _call(builder: Any, name: str, args: Any, flags: tuple[str, ...]) -> Any:
    kind = args[0].type
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = builder.module.declare_intrinsic(name, [kind], signature)
    return builder.call(function, args, fastmath=flags)


@intrinsic
def fused(_: Any, a: Any, x: Any, b: Any) -> Any:
    """a x + b as one instruction, which keeps a recurrence in x one operation long."""
    return x(x, x, x), lambda context, builder, _, args: _call(builder, "llvm.fmuladd", args, ())


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """max(a, b), as a reduction that vectorises."""
    return a(a, a), lambda context, builder, _, args: _call(builder, "llvm.maxnum", args, ("fast",))


@intrinsic
def is_finite(_: Any, x: Any) -> Any:
    """From the bits of a double, since the kernels' arithmetic assumes that all numbers are."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        exponent = ir.Constant(ir.IntType(64), 0x7FF << 52)
        bits = builder.and_(builder.bitcast(args[0], exponent.type), exponent)
        return builder.icmp_unsigned("!=", bits, exponent)

    return types.boolean(types.float64), emit
