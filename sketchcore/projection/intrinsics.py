"""LLVM operations that numba does not expose.

numba's cache does not see this file: after a change here, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_I32, _I64, _I128 = ir.IntType(32), ir.IntType(64), ir.IntType(128)


def _fold_multiply(_context: Any, a: Any, b: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        # Empty assembly keeps the loop scalar: no vector unit has this multiply, and LLVM's
        # emulation is slower.
        first = builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", [args[0]], False)
        product = builder.mul(builder.zext(first, _I128), builder.zext(args[1], _I128))
        high = builder.trunc(builder.lshr(product, _I128(64)), _I64)
        return builder.xor(high, builder.trunc(product, _I64))

    return types.uint64(types.uint64, types.uint64), build


def _leading_bits(_context: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        # Clearing the 25th significant bit makes the conversion truncate instead of round.
        kept = builder.and_(args[0], builder.not_(builder.lshr(args[0], args[0].type(24))))
        return builder.bitcast(builder.sitofp(kept, ir.FloatType()), _I32)

    return types.int32(value), build


def _interpolate(_context: Any, base: Any, slope: Any, fraction: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        base, slope, fraction = args
        high = builder.mul(builder.ashr(slope, _I32(16)), fraction)
        low = builder.lshr(builder.mul(builder.and_(slope, _I32(0xFFFF)), fraction), _I32(16))
        return builder.add(base, builder.add(high, low))

    return types.int32(types.int32, types.int32, types.int32), build


# The high half of a 128-bit product, XOR its low half.
fold_multiply = cast(Callable[[Any, Any], Any], intrinsic(_fold_multiply))
# A positive integer truncated to float32, as bits: its octave and leading digits in one step.
leading_bits = cast(Callable[[Any], Any], intrinsic(_leading_bits))
# base + (slope * fraction >> 16) in 32-bit lanes, where numba would widen everything to 64.
interpolate = cast(Callable[[Any, Any, Any], Any], intrinsic(_interpolate))
