"""A user's own estimator, run in a child process so that nothing it does can harm a test.

The two sides exchange lines of JSON. `estimators.plugin_host` is the child.
"""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.base import Estimate, Estimates, Estimator, as_samples
from estimators.errors import EstimatorError, EstimatorFailure

if TYPE_CHECKING:
    from estimators.model import CellModel

ENTRY_POINTS = "cellbench.estimators"
TIMEOUT_S = 5.0
"""For one sample. The setting `timeout_s` changes it."""
START_TIMEOUT_S = 30.0
"""Importing a large library is slow."""


def find(method: str) -> str | None:
    """The `module:Class` or absolute `file.py:Class` that a name stands for. None of its code is run."""
    place, _, name = method.rpartition(":")
    if not place:
        return next((point.value for point in entry_points(group=ENTRY_POINTS, name=method)), None)
    if not all(part.isidentifier() for part in name.split(".")):
        return None
    if place.lower().endswith(".py"):
        path = Path(place).expanduser()
        if not path.is_file():
            raise EstimatorError(f"cannot load the estimator {name}: there is no file {place}")
        return f"{path.resolve()}:{name}"
    package = place.partition(".")[0]
    if not package.isidentifier():
        return None
    if not (package in sys.modules or find_spec(package) or PathFinder.find_spec(package, [str(Path.cwd())])):
        raise EstimatorError(
            f"cannot load {method}: {package} is not a method, nor a module here or installed"
        )
    return method


def check_settings(label: str, settings: Mapping[str, Any]) -> None:
    timeout_s = settings.get("timeout_s", TIMEOUT_S)
    if not isinstance(timeout_s, int | float) or not 0 < timeout_s <= 3600:
        raise EstimatorError(f"{label}: timeout_s must be above 0 and at most 3600, not {timeout_s!r}")
    try:
        json.dumps(dict(settings), allow_nan=False)
    except (TypeError, ValueError):
        raise EstimatorError(f"{label}: settings must be finite numbers, text, lists or tables") from None


class Plugin(Estimator):
    """Raises EstimatorFailure if the class throws, stalls, exits or gives no number, and ever after."""

    def __init__(
        self,
        target: str,
        settings: Mapping[str, Any],
        *,
        initial_soc: float,
        capacity_ah: float,
        model: "CellModel | None",
    ) -> None:
        own = dict(settings)
        self._timeout_s = float(own.pop("timeout_s", TIMEOUT_S))
        self._failure: str | None = None
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        # -P, so that a file in the user's folder cannot stand in for a module that the host needs.
        command = [sys.executable, "-P", "-m", "estimators.plugin_host"]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._stop = weakref.finalize(self, _stop, self._child, os.getpid())
        threading.Thread(target=_relay, args=(self._child.stdout, self._replies), daemon=True).start()
        cell = {"initial_soc": initial_soc, "capacity_ah": capacity_ah, "model": model and model.to_json()}
        self._send("start", target, [str(Path.cwd()), *map(str, sys.path)], cell, own)
        self._receive(max(START_TIMEOUT_S, self._timeout_s))

    def step(self, time_s: float, current_a: float, voltage_v: float, temperature_c: float) -> Estimate:
        self._send("run", [[float(time_s), float(current_a), float(voltage_v), float(temperature_c)]])
        return Estimate(*self._receive(self._timeout_s)[0])

    def run(
        self, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike
    ) -> Estimates:
        samples = as_samples(time_s, current_a, voltage_v, temperature_c)
        rows: list[Estimate] = []
        if len(samples):
            self._send("run", samples.tolist())
        while len(rows) < len(samples):
            rows += map(Estimate._make, self._receive(self._timeout_s))
        names = dict.fromkeys(name for row in rows for name in row.parameters)
        soc, soc_std, predicted_v = np.array([row[:3] for row in rows]).reshape(-1, 3).T
        parameters = {name: np.array([row.parameters.get(name, np.nan) for row in rows]) for name in names}
        return Estimates(soc, soc_std, predicted_v, parameters)

    def save_state(self) -> dict[str, Any]:
        self._send("save_state")
        return dict(self._receive(self._timeout_s))

    def restore_state(self, state: Mapping[str, Any]) -> None:
        self._send("restore_state", dict(state))
        self._receive(self._timeout_s)

    def warnings(self) -> list[str]:
        if self._failure:
            return []
        self._send("warnings")
        return list(self._receive(self._timeout_s))

    def close(self) -> None:
        self._failure = self._failure or "it has been closed"
        self._stop()

    def _send(self, *request: Any) -> None:
        if self._failure:
            raise EstimatorFailure(self._failure)
        assert self._child.stdin is not None
        with contextlib.suppress(OSError):  # The child has gone, which `_receive` reports.
            self._child.stdin.write(json.dumps(request).encode() + b"\n")
            self._child.stdin.flush()

    def _receive(self, timeout_s: float) -> Any:
        try:
            line = self._replies.get(timeout=timeout_s)
            kind, value = json.loads(line) if line.endswith(b"\n") else ("failed", "its process ended")
        except queue.Empty:
            kind, value = "failed", f"it gave no answer in {timeout_s:g} s"
        if kind == "ok":
            return value
        self._failure = value
        self._stop()
        raise EstimatorError(value) if kind == "refused" else EstimatorFailure(value)


def _relay(pipe: IO[bytes], replies: "queue.SimpleQueue[bytes]") -> None:
    """A pipe cannot be read with a time-out on Windows, but a queue can."""
    with pipe:
        for line in pipe:
            replies.put(line)
    replies.put(b"")


def _stop(child: "subprocess.Popen[bytes]", owner_pid: int) -> None:
    if os.getpid() != owner_pid:  # A forked copy of us does not own it.
        return
    child.kill()
    child.wait()
    assert child.stdin is not None
    with contextlib.suppress(OSError):
        child.stdin.close()
