"""Following benches from another machine. Anyone may publish to a broker, so nothing is taken on trust."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import unquote

import aiomqtt
from pydantic import ValidationError

from bench.errors import BenchError
from bench.mqtt import messages
from bench.mqtt.broker import Broker
from bench.mqtt.connection import connect, new_loop, retry_delays_s

MAX_PAYLOAD_BYTES = 1_000_000

_CHANNEL_PAYLOADS: dict[str, type[messages.Payload]] = {
    "sample": messages.SampleMessage,
    "estimates": messages.EstimatesMessage,
    "event": messages.EventMessage,
}


class Received(NamedTuple):
    bench: str
    kind: str
    payload: messages.Payload


def read_message(prefix: str, topic: str, payload: bytes) -> Received | None:
    """None for anything that a bench would not have sent."""
    model: type[messages.Payload]
    match topic.removeprefix(f"{prefix}/").split("/"):
        case [bench, "status" as kind]:
            model = messages.StatusMessage
        case [bench, _, kind] if kind in _CHANNEL_PAYLOADS:
            model = _CHANNEL_PAYLOADS[kind]
        case _:
            return None
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    try:
        return Received(unquote(bench), kind, model.model_validate_json(payload))
    except ValidationError:
        return None


def follow(
    broker: Broker,
    receive: Callable[[Received], None],
    warn: Callable[[str], None],
    duration_s: float | None = None,
) -> None:
    """Raises BenchError if the first connection fails. Later ones are tried again."""
    with asyncio.Runner(loop_factory=new_loop) as runner, contextlib.suppress(TimeoutError):
        runner.run(asyncio.wait_for(_follow(broker, receive, warn), duration_s))


async def _follow(broker: Broker, receive: Callable[[Received], None], warn: Callable[[str], None]) -> None:
    topics = f"{broker.prefix}/{messages.topic_level(broker.bench) if broker.bench else '+'}/#"
    delays_s, connected, junk_seen = None, False, False
    while True:
        try:
            async with connect(broker) as client:
                await client.subscribe(topics)
                delays_s, connected = retry_delays_s(), True
                async for message in client.messages:
                    topic = message.topic.value
                    if received := read_message(broker.prefix, topic, message.payload):
                        receive(received)
                    elif message.payload and not topic.endswith("/command") and not junk_seen:
                        warn(f"ignoring messages that are not Cellbench's, the first on {topic[:100]!r}")
                        junk_seen = True
        except aiomqtt.MqttError as error:
            if delays_s is None:
                raise BenchError(f"cannot connect to {broker}: {error}") from None
            if connected:
                warn(f"lost {broker}; reconnecting")
            connected = False
            await asyncio.sleep(next(delays_s))
