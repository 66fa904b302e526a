"""Settings of the interpreter and the allocator that suit a worker. Only the service sets them."""

import ctypes
import gc
import platform
import sys

# The event loop waits this long for the GIL, after each system call, while a thread reads events.
_SWITCH_SECONDS = 0.0002
# Requests make many short-lived objects and few cycles.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 10_000
# mallopt's parameters. By default glibc hands each batch's buffers back, and faults them in again.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 2**24


def tune_process() -> None:
    """Call it once the kernels are compiled."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    # numba leaves a large heap, which every full collection would otherwise walk.
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)
