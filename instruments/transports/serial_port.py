"""Serial ports through pyserial. Threads do the waiting, because Windows cannot select on a port."""

import asyncio
import contextlib
import threading

import serial

from instruments.transports.base import Inbox, InboxTransport
from instruments.transports.worker import Worker


class SerialTransport(InboxTransport):
    def __init__(self, device: str, baud: int, timeout_s: float) -> None:
        self._device = device
        self._baud = baud
        self._timeout_s = timeout_s

    async def open(self) -> None:
        self._inbox = Inbox()
        self._port = _Port(self._inbox, baudrate=self._baud, write_timeout=self._timeout_s)
        self._worker = Worker(self._timeout_s + 1)
        try:
            await self._worker.call(lambda: self._port.open(self._device))
        except BaseException:
            await self._worker.finish(self._port.close)
            raise
        self.is_open = True

    async def write(self, data: bytes) -> None:
        port = self._port.serial
        await self._worker.call(lambda: port.write(data))

    async def close(self) -> None:
        if self.is_open:
            self.is_open = False
            await self._worker.finish(self._port.close)


class _Port:
    """An open port, and the thread that listens to it."""

    def __init__(self, inbox: Inbox, baudrate: int, write_timeout: float) -> None:
        self.serial = serial.Serial(baudrate=baudrate, timeout=0.2, write_timeout=write_timeout)
        self._inbox = inbox
        self._loop = asyncio.get_running_loop()
        self._closing = False
        self._listener = threading.Thread(target=self._listen, name="serial", daemon=True)

    def open(self, device: str) -> None:
        self.serial.port = device
        self.serial.open()
        self._listener.start()

    def close(self) -> None:
        self._closing = True
        if self._listener.is_alive():
            self.serial.cancel_read()
            self._listener.join()
        self.serial.close()

    def _listen(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has ended.
            try:
                while not self._closing:
                    if data := self.serial.read(self.serial.in_waiting or 1):
                        self._loop.call_soon_threadsafe(self._inbox.put, data)
            except OSError as error:
                self._loop.call_soon_threadsafe(self._inbox.fail, error)
