"""Requests take turns, in the order in which they came.

Python runs one thread at a time, and a thread gives way at every row that it fetches. With many at once, a request
that fetches many rows would fall far behind the others, and all of them would take longer.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from anyio.lowlevel import RunVar

AT_ONCE = 1
TURN_S = 0.5  # a longer request goes on beside the next, so that it holds nobody up
_QUEUE = RunVar[asyncio.Semaphore]("turns")


@asynccontextmanager
async def turn() -> AsyncIterator[None]:
    if (queue := _QUEUE.get(None)) is None:
        _QUEUE.set(queue := asyncio.Semaphore(AT_ONCE))
    await queue.acquire()
    loop = asyncio.get_running_loop()
    over: asyncio.Future[None] = loop.create_future()
    over.add_done_callback(lambda _: queue.release())
    timer = loop.call_later(TURN_S, over.cancel)
    try:
        yield
    finally:
        timer.cancel()
        over.cancel()
