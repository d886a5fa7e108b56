import json
import math
import socket
import subprocess
import sys
import threading
from unittest.mock import ANY

import pytest

from bench.errors import InputError
from bench.mqtt.broker import parse_url
from bench.mqtt.following import read_message
from bench.mqtt.outbox import Message, Outbox
from bench.mqtt.publisher import Publisher
from bench.observers import Event
from db.store import Store
from tests.bench.brokers import (
    Listener,
    amqtt_broker,
    command,
    eventually,
    free_port,
    mosquitto,
    run_info,
    update,
)

RUN = run_info()


@pytest.fixture(params=["amqtt", pytest.param("mosquitto", marks=pytest.mark.full)])
def port(request, tmp_path):
    if request.param == "amqtt":
        with amqtt_broker() as port:
            yield port
    else:
        port = free_port()
        with mosquitto(tmp_path, port):
            yield port


def publisher_at(port, **options):
    return Publisher(f"mqtt://127.0.0.1:{port}/lab?bench=b1", **{"close_timeout_s": 30} | options)


def no_controls(request, who):
    raise AssertionError(request)


def test_a_run_is_published_as_documented(port):
    with Listener(port) as listener:
        with publisher_at(port) as publisher:
            publisher.started(RUN, no_controls)
            publisher.updated(RUN, update(1.0, estimates={"ekf": (0.79, 0.01), "fnn": (math.nan, None)}))
            publisher.noted(RUN, Event(1.0, 2.0, "error", "limit", "Too hot"))
            publisher.finished(RUN, "limit", "Too hot")
        listener.status("lab/b1", "offline")
        (sample,), (estimates,), (event,) = (
            eventually(lambda kind=kind: listener.payloads(f"lab/b1/main/{kind}"))
            for kind in ("sample", "estimates", "event")
        )
    assert (sample["voltage_v"], sample["current_a"], sample["temperature_c"]) == (3.7, -1.25, None)
    assert sample["run"] == vars(RUN)
    assert estimates["estimates"] == {
        "ekf": {"soc": 0.79, "soc_std": 0.01},
        "fnn": {"soc": None, "soc_std": None},
    }
    assert (event["level"], event["message"]) == ("error", "Too hot")
    with Listener(port) as late:
        status = late.status("lab/b1", "offline")
    assert (status["channels"]["main"]["state"], status["dropped_messages"]) == ("limit", 0)


def test_names_cannot_alter_topics(port):
    with Listener(port) as listener, publisher_at(port) as publisher:
        for name in ("a/b", "#", "+", "$SYS", "", "\0", "x" * 70_000):
            publisher.updated(run_info(name), update())
        topics = eventually(lambda: len(found := {m.topic for m in listener.messages}) == 8 and found)
    assert {"lab/b1/a%2Fb/sample", "lab/b1/%23/sample"} < topics
    assert all(topic.count("/") == 3 for topic in topics - {"lab/b1/status"})


def test_a_killed_bench_leaves_its_will(port):
    script = (
        "import sys; from bench.mqtt.publisher import Publisher\n"
        "with Publisher(sys.argv[1]): sys.stdin.read()"
    )
    line = [sys.executable, "-c", script, f"mqtt://127.0.0.1:{port}?bench=b1"]
    with Listener(port) as listener, subprocess.Popen(line, stdin=subprocess.PIPE) as process:
        listener.status("cellbench/b1", "online")
        process.kill()
        listener.status("cellbench/b1", "lost")
    with Listener(port) as late:
        assert late.status("cellbench/b1", "lost")["channels"] == {}


def test_only_fresh_pause_and_stop_reach_their_own_channel(port):
    requests = []
    with Listener(port) as remote:
        remote.send("lab/b1/a/command", "stop", retain=True)
        publisher = publisher_at(port, allow_control=True)
        for number, name in enumerate("ab", 1):
            publisher.started(
                run_info(name, number), lambda *asked, name=name: requests.append((name, *asked))
            )
        with publisher:
            eventually(lambda: publisher.connected)
            refused = ["continue", "skip", "start", b"\xff", "[" * 5000, '{"command": "stop", "run": 2}', "{"]
            for payload in [*refused, '{"command": "pause", "run": 1}']:
                remote.send("lab/b1/a/command", payload)
            remote.send("lab/b1/b/command", "stop")
            eventually(lambda: len(requests) >= 2)
    assert requests == [("a", "pause", "MQTT"), ("b", "stop", "MQTT")]


def test_control_is_off_unless_enabled(port):
    requests = []
    with Listener(port) as remote, publisher_at(port) as publisher:
        publisher.started(RUN, lambda *asked: requests.append(asked))
        assert remote.status("lab/b1", "online")["control"] is False
        remote.send("lab/b1/main/command", "stop")
        publisher.updated(RUN, update())
        eventually(lambda: remote.payloads("lab/b1/main/sample"))
    assert requests == []


@pytest.mark.parametrize("silent", [False, True], ids=["dead", "silent"])
def test_a_useless_broker_drops_and_counts(silent):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1] if silent else free_port()
        with publisher_at(port, queue_size=100, close_timeout_s=0.2) as publisher:
            for time_s in range(1000):
                publisher.updated(RUN, update(time_s))
            assert publisher.dropped == 900
    assert publisher.dropped == 1000
    eventually(lambda: not [thread for thread in threading.enumerate() if thread.name == "mqtt"])


def test_what_a_stalled_broker_never_confirms_counts_as_dropped():
    with socket.create_server(("127.0.0.1", 0)) as server:
        publisher = publisher_at(server.getsockname()[1], close_timeout_s=0.2)
        for time_s in range(80):
            publisher.updated(RUN, update(time_s))
        with publisher:
            link, _ = server.accept()
            for reply in (b"\x20\x02\x00\x00", b"\x40\x02\x00\x01"):  # CONNACK, and PUBACK of the status.
                link.recv(4096)
                link.sendall(reply)
            assert b"/sample" in link.recv(4096)
        with link:
            sent = b"".join(iter(lambda: link.recv(65536), b""))
    eventually(lambda: publisher.dropped == 80)
    assert not sent.endswith(b"\xe0\x00"), "A DISCONNECT would cancel the will and leave the bench online."


def test_two_processes_of_one_computer_get_their_own_topics():
    url = f"mqtt://127.0.0.1:{free_port()}"
    with Publisher(url) as first, Publisher(url) as second:
        assert first.topic != second.topic


def test_a_full_outbox_keeps_events_and_the_newest_samples():
    outbox = Outbox(3)
    event, *samples = Message("e", "", important=True), *(Message("s", str(n)) for n in range(5))
    for message in (event, *samples):
        outbox.put(message)
    outbox.put_back(outbox.take(2))
    assert (outbox.take(10), outbox.dropped) == ([event, *samples[-2:]], 3)


@pytest.mark.parametrize("password", ["s3cret", "s3cret/?#@:x", "s3cret%2F"])
def test_the_password_is_never_shown(password):
    warnings = []
    url = f"mqtt://ann:{password}@127.0.0.1:{(port := free_port())}"
    with Publisher(url, warn=warnings.append) as publisher:
        eventually(lambda: warnings)
    assert publisher.url == f"mqtt://ann@127.0.0.1:{port}/cellbench"
    assert parse_url(url).password == password.replace("%2F", "/")
    assert "s3cret" not in f"{warnings} {parse_url(url)!r} {publisher.topic}"


@pytest.mark.parametrize(
    "url",
    [
        "http://u:s3cret@localhost",
        "u:s3cret@localhost",
        "mqtt://u:s3cret",
        "mqtt://u:s3cret@",
        "mqtt://:s3cret@localhost",
        "mqtt://u:s3cret@localhost:0",
        "mqtt://u:s3cret@localhost:70000",
        "mqtt://u:s3cret@[::1",
        "mqtt://localhost/a/+",
        "mqtt://localhost/a/#",
        "mqtt://localhost/$SYS",
        "mqtt://localhost?password=s3cret",
        "mqtt://localhost?ca=ca.pem",
        "mqtts://u:s3cret@localhost?ca=missing.pem",
    ],
)
def test_bad_urls_are_refused_without_the_password(url):
    with pytest.raises(InputError, match="MQTT") as refusal:
        Publisher(url)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    "payload", [b"", b"\xff\xfe", b"null", b"[]", b"{}", b"[" * 100_000, b'{"state": 1}', b" " * 2_000_000]
)
@pytest.mark.parametrize("topic", ["lab/b/status", "lab/b/c/sample", "lab/b/c/estimates", "lab/b"])
def test_junk_is_not_a_message(topic, payload):
    assert read_message("lab", topic, payload) is None


def test_watch_follows_a_bench_through_junk(port):
    line = [sys.executable, "-m", "bench", "watch", f"mqtt://127.0.0.1:{port}/lab", "--duration", "60"]
    with (
        Listener(port) as remote,
        publisher_at(port) as publisher,
        subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as watch,
    ):
        try:
            assert watch.stdout.readline() == "b1  online\n"
            remote.send("lab/b1/main/sample", b"\xff{")
            publisher.noted(RUN, Event(61, 0, "warning", "note", "Hot\x1b[2J\nforged"))
            publisher.updated(RUN, update(62, estimates={"ekf": (0.79, 0.01)}))
            event, sample, estimates = (watch.stdout.readline().rstrip() for _ in range(3))
        finally:
            watch.kill()
        assert "ignoring" in watch.stderr.read()
    assert event == "b1/main  run 1 (simulated)  0:01:01  warning: Hot\ufffd[2J forged"
    assert "3.7000 V  -1.250 A  - °C  SOC 80.0 %  Run dst  0:01:30 left" in sample
    assert estimates.endswith("ekf 79.0 %")


def test_watch_prints_json_lines(port, cellbench):
    with publisher_at(port) as publisher:
        publisher.started(RUN, no_controls)
    outcome = cellbench("watch", f"mqtt://127.0.0.1:{port}/lab", "--json", "--duration", 1.5)
    assert json.loads(outcome.out) == {
        "bench": "b1",
        "type": "status",
        "state": "offline",
        "unix_time_s": ANY,
        "control": False,
        "dropped_messages": 0,
        "channels": {"main": ANY},
    }


def test_watch_says_why_it_cannot_start(cellbench):
    outcome = cellbench("watch", f"mqtt://ann:s3cret@127.0.0.1:{free_port()}")
    assert outcome.status == 1
    assert "cannot connect" in outcome.err
    assert "s3cret" not in outcome.err
    assert cellbench("watch", "mqtt://127.0.0.1", "--every", "nan").status == 2


@pytest.mark.full
def test_a_broker_restart_in_mid_run_loses_nothing(tmp_path):
    port, requests, warnings = free_port(), [], []
    hold = threading.Event()

    def warn(text):
        warnings.append(text)
        if "back" in text:
            hold.wait(60)  # Until the new broker has a listener.

    with publisher_at(port, allow_control=True, warn=warn) as publisher:
        publisher.started(RUN, lambda request, _: requests.append(request))
        hold.set()
        with mosquitto(tmp_path, port), Listener(port) as before:
            publisher.updated(RUN, update(0))
            eventually(lambda: before.payloads("lab/b1/main/sample"))
        hold.clear()
        eventually(lambda: not publisher.connected)
        for time_s in range(1, 200):
            publisher.updated(RUN, update(time_s))
        with mosquitto(tmp_path, port), Listener(port) as after:
            hold.set()
            eventually(lambda: len(after.payloads("lab/b1/main/sample")) >= 199)
            assert [item["time_s"] for item in after.payloads("lab/b1/main/sample")][-199:] == [
                *range(1, 200)
            ]
            assert after.status("lab/b1", "online")["channels"]["main"]["state"] == "running"
            after.send("lab/b1/main/command", "pause")
            eventually(lambda: requests == ["pause"])
    assert publisher.dropped == 0


@pytest.mark.full
def test_a_real_run_outlives_its_broker_and_is_stopped_through_it(tmp_path, cellbench):
    port = free_port()
    cellbench("init", ".")
    options = "--bench sim --cell cell.toml --real-time --no-prepare --initial-soc 0.8"
    url = f"mqtt://ann:s3cret@127.0.0.1:{port}/lab?bench=b1"
    with command(tmp_path, "run", "dst", *options.split(), "--mqtt", url, "--mqtt-control") as run:
        with mosquitto(tmp_path, port), Listener(port) as before:
            eventually(lambda: before.payloads("lab/b1/main/estimates"), 120)
        with Store("cellbench.db") as store:
            count = store.run(1).sample_count
            eventually(lambda: store.run(1).sample_count > count + 1)
        with mosquitto(tmp_path, port), Listener(port) as after:
            after.status("lab/b1", "online")
            after.send("lab/b1/main/command", "stop")
            status = after.status("lab/b1", "offline")
        run.wait(60)
    assert (status["channels"]["main"]["state"], status["dropped_messages"]) == ("stopped", 0)
    assert not [path for path in tmp_path.iterdir() if b"s3cret" in path.read_bytes()]


@pytest.mark.full
def test_tls_with_a_password_from_the_environment(tmp_path, monkeypatch):
    certificate, key, passwords, port = tmp_path / "c.pem", tmp_path / "k.pem", tmp_path / "pw", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "ann", "s3cret"], check=True)
    monkeypatch.setenv("CELLBENCH_MQTT_PASSWORD", "s3cret")
    with mosquitto(tmp_path, port, f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}"):
        with Publisher(f"mqtts://ann@127.0.0.1:{port}?ca={certificate}", close_timeout_s=30) as publisher:
            publisher.updated(RUN, update())
        assert publisher.dropped == 0
        for url, cause in [
            (f"mqtts://ann@127.0.0.1:{port}", "certificate verify failed"),
            (f"mqtts://ann:wrong@127.0.0.1:{port}?ca={certificate}", "Not authorized"),
        ]:
            warnings = []
            with Publisher(url, warn=warnings.append):
                assert cause in eventually(warnings.copy)[0]
