"""Steps of the column kernel that numba cannot express."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sketchcore.intrinsics import fold_multiply as fold_multiply

_I32 = ir.IntType(32)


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


# A positive integer truncated to float32, as bits: its octave and leading digits in one step.
leading_bits = cast(Callable[[Any], Any], intrinsic(_leading_bits))
# base + (slope * fraction >> 16) in 32-bit lanes, where numba would widen everything to 64.
interpolate = cast(Callable[[Any, Any, Any], Any], intrinsic(_interpolate))
