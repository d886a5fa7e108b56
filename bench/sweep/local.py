"""Workers on this machine: spawned processes, each at the end of its own pipe.

A ProcessPoolExecutor would be sent the samples again with every batch, could not be stopped in mid-batch,
and would leave its processes behind if the sweep were killed.
"""

from __future__ import annotations

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import TYPE_CHECKING, Any

from bench.errors import BenchError

if TYPE_CHECKING:
    from bench.sweep.scoring import Batch, Outcome, Results, RunData, Work

MAX_WORKERS = 60
"""Windows cannot wait on many more pipes, and the database could not keep up with them."""
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, MAX_WORKERS)


def on_cores(count: int, work: Work) -> Results:
    work = iter(work)
    first = list(itertools.islice(work, count))
    with ExitStack() as stack:
        with _one_thread_each():
            workers = [stack.enter_context(closing(_Worker())) for _ in first]
        for worker in workers:
            worker.give(*first.pop(0))
        busy: dict[Any, _Worker] = {worker.pipe: worker for worker in workers}
        while busy:
            for pipe in wait(busy):
                result = busy[pipe].take()
                if following := next(work, None):  # First, so that it works while the result is stored.
                    busy[pipe].give(*following)
                else:
                    del busy[pipe]
                yield result


class _Worker:
    _batch: Batch

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self._process.start()
        far_end.close()
        self._data: RunData | None = None

    def give(self, data: RunData, batch: Batch) -> None:
        with suppress(OSError):  # It has gone, which `take` reports.
            self.pipe.send((None if data is self._data else data, batch))
        self._data, self._batch = data, batch

    def take(self) -> tuple[Batch, list[Outcome]]:
        try:
            reply = self.pipe.recv()
        except (EOFError, OSError):
            raise BenchError(
                "a worker process ended, perhaps for lack of memory. "
                "Repeat the command to carry on, with fewer --workers if it happens again"
            ) from None
        if isinstance(reply, BenchError):
            raise reply
        return self._batch, reply

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """BLAS reads these as it loads, which in a spawned process may be before any code of ours runs."""
    before = {name: os.environ[name] for name in _THREAD_COUNTS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    try:
        yield
    finally:
        for name in _THREAD_COUNTS:
            del os.environ[name]
        os.environ.update(before)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    from bench.sweep.scoring import score_batch  # Slow, so it comes after those two.

    with suppress(EOFError, ConnectionError):
        data, batch = pipe.recv()
        while True:
            try:
                pipe.send(score_batch(data, batch))
            except BenchError as error:
                pipe.send(error)
            new_data, batch = pipe.recv()
            data = new_data or data


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
