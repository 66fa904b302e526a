"""Bounds on the work that one request can cause, and where that work runs."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from typing import ParamSpec, TypeVar

from sketchcore.errors import LimitError
from sketchcore.spec import SketchSpec

# Events times k: a few seconds of one core.
MAX_ENTRIES = 2**30
# Streams, or stream buckets, that one request may read or write.
MAX_CELLS = 250_000
# Their sketches may pass through, a part at a time...
MAX_TOUCHED_BYTES = 2**30
# ...and this much may be held at once.
MAX_HELD_BYTES = 2**27

# A part is what one command fetches. These keep it from holding Redis for over a few milliseconds.
_PART_BYTES = 2**22
_PART_CELLS = 1000
# About half a millisecond of work; below it, the trip to a thread costs more than it frees.
_INLINE_BYTES = 2**18

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")


def most_cells(spec: SketchSpec, budget: int = MAX_TOUCHED_BYTES) -> int:
    """How many sketches of this spec fit a budget of bytes."""
    return min(MAX_CELLS, budget // spec.sketch_bytes)


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    """Raise LimitError above the limit. `what` is a plural noun, and `remedy` says what to do."""
    if count > limit:
        raise LimitError(f"one request may cover {limit:,} {what} of this collection; {remedy}")


def part_size(spec: SketchSpec, extra_bytes: int = 0) -> int:
    """How many sketches to handle at a time, if each brings `extra_bytes` with it."""
    return max(1, min(_PART_CELLS, _PART_BYTES // (spec.sketch_bytes + extra_bytes)))


def parts(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    """Consecutive slices of `size` items, of which the last may be shorter."""
    return (items[at : at + size] for at in range(0, len(items), size))


async def compute(
    cost: int,
    function: Callable[Arguments, Item],
    *args: Arguments.args,
    **kwargs: Arguments.kwargs,
) -> Item:
    """Run work that touches about `cost` bytes, off the event loop unless it is small."""
    if cost < _INLINE_BYTES:
        return function(*args, **kwargs)
    return await asyncio.to_thread(function, *args, **kwargs)


async def together(calls: Iterable[Awaitable[Item]]) -> list[Item]:
    """Await all at once. If any fails, the first failure is raised once all have ended."""
    waiting = list(calls)
    if len(waiting) == 1:
        return [await waiting[0]]
    results: list[Item] = []
    for result in await asyncio.gather(*waiting, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results
