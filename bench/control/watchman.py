"""The guardian process. It reads the controller's beats, and takes over when they stop.

It holds no connection while the controller lives, because some instruments take one client only. For the
same reason a controller that hangs is killed first. That also keeps it from waking and switching back on.
"""

import contextlib
import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

import psutil

from bench.control.ending import UNCONFIRMED
from bench.control.signals import ENDING_SIGNALS
from instruments.clock import Clock
from instruments.config import BenchConfig
from instruments.rack import ChannelOff, emergency_off, leave_chambers_safe

SILENCE_S = 3.0
KEEP_TRYING_S = 20.0

Switched = dict[str, tuple[float, ChannelOff]]
"""By channel, the Unix time and the result of switching off."""


def main() -> None:
    for number in ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    orders = json.loads(sys.stdin.buffer.readline())
    config = BenchConfig.model_validate(orders["bench"])
    controller = psutil.Process(orders["controller"])
    messages: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(messages,), daemon=True).start()
    print("ready", flush=True)

    runs: dict[str, int] = {}
    cause = _wait_for_trouble(messages, runs)
    with contextlib.suppress(psutil.Error):
        controller.kill()
    switched, failures = _switch_off(config)
    result = f"{UNCONFIRMED}: {'; '.join(failures)}" if failures else "the guardian switched the outputs off"
    report = f"the controller {cause}; {result}"
    crier = threading.Thread(target=_announce, args=(report,), daemon=True)  # Nobody may be reading.
    crier.start()
    try:
        clock = Clock()
        report = "; ".join([report, *clock.run(leave_chambers_safe(config, clock))])
        _record(orders["db"], runs, switched, report)
    finally:
        crier.join(1.0)
        os._exit(1 if failures else 0)  # The listening thread may hold stdin, which an orderly exit needs.


def _announce(report: str) -> None:
    with contextlib.suppress(OSError):
        print(f"cellbench: {report}", file=sys.stderr, flush=True)


def _listen(messages: "queue.SimpleQueue[dict[str, Any] | None]") -> None:
    try:
        for line in sys.stdin.buffer:
            messages.put(json.loads(line))
    finally:
        messages.put(None)


def _wait_for_trouble(messages: "queue.SimpleQueue[dict[str, Any] | None]", runs: dict[str, int]) -> str:
    """What became of the controller."""
    while True:
        try:
            message = messages.get(timeout=SILENCE_S)
        except queue.Empty:
            return f"hung for {SILENCE_S:g} s and was killed"
        if message is None:
            return "died"
        runs.update(message.get("runs", {}))


def _switch_off(config: BenchConfig) -> tuple[Switched, list[str]]:
    clock = Clock()
    switched: Switched = {}
    give_up_s = clock.now() + KEEP_TRYING_S
    while True:
        began = clock.unix_time()
        report = clock.run(emergency_off(config, clock))
        for name, channel in report.channels.items():
            # An instrument that failed kept us waiting, and the others were off long before.
            if name not in switched or (channel.was_on and not switched[name][1].was_on):
                switched[name] = (began if report.failures else clock.unix_time(), channel)
        if not report.failures or clock.now() > give_up_s:
            return switched, report.failures
        time.sleep(0.2)


def _record(database: str, runs: Mapping[str, int], switched: Switched, report: str) -> None:
    """Tells `resume` until when current flowed. Imported late, to keep this process small while it waits."""
    from db.errors import DataError, StoreError
    from db.records import EventRecord, RunBatch
    from db.store import Store

    with contextlib.suppress(DataError, StoreError), Store(database) as store:
        for channel, number in runs.items():
            run = store.run(number)
            if run.ended_at is not None:
                continue
            off_at, found = switched[channel]
            checkpoint = store.checkpoint(run)
            if checkpoint and found.was_on:
                checkpoint = {**checkpoint, "found_on": [off_at, found.current_a]}
            event = EventRecord(run.last_time_s or 0.0, off_at, "error", "guardian", report)
            store.append([RunBatch(number, events=[event], checkpoint=checkpoint)])
            store.finish_run(run, "interrupted", report)
