"""What a running test has to store, held until the recorder's thread takes it."""

import threading
import time
from collections.abc import Mapping
from typing import Any, Literal

from bench.control.ending import Stop
from db.records import EventRecord, RunBatch, RunRecord, StepRecord

MAX_BACKLOG = 5_000


class Journal:
    """A batch always holds the checkpoint that belongs to its last sample."""

    def __init__(self, run: RunRecord, wake: threading.Event) -> None:
        self.run = run
        self.next_index = run.sample_count
        self.stored_count = run.sample_count
        self.main_from_index: int | None = None
        """The first sample after the preparation."""
        self.ending: tuple[Stop, float] | None = None
        """Why the run ended, and the Unix time."""
        self.is_refused = False
        """The store has failed for too long, and the test is being stopped."""
        self._wake = wake
        self._lock = threading.Lock()
        self._samples: list[tuple[Any, ...]] = []
        self._steps: dict[int, StepRecord] = {}
        self._events: list[EventRecord] = []
        self._status: Mapping[str, Any] | None = None
        self._checkpoint: Mapping[str, Any] | None = None
        self._anchor: str | None = None

    @property
    def wants_status(self) -> bool:
        return self._status is None

    def add_pass(self, sample: tuple[Any, ...] | None, checkpoint: Mapping[str, Any]) -> None:
        """One pass of the loop. `sample` is a `db.records.Sample` without its index."""
        with self._lock:
            self._checkpoint = checkpoint
            if sample is not None:
                self._samples.append((self.next_index, *sample))
                self.next_index += 1
        if not self._wake.is_set():
            self._wake.set()

    def wait_for_store(self) -> None:
        """Virtual time can outrun the disk."""
        while self.next_index - self.stored_count > MAX_BACKLOG and not self.is_refused:
            time.sleep(0.01)

    def add_step(self, step: StepRecord) -> None:
        with self._lock:
            self._steps[step.step_count] = step

    def add_event(
        self,
        time_s: float,
        unix_time_s: float,
        level: Literal["info", "warning", "error"],
        kind: str,
        text: str,
    ) -> None:
        with self._lock:
            self._events.append(EventRecord(time_s, unix_time_s, level, kind, text))

    def set_status(self, status: Mapping[str, Any]) -> None:
        with self._lock:
            self._status = status

    def set_anchor(self, anchor: str) -> None:
        with self._lock:
            self._anchor = anchor

    def close(self, ending: Stop, unix_time_s: float) -> None:
        self.ending = (ending, unix_time_s)
        self._wake.set()

    def take(self) -> RunBatch:
        with self._lock:
            batch = RunBatch(
                self.run.number,
                self._samples,
                list(self._steps.values()),
                self._events,
                self._status,
                self._checkpoint,
                self._anchor,
            )
            self._samples, self._steps, self._events = [], {}, []
            self._status = self._checkpoint = self._anchor = None
        return batch

    def put_back(self, batch: RunBatch) -> None:
        """Returns a batch that could not be stored, ahead of what has come since."""
        with self._lock:
            self._samples[:0] = batch.samples
            self._steps = {step.step_count: step for step in batch.steps} | self._steps
            self._events[:0] = batch.events
            self._status = self._status or batch.status
            self._checkpoint = self._checkpoint or batch.checkpoint
            self._anchor = self._anchor or batch.anchor
