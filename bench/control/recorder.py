"""The thread that stores what the control loop measures, so that a slow disk never delays the loop."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from bench.control import rescue
from bench.control.ending import Failure
from bench.control.follower import Follower
from bench.control.journal import Journal
from bench.observers import Controls
from db.errors import StoreError
from db.records import RunRecord
from db.store import Store

COMMIT_GAP_S = 0.2
PATIENCE_S = 3.0
"""How long the store may refuse samples before the test stops. They wait in memory meanwhile."""
LAST_CHANCE_S = 5.0


class Recorder:
    def __init__(self, store: Store, follower: Follower, on_failure: Callable[[Failure], None]) -> None:
        self.losses: dict[int, str] = {}
        """By run number, what became of samples that could not be stored."""
        self._store = store
        self._follower = follower
        self._on_failure = on_failure
        self._open: dict[int, tuple[Journal, Controls]] = {}
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._failing_since: float | None = None
        self._thread = threading.Thread(target=self._work, name="recorder")

    def __enter__(self) -> "Recorder":
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join()

    def open(self, run: RunRecord, controls: Controls) -> Journal:
        journal = Journal(run, self._wake)
        self._open[run.number] = (journal, controls)
        return journal

    def _work(self) -> None:
        while not self._closing.is_set():
            is_woken = self._wake.wait(2 * COMMIT_GAP_S)
            self._wake.clear()
            self._commit()
            if is_woken and not self._closing.wait(COMMIT_GAP_S) and self._wake.is_set():
                # Samples are coming fast. Starting just after one keeps this thread out of the next's way.
                self._wake.clear()
                self._wake.wait(COMMIT_GAP_S / 2)
                self._wake.set()
        give_up_at = time.monotonic() + LAST_CHANCE_S
        while not self._commit() and time.monotonic() < give_up_at:
            time.sleep(COMMIT_GAP_S)
        for journal, _ in self._open.values():
            self._give_up(journal)

    def _commit(self) -> bool:
        began = time.monotonic()
        try:
            self._write()
        except Exception as error:  # Whatever it is, this thread must live to stop the test.
            self._failing_since = self._failing_since or began
            if time.monotonic() - self._failing_since > PATIENCE_S or not isinstance(error, StoreError):
                for journal, _ in list(self._open.values()):
                    journal.is_refused = True
                self._on_failure(Failure("store", f"samples cannot be stored: {error}"))
            return False
        self._failing_since = None
        return True

    def _write(self) -> None:
        running = dict(self._open)
        if not running:
            return
        journals = [journal for journal, _ in running.values()]
        endings = [journal.ending for journal in journals]  # Read first: a closed journal gets no more.
        batches = [journal.take() for journal in journals]
        try:
            self._store.append(batches)
        except Exception:
            for journal, batch in zip(journals, batches, strict=True):
                journal.put_back(batch)
            raise
        for journal, batch in zip(journals, batches, strict=True):
            journal.stored_count += len(batch.samples)
            self._follower.stored(journal, batch)
        for journal, ending in zip(journals, endings, strict=True):
            if ending is not None:
                stop, unix_time_s = ending
                ended_at = datetime.fromtimestamp(unix_time_s, UTC)
                self._store.finish_run(journal.run, stop.outcome, str(stop), ended_at=ended_at)
                del self._open[journal.run.number]
                self._follower.ended(journal)
        for number, request, who in self._store.take_requests(list(running)):
            running[number][1](request, who)

    def _give_up(self, journal: Journal) -> None:
        batch = journal.take()
        path = rescue.keep(journal.run, batch)
        self.losses[journal.run.number] = (
            f"{len(batch.samples)} samples wait in {path} for `cellbench resume {journal.run.number}`"
            if path
            else f"the last {len(batch.samples)} samples are lost, because no disk would take them"
        )
        self._follower.ended(journal)
