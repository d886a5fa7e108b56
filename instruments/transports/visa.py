"""Any VISA resource, through pyvisa."""

import threading
import warnings
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from instruments.transports.base import MAX_REPLY_BYTES, Transport
from instruments.transports.worker import Worker
from instruments.wire import Wire

_manager_lock = threading.Lock()


class VisaTransport(Transport):
    def __init__(self, resource_name: str, library: str, wire: Wire) -> None:
        self._resource_name = resource_name
        self._library = library
        self._wire = wire

    async def open(self) -> None:
        session = self._session = _Session(self._wire)
        # Loading a VISA library takes seconds on some systems.
        self._worker = Worker(2 * self._wire.timeout_s + 5)
        try:
            await self._worker.call(lambda: session.open(self._resource_name, self._library))
        except BaseException:
            await self._worker.finish(session.close)
            raise
        self.is_open = True

    async def write(self, data: bytes) -> None:
        session = self._session
        await self._worker.call(lambda: session.write(data))

    async def read(self, timeout_s: float) -> bytes:
        session = self._session
        return await self._worker.call(lambda: session.read(timeout_s))

    def take_unread(self) -> bytes:
        return b""  # VISA cannot tell without asking the instrument to talk.

    async def close(self) -> None:
        if self.is_open:
            self.is_open = False
            await self._worker.finish(self._session.close)


class _Session:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._resource: Any = None

    def open(self, name: str, library: str) -> None:
        # The manager is shared by the whole process, so it is never closed here.
        with _manager_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pyvisa-py warns about each optional bus that it lacks.
            manager = pyvisa.ResourceManager(library)
        self._resource = manager.open_resource(name, open_timeout=round(1000 * self._wire.timeout_s))
        self._resource.read_termination = self._wire.read_terminator[-1:] or None
        if name.upper().startswith("ASRL"):
            self._resource.baud_rate = self._wire.baud

    def write(self, data: bytes) -> None:
        self._resource.timeout = 1000 * self._wire.timeout_s
        self._resource.write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        self._resource.timeout = max(1.0, 1000 * timeout_s)
        size = MAX_REPLY_BYTES + 1 if self._wire.read_terminator else 1
        try:
            return bytes(self._resource.read_bytes(size, break_on_termchar=True))
        except pyvisa.VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                return b""
            raise

    def close(self) -> None:
        if self._resource is not None:
            self._resource.close()
