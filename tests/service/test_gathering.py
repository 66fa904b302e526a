import asyncio

from sketchcore.errors import StreamNotFoundError
from sketchcore.queries.norm import NormQuery, norm
from sketchcore.queries.source import Backend
from sketchcore.store.core import Store


def test_reads_that_arrive_together_each_get_their_own_answer(connect, service_url, valkey):
    remote = connect(service_url).create()
    remote.send([{"stream": n, "key": "x", "delta": n} for n in range(40)])

    async def ask_together():
        backend = Backend(Store(valkey.url))
        await norm(backend, remote.name, NormQuery(stream="0"))
        names = [*range(40), 7, "nobody", 8]
        tasks = [
            asyncio.create_task(norm(backend, remote.name, NormQuery(stream=str(name))))
            for name in names
        ]
        await asyncio.sleep(0)
        # The first read leads those that follow it, and they must outlive it.
        tasks[0].cancel()
        found = await asyncio.gather(*tasks, return_exceptions=True)
        await backend.store.close()
        return [getattr(each, "total", type(each)) for each in found]

    expected = [asyncio.CancelledError, *range(1, 40), 7, StreamNotFoundError, 8]
    assert asyncio.run(ask_together()) == expected
