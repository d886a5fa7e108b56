"""Telling whether a process of another test is still there, and ending it."""

import contextlib
import time

import psutil

from bench.errors import BenchError
from instruments.addresses import parse_address
from instruments.config import BenchConfig
from instruments.locks import holder

Identity = tuple[int, float]
"""A process's number, and its start time, because numbers are used again."""

_PATIENCE_S = 60.0
_STOPPING_TIME_S = 3.0


def identify(pid: int | None = None) -> Identity:
    process = psutil.Process(pid)
    return process.pid, process.create_time()


def is_alive(identity: Identity) -> bool:
    try:
        process = psutil.Process(identity[0])
        return abs(process.create_time() - identity[1]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def stop_controllers(config: BenchConfig) -> list[int]:
    """Ends the tests that hold this bench, which would keep it to themselves or switch it on again."""

    def holders() -> set[int]:
        return {pid for each in config.instruments.values() if (pid := holder(parse_address(each.address)))}

    found = holders()
    for pid in found:
        with contextlib.suppress(psutil.Error):
            psutil.Process(pid).terminate()
    give_up_at = time.monotonic() + _STOPPING_TIME_S
    while holders() and time.monotonic() < give_up_at:
        time.sleep(0.05)
    return sorted(found)


def wait_until_gone(identity: Identity) -> None:
    give_up_at = time.monotonic() + _PATIENCE_S
    while is_alive(identity):
        if time.monotonic() > give_up_at:
            raise BenchError(f"the run's guardian (process {identity[0]}) is still at work")
        time.sleep(0.1)
