"""Workers of an existing Dask cluster."""

import itertools
import logging
import pickle
import re
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from bench.errors import BenchError, InputError
from bench.sweep.scoring import Batch, Outcome, Results, Work, score_batch
from db.extras import require

PATIENCE_S = 10
"""For the scheduler to answer, and then for a first worker to join."""
BATCHES_PER_THREAD = 3

_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})/?")


class Cluster:
    def __init__(self, address: str) -> None:
        if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match[1]) < 2**16:
            raise InputError(f"--scheduler must be an address such as tcp://HOST:8786, not {address!r:.80}")
        self._address = address.rstrip("/")
        self._dask = require("distributed", extra="cluster")

    def __call__(self, work: Work) -> Results:
        with _without_logs(), self._connect() as client:
            try:
                yield from self._gather(client, work)
            except (CancelledError, OSError, self._dask.client.ClosedClientError) as error:
                raise BenchError(
                    f"lost the cluster at {self._address}. Repeat the command to carry on"
                ) from error

    def _connect(self) -> Any:
        try:
            return self._dask.Client(self._address, timeout=PATIENCE_S, set_as_default=False)
        except (OSError, TypeError, ValueError) as error:  # Dask reports missing TLS settings as a TypeError.
            raise BenchError(f"cannot reach the Dask scheduler at {self._address}: {error}") from error

    def _gather(self, client: Any, work: Work) -> Results:
        try:
            client.wait_for_workers(1, timeout=PATIENCE_S)
        except TimeoutError:
            raise BenchError(f"the Dask scheduler at {self._address} has no workers") from None
        submissions = _submit(client, work)
        room = BATCHES_PER_THREAD * max(len(_threads(client)), 1)
        running = dict(itertools.islice(submissions, room))
        finished = self._dask.as_completed(running, loop=client.loop)
        for future in finished:
            result = running.pop(future), self._outcomes(future)
            for following, batch in itertools.islice(submissions, 1):
                running[following] = batch
                finished.add(following)
            yield result

    def _outcomes(self, future: Any) -> list[Outcome]:
        try:
            return list(future.result())
        except (BenchError, CancelledError):
            raise
        except Exception as error:  # Whatever a remote machine raised.
            raise BenchError(
                f"the cluster at {self._address} failed ({type(error).__name__}: {error!s:.300}). Check that "
                "its scheduler and workers have this version of Cellbench, and repeat the command to carry on"
            ) from error


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for what it also raises."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _submit(client: Any, work: Work) -> Iterator[tuple[Any, Batch]]:
    for data, batches in itertools.groupby(work, key=lambda each: each[0]):
        # As a task, which the scheduler can run again. Scattered data would be lost with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(bytes, pickle.dumps(data), pure=False)
        # Left alone, Dask would put all of a run's batches on the one worker that has its samples.
        turns = itertools.cycle(_threads(client))
        for _, batch in batches:
            worker = next(turns, None)
            place = {"workers": [worker], "allow_other_workers": True} if worker else {}
            yield client.submit(_score_pickled, sent, pickle.dumps(batch), pure=False, **place), batch


def _threads(client: Any) -> list[str]:
    """Each worker's address, once for each of its threads, and the workers in turn."""
    counts = client.nthreads()
    rounds = range(max(counts.values(), default=0))
    return [address for turn in rounds for address, count in counts.items() if turn < count]


def _score_pickled(data: bytes, batch: bytes) -> list[Outcome]:
    """Bytes, because Dask would search any other argument for tasks, and rebuild it."""
    return score_batch(pickle.loads(data), pickle.loads(batch))
