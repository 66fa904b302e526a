"""How the service ends: with status 0 when it was asked to stop, and never after a failure."""

import contextlib
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from types import FrameType

from uvicorn.supervisors import multiprocess

from sketchcore.errors import SketchcoreError

# The exit status by which a worker tells uvicorn's supervisor that a replacement would fail too.
_CANNOT_START = 3
_failed = threading.Event()


def give_up() -> None:
    """Stop the service, because this worker can never become ready. Log the cause first."""
    if multiprocessing.parent_process():
        os._exit(_CANNOT_START)
    _failed.set()
    os.kill(os.getpid(), signal.SIGTERM)


def handle_signals() -> None:
    """Make SIGTERM and a hang-up unwind the stack, so that the embedded store is stopped too."""
    # uvicorn takes SIGTERM while it serves, and raises it again for this handler once it is done.
    signal.signal(signal.SIGTERM, _exit)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        # This is nohup. Workers inherit the ignoring, unless uvicorn's supervisor takes the signal.
        multiprocess.SIGNALS.pop(signal.SIGHUP, None)
    else:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


@contextlib.contextmanager
def supervising() -> Iterator[None]:
    """Wraps uvicorn's supervisor, and raises if it returns although nobody asked it to stop.

    The supervisor returns in the same way after a signal and after a worker's failure. It also
    replaces the signal handlers, so signals are noted through Python's wake-up socket instead.
    """
    reader, writer = socket.socketpair()
    with reader, writer:
        writer.setblocking(False)
        previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
        writer.close()
        with reader.makefile("rb") as noted:
            if not {signal.SIGTERM, signal.SIGINT} & set(noted.read()):
                raise _failure()


def _exit(_number: int, _frame: FrameType | None) -> None:
    if _failed.is_set():
        raise _failure()
    sys.exit(0)


def _failure() -> SketchcoreError:
    return SketchcoreError("the service stopped because a worker failed; its log has the cause")
