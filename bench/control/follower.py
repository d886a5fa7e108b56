"""The thread that follows stored samples with estimators and observers. The test never waits for it."""

import contextlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bench.control.estimation import LiveEstimation
from bench.control.job import Job
from bench.control.journal import Journal
from bench.health import assess
from bench.observers import Controls, Event, Observer, RunInfo, Update
from db.errors import StoreError
from db.records import EstimateSeries, EventRecord, RunBatch, Samples
from db.store import Store

_CHUNK_SAMPLES = 5_000
_MAX_EVENTS = 1_000
_RETRY_PAUSE_S = 0.5

log = logging.getLogger(__name__)


class _Followed:
    def __init__(self, job: Job, journal: Journal, info: RunInfo, controls: Controls) -> None:
        self.job, self.journal, self.info, self.controls = job, journal, info, controls
        self.estimation: LiveEstimation | None = None
        self.next_index = 0
        self.has_ended = False
        self.events: deque[EventRecord] = deque(maxlen=_MAX_EVENTS)
        self.steps: dict[int, str] = {}
        self.status: Mapping[str, Any] = {}
        self.reported_failures: set[str] = set()

    def updates(self, samples: Samples, series: Mapping[str, EstimateSeries]) -> Iterator[Update]:
        columns = (getattr(samples, name).tolist() for name in _UPDATE_COLUMNS)
        tracks = {
            name: (each.first_index, each.soc.tolist(), each.soc_std.tolist())
            for name, each in series.items()
        }
        status = self.status
        end_s = status["time_s"] + status["time_left_s"] if status else None
        for index, step_count, time_s, unix_time_s, charge_ah, *readings in zip(*columns, strict=True):
            if index < self.journal.run.sample_count:
                continue  # From before a resume.
            self.steps.pop(step_count - 1, None)
            voltage_v, current_a, temperature_c, ambient_c, soc_reference = map(_known, readings)
            estimates = {
                name: (soc[index - first], _known(deviation[index - first]))
                for name, (first, soc, deviation) in tracks.items()
                if index >= first and math.isfinite(soc[index - first])
            }
            yield Update(
                *(
                    time_s,
                    unix_time_s,
                    voltage_v,
                    current_a,
                    temperature_c,
                    ambient_c,
                    charge_ah,
                    soc_reference,
                ),
                step_count=step_count,
                step=self.steps.get(step_count, ""),
                paused=status.get("paused", False),
                progress=min(1.0, time_s / end_s) if end_s else 0.0,
                time_left_s=None if end_s is None else max(0.0, end_s - time_s),
                estimates=estimates,
            )


_UPDATE_COLUMNS = (
    *("sample_index", "step_count", "time_s", "unix_time_s", "charge_ah"),
    *("voltage_v", "current_a", "temperature_c", "ambient_c", "soc_reference"),
)


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


class Follower:
    def __init__(self, store: Store, observers: Sequence[Observer]) -> None:
        self._store = store
        self._observers = list(observers)
        self._followed: dict[int, _Followed] = {}
        self._unstored: dict[int, EstimateSeries] = {}
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="follower", daemon=True)

    def __enter__(self) -> "Follower":
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join()

    def follow(self, job: Job, journal: Journal, info: RunInfo, controls: Controls) -> None:
        self._followed[info.number] = _Followed(job, journal, info, controls)

    def stored(self, journal: Journal, batch: RunBatch) -> None:
        if run := self._followed.get(journal.run.number):
            run.events.extend(batch.events)
            run.steps.update({step.step_count: step.text or "" for step in batch.steps if self._observers})
            run.status = batch.status or run.status
            if batch.samples or batch.events:
                self._wake.set()

    def ended(self, journal: Journal) -> None:
        if run := self._followed.get(journal.run.number):
            run.has_ended = True
            self._wake.set()

    def _work(self) -> None:
        while True:
            self._wake.wait()
            self._wake.clear()
            is_last = self._closing
            try:
                while self._catch_up():
                    pass
            except Exception as error:  # A store that refuses is the recorder's to report.
                if not isinstance(error, StoreError):
                    log.warning("live estimates are held up: %r", error)
                time.sleep(_RETRY_PAUSE_S)
                self._wake.set()
            if is_last:
                break
        for run in list(self._followed.values()):
            self._let_go(run)

    def _catch_up(self) -> bool:
        """One chunk for every channel, and whether there may be more."""
        self._store_estimates()
        # A channel's next run waits its turn, because it may carry on from this one's estimates.
        runs = list({run.info.channel: run for run in reversed(list(self._followed.values()))}.values())
        complete = [run for run in runs if run.has_ended and run.next_index >= run.journal.stored_count]
        for run in runs:
            self._advance(run)
        self._store_estimates()
        for run in complete:
            assert run.estimation
            run.estimation.finish()
            assess(self._store, run.info.number)
            self._let_go(run)
        return bool(complete) or any(
            run.has_ended or run.next_index < run.journal.stored_count for run in runs
        )

    def _advance(self, run: _Followed) -> None:
        if run.estimation is None:
            run.estimation = LiveEstimation(self._store, run.job, run.journal)
            self._tell("started", run.info, run.controls)
        stop = min(run.journal.stored_count, run.next_index + _CHUNK_SAMPLES)
        if stop > run.next_index:
            samples = self._store.samples(run.journal.run, run.next_index, stop)
            series = run.estimation.estimate(samples)
            self._unstored |= series
            run.next_index = stop
            labels = run.estimation.labels
            by_label = {labels[track]: each for track, each in series.items()}
            for update in run.updates(samples, by_label) if self._observers else ():
                self._tell_events(run, update.time_s)
                self._tell("updated", run.info, update)
            self._report_failures(run, float(samples.time_s[-1]), float(samples.unix_time_s[-1]))
        if run.next_index >= run.journal.stored_count:
            self._tell_events(run, math.inf)

    def _report_failures(self, run: _Followed, time_s: float, unix_time_s: float) -> None:
        assert run.estimation
        for label, failure in run.estimation.failures().items():
            if label not in run.reported_failures:
                run.reported_failures.add(label)
                text = f"estimator {label} failed, and the test goes on: {failure}"
                run.journal.add_event(time_s, unix_time_s, "warning", "estimator", text)

    def _store_estimates(self) -> None:
        if self._unstored:
            self._store.append_estimates(self._unstored)
            self._unstored = {}

    def _let_go(self, run: _Followed) -> None:
        del self._followed[run.info.number]
        if run.estimation:
            with contextlib.suppress(Exception):
                run.estimation.close()
        self._tell_events(run, math.inf)
        if run.journal.ending:
            self._tell("finished", run.info, run.journal.ending[0].outcome, str(run.journal.ending[0]))

    def _tell_events(self, run: _Followed, until_s: float) -> None:
        while run.events and run.events[0].time_s <= until_s:
            event = run.events.popleft()
            unix_time_s = event.unix_time_s or 0.0
            self._tell(
                "noted", run.info, Event(event.time_s, unix_time_s, event.level, event.kind, event.message)
            )

    def _tell(self, method: str, *arguments: object) -> None:
        for observer in self._observers:
            try:
                getattr(observer, method)(*arguments)
            except Exception as error:
                log.warning("%s failed, and is told no more: %r", type(observer).__name__, error)
                self._observers = [each for each in self._observers if each is not observer]
