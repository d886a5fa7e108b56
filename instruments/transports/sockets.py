"""Raw TCP and UDP, on the event loop."""

import asyncio
import socket
from typing import Any

from instruments.addresses import Address
from instruments.transports.base import Inbox, InboxTransport


class _Receiver(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox

    def data_received(self, data: bytes) -> None:
        self._inbox.put(data)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._inbox.put(data)

    def error_received(self, exc: Exception) -> None:
        self._inbox.fail(exc)

    def connection_lost(self, exc: Exception | None) -> None:
        self._inbox.fail(exc)


class _SocketTransport(InboxTransport):
    _socket: asyncio.Transport | asyncio.DatagramTransport

    def __init__(self, address: Address, timeout_s: float) -> None:
        self._address = address
        self._timeout_s = timeout_s

    async def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._socket.abort()
            await asyncio.sleep(0)  # The socket closes on the loop's next turn.


class TcpTransport(_SocketTransport):
    """asyncio sets TCP_NODELAY, so a command is never held back for the one before it."""

    _socket: asyncio.Transport

    async def write(self, data: bytes) -> None:
        self._inbox.raise_if_failed()
        self._socket.write(data)

    async def open(self) -> None:
        inbox = self._inbox = Inbox()
        async with asyncio.timeout(self._timeout_s):
            self._socket, _ = await asyncio.get_running_loop().create_connection(
                lambda: _Receiver(inbox), self._address.target, self._address.port
            )
        self.is_open = True


class UdpTransport(_SocketTransport):
    """Listens on the instrument's own port number, where a KEL103 sends its replies."""

    _socket: asyncio.DatagramTransport

    async def write(self, data: bytes) -> None:
        self._inbox.raise_if_failed()
        self._socket.sendto(data)

    async def open(self) -> None:
        inbox = self._inbox = Inbox()
        loop = asyncio.get_running_loop()
        endpoint = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            endpoint.setblocking(False)
            if not self._address.is_loopback:  # There the instrument itself has that port.
                endpoint.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                endpoint.bind(("", self._address.port))
            async with asyncio.timeout(self._timeout_s):
                await loop.sock_connect(endpoint, (self._address.target, self._address.port))
            self._socket, _ = await loop.create_datagram_endpoint(lambda: _Receiver(inbox), sock=endpoint)
        except BaseException:
            endpoint.close()
            raise
        self.is_open = True
