"""Messages to one instrument, with the guarantee that a reply belongs to its query.

An exchange that does not end cleanly (a time-out, a garbled reply, a cancellation) leaves the link out of
step. The next one first asks for the instrument's identity, which no other reply resembles, and discards
everything before it. If that fails too, the connection is closed and later opened anew.

Replies come in order, but any may be lost or late, identities too. So an identity is always credited to the
oldest query that it could answer, and more are asked for until one must be younger than the doubtful query.
"""

import asyncio
import contextlib
import os
import re
from collections.abc import Callable
from typing import TypeVar

from instruments.clock import Clock
from instruments.errors import LinkError, WrongInstrument
from instruments.transports.base import MAX_REPLY_BYTES, Transport
from instruments.wire import Wire

T = TypeVar("T")
Transcript = Callable[[str], object]
"""Takes each line of a record of the wire."""

# An instrument that takes one client drops a new connection until it has noticed the end of the last.
_RECONNECT_PAUSES_S = (0.0, 0.05, 0.2)
_WAIT_AFTER_STRANGE_IDENTITY_S = 0.3
_MOST_IDENTITIES_OWED = 16  # No instrument queues more, and each can cost an exchange later.


class Link:
    def __init__(
        self, name: str, transport: Transport, wire: Wire, clock: Clock, transcript: Transcript | None = None
    ) -> None:
        self.name = name
        self.wire = wire
        self.clock = clock
        self.identity = ""
        self.connections = 0
        """How often it has been opened. After each time, the instrument may have been restarted."""
        self._transport = transport
        self._transcript = transcript
        self._lock = asyncio.Lock()
        self._read_terminator = wire.read_terminator[-1:].encode()
        self._buffer = b""
        self._in_step = False
        self._identities_owed = 0
        """How many identity queries may be answered yet."""
        self._identities_needed = 0
        """How many identities must arrive to prove that the last query's reply is no longer on its way."""
        self._not_before_s = 0.0

    async def identify(self) -> str:
        async with self._lock:
            await self._begin()
            self._in_step = True
        return self.identity

    async def write(self, command: str) -> None:
        async with self._lock:
            await self._begin()
            try:
                await self._send(command, self.wire.set_gap_s)
            except OSError as error:
                raise await self._lost(error) from error
            self._in_step = True

    async def write_ahead(self, command: str) -> None:
        """If the link is out of step, try a command without waiting to restore it. For switching off."""
        async with self._lock:
            if self._in_step:
                return
            try:
                await self._open()
                await self._send(command, self.wire.set_gap_s)
            except OSError:
                await self._transport.close()

    async def query(self, command: str, parse: Callable[[str], T], size: int | None = None) -> T:
        """`parse` rejects a garbled reply with `ValueError`. `size` is for replies with no terminator."""
        async with self._lock:
            await self._begin()
            try:
                self._identities_needed = self._identities_owed + 1
                await self._ask(command)
                deadline_s = self.clock.now() + self.wire.timeout_s
                while (reply := await self._receive(deadline_s, size)) and self._count_identity(reply):
                    pass
            except OSError as error:
                raise await self._lost(error) from error
            if reply is None:
                raise LinkError(f"{self.name}: no reply to {command} within {self.wire.timeout_s:g} s")
            try:
                if self._holds_stray_bytes():
                    raise ValueError("more than one reply")
                value = parse(reply)
            except ValueError as error:
                raise LinkError(f"{self.name}: garbled reply to {command}: {reply[:60]!a}") from error
            self._in_step, self._identities_owed, self._identities_needed = True, 0, 0
            return value

    async def close(self) -> None:
        self._in_step = False
        await self._transport.close()

    async def _begin(self) -> None:
        """Get in step, and count as out of step until the exchange has ended cleanly."""
        in_step, self._in_step = self._in_step, False
        try:
            if in_step:
                if self._not_before_s > self.clock.now():
                    await self.clock.sleep_until(self._not_before_s)
                self._buffer += self._transport.take_unread()
                if not self._holds_stray_bytes():
                    self._buffer = b""
                    return
        except OSError:
            await self._transport.close()
        await self._restore()

    async def _restore(self) -> None:
        for pause_s in _RECONNECT_PAUSES_S:
            if pause_s:
                await self.clock.sleep(pause_s)
            try:
                await self._open()
                return await self._get_in_step()
            except OSError as error:
                failure = await self._lost(error)
                if not isinstance(error, ConnectionResetError | ConnectionAbortedError | BrokenPipeError):
                    raise failure from error
        raise LinkError(f"{failure}; is another program connected to it?")

    async def _open(self) -> None:
        if not self._transport.is_open:
            await self._transport.open()
            self.connections += 1
            self._not_before_s = max(self._not_before_s, self.clock.now() + self.wire.gap_s)
            self._record("opened")

    async def _get_in_step(self) -> None:
        self._buffer = b""
        self._transport.take_unread()
        self._identities_needed = max(self._identities_needed, 1)
        suspect = None
        while self._identities_needed:
            self._identities_owed = min(self._identities_owed + 1, _MOST_IDENTITIES_OWED)
            await self._ask(self.wire.identity_query)
            if self.wire.spare_terminator and not self.identity:
                await self._terminate_if_unanswered()
            stranger = await self._await_identity()
            if stranger and stranger == suspect:
                raise WrongInstrument(f"{self.name}: its driver is not for what answers: {stranger[:100]!a}")
            if stranger and suspect:
                raise OSError(f"garbled replies to {self.wire.identity_query}: {stranger[:60]!a}")
            suspect = stranger  # Unless it is repeated, it was only a late reply.

    async def _terminate_if_unanswered(self) -> None:
        if data := await self._transport.read(_WAIT_AFTER_STRANGE_IDENTITY_S):
            self._record("<", data)
            self._buffer += data
        else:
            self._record(">", terminator := self.wire.spare_terminator.encode())
            await self._transport.write(terminator)

    async def _await_identity(self) -> str | None:
        """None once it has come. At first contact, what came in its place if that could be another's."""
        deadline_s, stranger = self.clock.now() + self.wire.timeout_s, None
        while (reply := await self._receive(deadline_s)) is not None:
            if self._count_identity(reply):
                return None
            if not self.identity and reply.isprintable() and re.search("[A-Za-z]{3}", reply):
                stranger = reply
                deadline_s = min(deadline_s, self.clock.now() + _WAIT_AFTER_STRANGE_IDENTITY_S)
        if stranger is None:
            raise TimeoutError(f"no reply to {self.wire.identity_query} within {self.wire.timeout_s:g} s")
        return stranger

    def _count_identity(self, reply: str) -> bool:
        if not (self._identities_owed and self._is_identity(reply)):
            return False
        self._identities_owed -= 1
        self._identities_needed = max(0, self._identities_needed - 1)
        return True

    def _holds_stray_bytes(self) -> bool:
        """Blank lines are harmless, and so is the extra byte that ends some unterminated replies."""
        return len(self._buffer.strip()) > (0 if self._read_terminator else 1)

    def _is_identity(self, reply: str) -> bool:
        if self.identity and self._read_terminator:
            return self.identity in reply
        clean = reply if self._read_terminator else re.sub(r"[^ -~]$", "", reply)  # A Korad adds a junk byte.
        if not re.search(self.wire.identity, clean, re.I):
            return False
        if not self.identity and clean.isascii() and clean.isprintable():
            self.identity = clean
            self.wire = self.wire.for_model(self.wire, clean)
        return bool(self.identity)

    async def _ask(self, query: str) -> None:
        await self._send(query, 0.0)
        if self.wire.read_delay_s:
            await self.clock.sleep(self.wire.read_delay_s)

    async def _send(self, message: str, pause_after_s: float) -> None:
        wire = self.wire
        if not (message.isascii() and message.isprintable()):
            raise ValueError(f"{self.name}: {message!a} is not one line of ASCII")
        if self._not_before_s > self.clock.now():
            await self.clock.sleep_until(self._not_before_s)
        data = (wire.prefix + message + wire.write_terminator).encode()
        self._record(">", data)
        try:
            await self._transport.write(data)
        finally:
            self._not_before_s = self.clock.now() + max(wire.gap_s, pause_after_s)

    async def _receive(self, deadline_s: float, size: int | None = None) -> str | None:
        """The next reply, or None at the deadline."""
        while (reply := self._take_reply(size)) is None:
            wait_s = deadline_s - self.clock.now()
            ends_when_quiet = bool(self._buffer) and not self._read_terminator and size is None
            if wait_s <= 0:
                return None
            data = await self._transport.read(self.wire.quiet_s if ends_when_quiet else wait_s)
            if not data and not ends_when_quiet:
                return None
            if not data:
                size = len(self._buffer)
                continue
            self._record("<", data)
            self._buffer += data
            if len(self._buffer) > MAX_REPLY_BYTES:
                raise OSError(f"a reply is longer than {MAX_REPLY_BYTES} bytes")
        self._not_before_s = self.clock.now() + self.wire.gap_s
        return reply.decode("latin-1")

    def _take_reply(self, size: int | None) -> bytes | None:
        if not self._read_terminator:
            if size is None or len(self._buffer) < size:
                return None
            reply, self._buffer = self._buffer[:size], self._buffer[size:]
            return reply
        while self._read_terminator in self._buffer:
            line, _, self._buffer = self._buffer.partition(self._read_terminator)
            if line := line.strip():
                return line
        return None

    async def _lost(self, error: OSError) -> LinkError:
        await self._transport.close()
        is_systems = isinstance(error, ConnectionError) and error.errno
        cause = os.strerror(error.errno or 0) if is_systems else str(error) or "timed out"
        self._record(f"closed: {cause}")
        return LinkError(f"{self.name}: {cause}")

    def _record(self, event: str, data: bytes | None = None) -> None:
        if self._transcript:
            line = f"{self.clock.now():.3f} {self.name} {event}"
            # A full disk or a closed file must not stand in the way of switching off.
            with contextlib.suppress(OSError, ValueError):
                self._transcript(line if data is None else f"{line} {repr(data)[2:-1]}")
