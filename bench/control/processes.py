"""Telling whether a process of an earlier test is still there."""

import time

import psutil

from bench.errors import BenchError

Identity = tuple[int, float]
"""A process's number, and its start time, because numbers are used again."""

_PATIENCE_S = 60.0


def identify(pid: int | None = None) -> Identity:
    process = psutil.Process(pid)
    return process.pid, process.create_time()


def is_alive(identity: Identity) -> bool:
    try:
        process = psutil.Process(identity[0])
        return abs(process.create_time() - identity[1]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def wait_until_gone(identity: Identity) -> None:
    give_up_at = time.monotonic() + _PATIENCE_S
    while is_alive(identity):
        if time.monotonic() > give_up_at:
            raise BenchError(f"the run's guardian (process {identity[0]}) is still at work")
        time.sleep(0.1)
