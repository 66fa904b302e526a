"""Settings of the interpreter and the allocator that suit a worker. Only the service sets them."""

import ctypes
import gc
import platform
import sys

# While a thread reads events, the event loop waits this many seconds for the GIL after each system
# call. Python's default of 5 ms would be most of a small request's time.
_SWITCH_SECONDS = 0.0002
# Requests make many short-lived objects and few cycles, so the garbage collector can run seldom.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 10_000
# The numbers of two of mallopt's parameters. By default glibc returns each batch's buffers to the
# system, and then pays page faults to get them back for the next batch.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Buffers up to this many bytes come from the heap, and are kept for reuse.
_KEPT_BYTES = 2**24


def tune_process() -> None:
    """Apply the settings to this process. Call it once the kernels are compiled."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    # numba leaves a large heap, which every full collection would otherwise walk.
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)
