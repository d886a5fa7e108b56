"""Real MQTT brokers and commands on loopback, and an MQTT client that is not ours."""

import asyncio
import contextlib
import json
import shutil
import socket
import subprocess
import sys
import threading
import time

import paho.mqtt.client as paho
from amqtt.broker import Broker

from bench.observers import RunInfo, Update


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "The condition never held."
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def command(folder, *arguments):
    """`cellbench` in a process of its own, with its output in a file of the folder."""
    line = [sys.executable, "-m", "bench", *map(str, arguments)]
    with (
        (folder / f"{arguments[0]}.log").open("w") as log,
        subprocess.Popen(line, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


def run_info(channel="main", number=1):
    return RunInfo(number, f"uuid-{number}", None, channel, "cell-a", "dst", simulated=True)


def update(time_s=0.0, **changes):
    fields = {
        "unix_time_s": 1.7e9 + time_s,
        "voltage_v": 3.7,
        "current_a": -1.25,
        "temperature_c": None,
        "ambient_c": 25.0,
        "charge_ah": -0.5,
        "soc_reference": 0.8,
        "step_count": 2,
        "step": "Run dst",
        "paused": False,
        "progress": 0.25,
        "time_left_s": 90.0,
    }
    return Update(time_s=time_s, **fields | changes)


@contextlib.contextmanager
def amqtt_broker():
    port, stop = free_port(), threading.Event()
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    ready = threading.Event()

    async def serve():
        broker = Broker(config)
        await broker.start()
        ready.set()
        await asyncio.to_thread(stop.wait)
        await broker.shutdown()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    eventually(ready.is_set)
    try:
        yield port
    finally:
        stop.set()
        thread.join(30)


@contextlib.contextmanager
def mosquitto(folder, port, *settings):
    config = folder / "mosquitto.conf"
    # "user root" only keeps a broker that root started from changing to a user who cannot read the folder.
    lines = ["user root", f"listener {port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
    config.write_text("\n".join(lines) + "\n")
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: is_listening(port))
            yield process
        finally:
            process.kill()


class Listener:
    """Subscribes to everything, and again after a reconnection."""

    def __init__(self, port, prepare=lambda client: None):
        self.messages = []
        self.subscriptions = 0
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("#", qos=1)
        client.on_subscribe = lambda *_: setattr(self, "subscriptions", self.subscriptions + 1)
        client.on_message = lambda _, __, message: self.messages.append(message)
        prepare(client)
        client.connect("127.0.0.1", port)

    def __enter__(self):
        self._client.loop_start()
        eventually(lambda: self.subscriptions)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        # Without the callbacks' cycles paho is freed at once, and closes its sockets itself.
        self._client.on_connect = self._client.on_subscribe = self._client.on_message = None
        del self._client

    def send(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def payloads(self, topic):
        return [json.loads(message.payload) for message in list(self.messages) if message.topic == topic]

    def status(self, topic, state):
        return eventually(
            lambda: [item for item in self.payloads(f"{topic}/status") if item["state"] == state]
        )[-1]
