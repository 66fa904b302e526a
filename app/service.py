"""One worker's state, and its life from warm-up to shutdown."""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import signal
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor

from app.access import Access
from app.admission import Admission
from app.metrics import Metrics
from app.settings import Settings
from app.tuning import tune_process
from app.warm import warm_up
from sketchcore.clock import parse_duration
from sketchcore.errors import InvalidInputError, UnavailableError
from sketchcore.store.core import Store
from sketchcore.store.inspection import risks
from sketchcore.store.node import LinkOptions

log = logging.getLogger(__name__)

# Threads beyond those that large requests can occupy.
_SPARE_THREADS = 4
_RETRY_SECONDS = 1


class Service:
    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise InvalidInputError(
                "no store is configured; set SKETCHCORE_REDIS_URL, or run `sketchcore serve`, "
                "which starts one"
            )
        self.settings = settings
        self.access, self.admission, self.metrics = Access(settings), Admission(settings), Metrics()
        self.store = Store(
            settings.redis_url.get_secret_value(),
            LinkOptions(
                timeout=settings.store_timeout,
                replicas=settings.wait_replicas,
                fsync=settings.wait_fsync,
            ),
            idempotency_ms=parse_duration(settings.idempotency_period, "idempotency period"),
            index_bytes=int(settings.index_mb * 2**20),
        )
        self.compiled = asyncio.Event()
        self.risks: list[str] | None = None

    @contextlib.asynccontextmanager
    async def running(self, _app: object = None) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        threads = self.settings.max_large_requests + _SPARE_THREADS
        loop.set_default_executor(ThreadPoolExecutor(threads, "kernel"))
        if parent := multiprocessing.parent_process():
            loop.add_reader(parent.sentinel, _follow_parent, loop, parent.sentinel)
        tasks = [loop.create_task(self._compile()), loop.create_task(self._keep_house())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self.store.close()

    async def _compile(self) -> None:
        try:
            await asyncio.to_thread(warm_up)
        except Exception:
            log.exception("the kernels did not compile")
            os.kill(os.getpid(), signal.SIGTERM)
        else:
            tune_process()
            self.compiled.set()

    async def inspect(self) -> list[str]:
        """How the store could lose data. Logged the first time that it is reachable."""
        if self.risks is None:
            found = await risks(self.store.link)
            for risk in found if self.risks is None else ():
                log.error("DATA AT RISK: %s", risk)
            self.risks = found
        return self.risks

    async def _keep_house(self) -> None:
        while True:
            pause = self.settings.housekeeping_seconds
            try:
                await self.inspect()
                await self.store.keep_house()
            except UnavailableError:
                pause = _RETRY_SECONDS
            except Exception:
                log.exception("housekeeping failed")
            await asyncio.sleep(pause)


def _follow_parent(loop: asyncio.AbstractEventLoop, sentinel: int) -> None:
    """A worker that outlived a killed supervisor would keep the port from the next service."""
    loop.remove_reader(sentinel)
    os.kill(os.getpid(), signal.SIGTERM)
