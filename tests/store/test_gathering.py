import asyncio

import pytest

from sketchcore.errors import CorruptDataError
from sketchcore.projection import wide
from sketchcore.store.gathering import Gatherer
from tests.store.using import create, write

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("mishap", [None, "cancelled", "corrupt"])
async def test_cells_that_are_decoded_together_each_get_their_own_state(store, name, mishap):
    collection, gatherer = await create(store, name), Gatherer()
    await write(store, name, [{"stream": n, "key": "x", "delta": n} for n in range(150)])
    cells = [b"%d" % n for n in range(150)]
    stored = [await store.reader.fetch(collection, [cell]) for cell in cells]
    expected = [n * 10**6 for n in range(150)]
    if mishap == "corrupt":
        stored[7][1], expected[7] = stored[7][1][:-1], CorruptDataError
    tasks = [
        asyncio.create_task(gatherer.states(collection, [cell], own))
        for cell, own in zip(cells, stored, strict=True)
    ]
    await asyncio.sleep(0)
    if mishap == "cancelled":
        # The first leads those that follow it, and they must outlive it.
        tasks[0].cancel()
        expected[0] = asyncio.CancelledError
    found = await asyncio.gather(*tasks, return_exceptions=True)
    totals = [type(f) if isinstance(f, BaseException) else wide.to_ints(f[0])[-1] for f in found]
    assert totals == expected
