"""The wire to a simulated instrument in this process. It waits by the clock, so time can be virtual."""

from collections import deque

from instruments.sim.instrument import Client, Reply, SimulatedInstrument
from instruments.transports.base import Transport


class InProcessTransport(Transport):
    """Like a serial line, and unlike a socket, it delivers a late reply even after it has been reopened."""

    _client: Client | None = None

    def __init__(self, instrument: SimulatedInstrument) -> None:
        self._instrument = instrument
        self._clock = instrument.clock
        self._replies: deque[Reply] = deque()

    async def open(self) -> None:
        self._client = self._instrument.accept()
        self.is_open = True

    async def write(self, data: bytes) -> None:
        self._replies.extend(self._connected().send(data))

    async def read(self, timeout_s: float) -> bytes:
        self._connected()
        wait_s = self._replies[0].ready_s - self._clock.now() if self._replies else timeout_s
        if wait_s > 0:
            await self._clock.sleep(min(wait_s, timeout_s))
            self._connected()
        return self._replies.popleft().data if self._replies and wait_s <= timeout_s else b""

    def take_unread(self) -> bytes:
        self._connected()
        data = b""
        while self._replies and self._replies[0].ready_s <= self._clock.now():
            data += self._replies.popleft().data
        return data

    async def close(self) -> None:
        self.is_open = False
        if self._client:
            self._client.hang_up()
            self._client = None

    def _connected(self) -> Client:
        if self._client:
            self._client.check_idle()
        if not (self._client and self._client.is_connected):
            raise ConnectionResetError("the connection was closed")
        return self._client
