"""An LLVM operation that numba does not expose.

numba's cache does not see this file: after a change here, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I32, _POINTER = ir.IntType(32), ir.IntType(8).as_pointer()


def _prefetch(_context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_POINTER, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into every level of the data cache.
        builder.call(function, [builder.inttoptr(args[0], _POINTER), _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(types.intp), build


# Start loading the cache line at an address. It is only a hint, and never faults.
prefetch = cast(Callable[[Any], None], intrinsic(_prefetch))
