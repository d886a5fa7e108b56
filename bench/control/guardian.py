"""The controller's end of the guardian, a second process that switches off if this one dies or hangs."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import psutil

from bench.control.processes import identify
from bench.errors import BenchError
from instruments.config import BenchConfig

BEAT_PERIOD_S = 0.25


class Guardian:
    def __init__(self, config: BenchConfig, database: str) -> None:
        self.processes = [identify()]
        """The controller's identity, and then the guardian's."""
        self._orders = {"bench": config.model_dump(mode="json"), "db": database, "controller": os.getpid()}
        self._runs: dict[str, int] = {}
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Returns once it is watching. Beats must follow within a few seconds."""
        root = str(Path(__file__).parents[2])
        # -P keeps the user's folder off the path: it may well hold a `db` or `instruments` of its own.
        program = f"import sys; sys.path.append({root!r}); from bench.control.watchman import main; main()"
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", program, "cellbench-guardian"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            **apart,
        )
        assert process.stdin
        assert process.stdout
        with process.stdout, contextlib.suppress(OSError):
            process.stdin.write(json.dumps(self._orders).encode() + b"\n")
            if process.stdout.readline().strip() == b"ready":
                with contextlib.suppress(AttributeError):  # Windows has it from Python 3.12.
                    os.set_blocking(process.stdin.fileno(), False)
                self.processes[1:] = [identify(process.pid)]
                self._process = process
                self._send({"runs": self._runs})
                return
        _end(process)
        raise BenchError("the guardian process did not start, so the test would be unprotected")

    def watch(self, channel: str, run: int) -> None:
        self._runs[channel] = run
        self._send({"runs": {channel: run}})

    async def beat(self) -> None:
        """Runs on the control loop, so it stops when that hangs. Replaces a guardian that has died."""
        while True:
            if not self._send({}):
                self.dismiss()
                await asyncio.to_thread(self.start)
            await asyncio.sleep(BEAT_PERIOD_S)

    def dismiss(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            _end(process)

    def _send(self, message: Mapping[str, Any]) -> bool:
        if self._process is None or self._process.stdin is None:
            return False
        try:
            return bool(self._process.stdin.write(json.dumps(message).encode() + b"\n"))
        except OSError:
            return False


def _end(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), process:
        # On Windows, the process that we started is only a launcher for the one that watches.
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children():
                child.kill()
        process.kill()
