"""Serves a simulated bench in real time, on loopback ports or pseudo-terminals."""

import asyncio
import contextlib
import os
import sys
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from typing import Any, Literal, cast

from instruments.config import BenchConfig
from instruments.errors import BenchFileError
from instruments.sim.bench import SimulatedBench
from instruments.sim.instrument import Client, Reply, SimulatedInstrument

Over = Literal["tcp", "pty"]

_HOST = "127.0.0.1"


class _Outbox:
    """Sends replies in order, each when it is ready."""

    def __init__(self, instrument: SimulatedInstrument, send: Callable[[bytes], object]) -> None:
        self._clock = instrument.clock
        self._send = send
        self._replies: deque[Reply] = deque()
        self._timer: asyncio.TimerHandle | None = None

    def post(self, replies: list[Reply]) -> None:
        self._replies.extend(replies)
        self.stop()
        while self._replies and self._replies[0].ready_s <= self._clock.now():
            self._send(self._replies.popleft().data)
        if self._replies:
            wait_s = self._replies[0].ready_s - self._clock.now()
            self._timer = asyncio.get_running_loop().call_later(wait_s, self.post, [])

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()


class _Connection(asyncio.Protocol):
    def __init__(self, instrument: SimulatedInstrument) -> None:
        self._instrument = instrument

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        socket, loop = cast(asyncio.Transport, transport), asyncio.get_running_loop()
        self._outbox = _Outbox(self._instrument, socket.write)
        self._client = self._instrument.accept(lambda: loop.call_soon_threadsafe(socket.abort))
        if self._client is None:
            socket.close()

    def data_received(self, data: bytes) -> None:
        if self._client:
            self._outbox.post(self._client.send(data))

    def eof_received(self) -> None:
        self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._outbox.stop()
        if self._client:
            self._client.hang_up()


class _Line:
    """A link with no connections: the instrument hears whatever is sent while it can be reached."""

    def __init__(self, instrument: SimulatedInstrument, send: Callable[[bytes], object]) -> None:
        self.outbox = _Outbox(instrument, send)
        self._instrument = instrument
        self._client: Client | None = None

    def hear(self, data: bytes) -> None:
        if self._client:
            self._client.check_idle()
        if not (self._client and self._client.is_connected):
            self._client = self._instrument.accept()
        if self._client:
            self.outbox.post(self._client.send(data))


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, instrument: SimulatedInstrument) -> None:
        self._line = _Line(instrument, lambda data: self._socket.sendto(data, self._peer))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._peer = addr
        self._line.hear(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.outbox.stop()


async def _serve_socket(instrument: SimulatedInstrument, stack: contextlib.ExitStack) -> str:
    loop = asyncio.get_running_loop()
    if instrument.native_link == "udp":
        endpoint, _ = await loop.create_datagram_endpoint(
            lambda: _Datagrams(instrument), local_addr=(_HOST, 0)
        )
        stack.callback(endpoint.abort)
        return f"udp://{_HOST}:{endpoint.get_extra_info('sockname')[1]}"
    server = await loop.create_server(lambda: _Connection(instrument), _HOST, 0)
    stack.callback(server.close)
    return f"TCPIP::{_HOST}::{server.sockets[0].getsockname()[1]}::SOCKET"


async def _serve_pty(instrument: SimulatedInstrument, stack: contextlib.ExitStack) -> str:
    if sys.platform == "win32":
        raise BenchFileError("Windows has no pseudo-terminals")
    import tty

    ours, theirs = os.openpty()  # Keeping their end open lets clients come and go.
    for descriptor in (ours, theirs):
        stack.callback(os.close, descriptor)
    tty.setraw(theirs)
    os.set_blocking(ours, False)

    def send(data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # Nobody is reading.
            os.write(ours, data)

    line, loop = _Line(instrument, send), asyncio.get_running_loop()
    loop.add_reader(ours, lambda: line.hear(os.read(ours, 4096)))
    stack.callback(loop.remove_reader, ours)
    stack.callback(line.outbox.stop)
    return os.ttyname(theirs)


@contextlib.asynccontextmanager
async def serve(bench: SimulatedBench, over: Over = "tcp") -> AsyncIterator[BenchConfig]:
    """Gives the bench's configuration with the addresses at which it is listening."""
    serve_one = _serve_pty if over == "pty" else _serve_socket
    try:
        with contextlib.ExitStack() as stack:
            instruments = {
                name: config.model_copy(update={"address": await serve_one(bench.instruments[name], stack)})
                for name, config in bench.config.instruments.items()
            }
            yield bench.config.model_copy(update={"instruments": instruments})
    finally:
        await _settle()
        for instrument in bench.instruments.values():
            for client in list(instrument.clients):
                client.hang_up()
        await _settle()


async def _settle() -> None:
    """Opening or closing a socket takes the loop several turns."""
    for _ in range(3):
        await asyncio.sleep(0)


@contextlib.contextmanager
def serve_in_thread(bench: SimulatedBench, over: Over = "tcp") -> Iterator[BenchConfig]:
    """`serve`, for a caller that has a loop of its own or none."""
    listening: Future[BenchConfig] = Future()
    finished: Future[None] = Future()

    async def run() -> None:
        try:
            async with serve(bench, over) as config:
                listening.set_result(config)
                await asyncio.wrap_future(finished)
        except Exception as error:
            listening.set_exception(error)

    thread = threading.Thread(target=lambda: bench.clock.run(run()), name="simulator", daemon=True)
    thread.start()
    try:
        yield listening.result()
    finally:
        finished.set_result(None)
        thread.join()
