"""One connection to a broker, and the event loop that it needs."""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

import aiomqtt

from bench.mqtt.broker import Broker

KEEPALIVE_S = 10
REPLY_TIMEOUT_S = 5.0
IN_FLIGHT = 50
"""Messages sent and not yet acknowledged."""

_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())

P = ParamSpec("P")
T = TypeVar("T")


class _DaemonThreads(ThreadPoolExecutor):
    """aiomqtt connects in the loop's executor, and Python would wait at exit for a pool stuck there."""

    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        def call() -> None:
            try:
                future.set_result(function(*args, **kwargs))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=call, name="mqtt-connect", daemon=True).start()
        return future


def new_loop() -> asyncio.AbstractEventLoop:
    """A selector loop: aiomqtt needs `add_reader`, which Windows' default loop lacks."""
    loop = asyncio.SelectorEventLoop()
    loop.set_default_executor(_DaemonThreads())
    # A lost connection leaves aiomqtt's own futures with errors that nobody reads.
    loop.set_exception_handler(lambda _, context: _log.debug("%s", context["message"]))
    return loop


def retry_delays_s() -> Iterator[float]:
    yield from (0.2, 0.5, 1.0, 2.0)
    while True:
        yield 3.0


class _Client(aiomqtt.Client):
    def hang_up(self) -> None:
        """Close the socket without a goodbye, so that the broker publishes the will."""
        link = self._client.socket()
        if isinstance(link, socket.socket):
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            while self._client.socket() and not self._client.loop_read():
                pass  # paho closes the socket once it has read to the end.


@contextlib.asynccontextmanager
async def connect(
    broker: Broker, *, identifier: str | None = None, will: aiomqtt.Will | None = None
) -> AsyncIterator[aiomqtt.Client]:
    """Unlike aiomqtt's own context, this one cancels the will only when the block ends without an error."""
    client = _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        identifier=identifier,
        will=will,
        clean_session=True,
        keepalive=KEEPALIVE_S,
        timeout=REPLY_TIMEOUT_S,
        max_inflight_messages=IN_FLIGHT,
        max_queued_incoming_messages=10_000,
        logger=_log,
    )
    client.pending_calls_threshold = 2 * IN_FLIGHT
    try:
        yield await client.__aenter__()
        await client.__aexit__(None, None, None)
    finally:
        client.hang_up()
