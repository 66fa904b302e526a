import pytest

from sketchcore.store.core import Store


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def open_store():
    """Each store that this opens stands for one worker."""
    opened = []

    def worker(url, *options, **more):
        opened.append(Store(url, *options, **more))
        return opened[-1]

    yield worker
    for store in opened:
        await store.close()


@pytest.fixture
async def store(open_store, backend):
    return open_store(backend.url)
