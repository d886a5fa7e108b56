"""Blocking calls, kept off the event loop."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """A thread that runs one connection's calls in order, so that a cancelled call cannot overlap the next.

    It is a daemon, unlike an executor's threads: a vendor library that hangs must not keep the process alive.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="instrument", daemon=True).start()

    async def call(self, function: Callable[[], T]) -> T:
        async with asyncio.timeout(self._patience_s):
            return await asyncio.wrap_future(self._submit(function))

    async def finish(self, clean_up: Callable[[], object]) -> None:
        """Run `clean_up` after all earlier calls, even if nobody is left waiting for it."""
        done = self._submit(clean_up)
        self._calls.put(None)
        with contextlib.suppress(OSError):
            async with asyncio.timeout(self._patience_s):
                await asyncio.shield(asyncio.wrap_future(done))

    def _submit(self, function: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._calls.put((function, future))
        return future

    def _work(self) -> None:
        while call := self._calls.get():
            function, future = call
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except Exception as error:  # VISA back ends and termios raise types of their own.
                    future.set_exception(error if isinstance(error, OSError) else OSError(str(error)))
