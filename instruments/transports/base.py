"""What a link needs from a transport. Transports fail with `OSError`, and know nothing of commands."""

import asyncio
from abc import ABC, abstractmethod

MAX_REPLY_BYTES = 4096


class Transport(ABC):
    is_open = False

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    async def write(self, data: bytes) -> None: ...

    @abstractmethod
    async def read(self, timeout_s: float) -> bytes:
        """The next bytes to arrive, or none after the time-out."""

    @abstractmethod
    def take_unread(self) -> bytes:
        """What has already arrived."""

    @abstractmethod
    async def close(self) -> None:
        """Never fails, and may be repeated."""


class Inbox:
    """The bytes that one connection has received."""

    def __init__(self) -> None:
        self._error: OSError | None = None
        self._data = b""
        self._waiter: asyncio.Future[None] | None = None

    def put(self, data: bytes) -> None:
        self._data = (self._data + data)[: 2 * MAX_REPLY_BYTES]
        self._wake()

    def fail(self, error: BaseException | None) -> None:
        self._error = (
            error if isinstance(error, OSError) else ConnectionResetError("the connection was closed")
        )
        self._wake()

    def raise_if_failed(self) -> None:
        if self._error:
            raise self._error

    def take(self) -> bytes:
        data, self._data = self._data, b""
        return data

    async def get(self, timeout_s: float) -> bytes:
        if not self._data and not self._error:
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_later(timeout_s, self._wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        if not self._data:
            self.raise_if_failed()
        return self.take()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


class InboxTransport(Transport):
    """A transport whose bytes arrive unasked. Each connection has a new inbox."""

    _inbox: Inbox

    async def read(self, timeout_s: float) -> bytes:
        return await self._inbox.get(timeout_s)

    def take_unread(self) -> bytes:
        self._inbox.raise_if_failed()
        return self._inbox.take()
