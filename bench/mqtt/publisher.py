"""Publishes every channel of this process from a thread of its own, so that no broker can delay a test."""

import asyncio
import contextlib
import secrets
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import aiomqtt

from bench.mqtt import messages
from bench.mqtt.broker import parse_url
from bench.mqtt.connection import IN_FLIGHT, connect, new_loop, retry_delays_s
from bench.mqtt.messages import ChannelStatus, RunLabel, StatusMessage, topic_level
from bench.mqtt.naming import unused_bench_name
from bench.mqtt.outbox import Message, Outbox
from bench.observers import Controls, Event, Observer, RunInfo, Update

STATUS_PERIOD_S = 5.0
_POLL_PERIOD_S = 0.05
_LAST_STATUS_S = 0.5
"""The part of the time to close that is kept for the last status."""


@dataclass
class _Channel:
    run: RunInfo
    controls: Controls | None
    status: ChannelStatus


class Publisher(Observer):
    """Use it as a context manager around the test. A bad URL raises InputError at once.

    `url` is the broker's URL without its password, `topic` the root of this bench's topics, and `warn`
    is told when the broker is lost and when it is back.
    """

    def __init__(
        self,
        url: str,
        *,
        allow_control: bool = False,
        warn: Callable[[str], None] = lambda _: None,
        queue_size: int = 20_000,
        close_timeout_s: float = 2.0,
    ) -> None:
        self._broker = parse_url(url)
        self.url = str(self._broker)
        self.topic = self._topic_of(self._broker.bench or socket.gethostname())
        self.connected = False
        self._allow_control = allow_control
        self._warn = warn
        self._close_timeout_s = close_timeout_s
        self._outbox = Outbox(queue_size)
        self._channels: dict[str, _Channel] = {}
        self._status_due = 0.0
        self._flush_deadline: float | None = None
        self._claims = contextlib.ExitStack()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    @property
    def dropped(self) -> int:
        """Messages that the broker never acknowledged and that are no longer kept."""
        return self._outbox.dropped

    def __enter__(self) -> Self:
        if not self._broker.bench:
            self.topic = self._topic_of(self._claims.enter_context(unused_bench_name()))
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._flush_deadline = time.monotonic() + self._close_timeout_s - _LAST_STATUS_S
        self._thread.join(self._close_timeout_s + 0.5)
        self._outbox.close()
        self._claims.close()

    def started(self, run: RunInfo, controls: Controls) -> None:
        status = ChannelStatus(run=RunLabel.model_validate(run), state="running")
        self._channels[self._channel_topic(run)] = _Channel(run, controls, status)
        self._status_due = 0.0

    def updated(self, run: RunInfo, update: Update) -> None:
        fields = {"run": run, **vars(update)}
        self._queue(run, "sample", messages.SampleMessage.model_validate(fields))
        if update.estimates:
            fields["estimates"] = {
                label: {"soc": soc, "soc_std": soc_std} for label, (soc, soc_std) in update.estimates.items()
            }
            self._queue(run, "estimates", messages.EstimatesMessage.model_validate(fields))
        state = "paused" if update.paused else "running"
        self._set_status(
            run, state, step=update.step, progress=update.progress, time_left_s=update.time_left_s
        )

    def noted(self, run: RunInfo, event: Event) -> None:
        self._queue(run, "event", messages.EventMessage.model_validate({"run": run, **vars(event)}))

    def finished(self, run: RunInfo, outcome: str, reason: str) -> None:
        self._set_status(run, outcome, reason=reason, time_left_s=None)
        if channel := self._channels.get(self._channel_topic(run)):
            channel.controls = None

    def _topic_of(self, bench: str) -> str:
        return f"{self._broker.prefix}/{topic_level(bench)}"

    def _channel_topic(self, run: RunInfo) -> str:
        return f"{self.topic}/{topic_level(run.channel)}"

    def _queue(self, run: RunInfo, kind: str, payload: messages.Payload) -> None:
        topic = f"{self._channel_topic(run)}/{kind}"
        self._outbox.put(Message(topic, payload.model_dump_json(), important=kind == "event"))

    def _set_status(self, run: RunInfo, state: str, **fields: object) -> None:
        if channel := self._channels.get(self._channel_topic(run)):
            changed = state != channel.status.state
            channel.status = channel.status.model_copy(update={"state": state, **fields})
            if changed:
                self._status_due = 0.0

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(self._serve_until_closed())

    async def _serve_until_closed(self) -> None:
        serving = asyncio.create_task(self._stay_connected())
        while self._flush_deadline is None:
            await asyncio.sleep(_POLL_PERIOD_S)
        await asyncio.wait([serving], timeout=self._close_timeout_s)
        while serving.cancel():  # Python 3.11's wait_for, which aiomqtt uses, can swallow a cancellation.
            await asyncio.wait([serving], timeout=_POLL_PERIOD_S)

    async def _stay_connected(self) -> None:
        # With one identifier, a new connection ends the old one, whose will then cannot come after it.
        identifier = f"cellbench{secrets.token_hex(7)}"
        will = aiomqtt.Will(
            f"{self.topic}/status", StatusMessage(state="lost").model_dump_json(), qos=1, retain=True
        )
        delays_s, warned = retry_delays_s(), False
        while True:
            last_try = self._flush_deadline is not None
            try:
                async with connect(self._broker, identifier=identifier, will=will) as client:
                    await self._open(client)
                    if warned:
                        self._warn(f"MQTT: {self.url} is back; {self.dropped} messages were dropped")
                    delays_s, warned = retry_delays_s(), False
                    await self._serve(client)
                return
            except aiomqtt.MqttError as error:
                if not warned:
                    self._warn(f"MQTT: no connection to {self.url} ({error}). The test does not depend on it")
                warned = True
            finally:
                self.connected = False
            if last_try:
                return
            retry_at = time.monotonic() + next(delays_s)
            while time.monotonic() < retry_at and self._flush_deadline is None:
                await asyncio.sleep(_POLL_PERIOD_S)

    async def _open(self, client: aiomqtt.Client) -> None:
        if self._allow_control:
            await client.subscribe(f"{self.topic}/+/command", qos=1)
        await self._publish_status(client, "online")
        self.connected = True

    async def _serve(self, client: aiomqtt.Client) -> None:
        listening = asyncio.create_task(self._listen(client))
        try:
            while not self._flushed():
                if listening.done():
                    raise aiomqtt.MqttError("the broker hung up")
                if time.monotonic() >= self._status_due:
                    await self._publish_status(client, "online")
                if self._outbox:
                    await self._publish_batch(client, listening)
                else:
                    await asyncio.sleep(_POLL_PERIOD_S)
            self._outbox.close()
            await self._publish_status(client, "offline")
        finally:
            listening.cancel()

    def _flushed(self) -> bool:
        deadline = self._flush_deadline
        return deadline is not None and (not self._outbox or time.monotonic() > deadline)

    async def _publish_batch(self, client: aiomqtt.Client, listening: asyncio.Task[None]) -> None:
        batch = self._outbox.take(IN_FLIGHT)
        sends = [asyncio.create_task(client.publish(item.topic, item.payload, qos=1)) for item in batch]
        everything = asyncio.gather(*sends)
        either: list[asyncio.Future[Any]] = [everything, listening]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if everything.done():
                everything.result()
        finally:
            unconfirmed = [send.cancel() or send.cancelled() or send.exception() for send in sends]
            self._outbox.put_back([item for item, again in zip(batch, unconfirmed, strict=True) if again])

    async def _publish_status(self, client: aiomqtt.Client, state: Literal["online", "offline"]) -> None:
        self._status_due = time.monotonic() + STATUS_PERIOD_S
        status = StatusMessage(
            state=state,
            unix_time_s=time.time(),
            control=self._allow_control,
            dropped_messages=self.dropped,
            channels={channel.run.channel: channel.status for channel in list(self._channels.values())},
        )
        await client.publish(f"{self.topic}/status", status.model_dump_json(), qos=1, retain=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        """Ends when the connection does."""
        with contextlib.suppress(aiomqtt.MqttError):
            async for message in client.messages:
                # A retained command was left on the broker earlier, perhaps for another test.
                if self._allow_control and not message.retain:
                    self._obey(message.topic.value, message.payload)

    def _obey(self, topic: str, payload: bytes) -> None:
        channel = self._channels.get(topic.removesuffix("/command"))
        command = messages.read_command(payload)
        if channel and (controls := channel.controls) and command and command.is_for(channel.run):
            controls(command.command, "MQTT")
