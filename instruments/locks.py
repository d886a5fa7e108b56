"""Keeps two processes from driving one instrument. The system releases a lock when its process dies."""

import contextlib
import hashlib
import os
import re
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from instruments.addresses import Address
from instruments.errors import InstrumentBusy


def _folder() -> Path:
    """One folder for all users of the machine, which rules out a temporary folder of the user's own."""
    shared = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp")
    folder = (shared if os.access(shared, os.W_OK) else Path(tempfile.gettempdir())) / "cellbench-locks"
    with contextlib.suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder


def serial_number(identity: str) -> str | None:
    """The model and the serial number, if the identity has one that is not a placeholder."""
    fields = [field.strip(' "') for field in identity.split(",")]
    if labelled := re.search(r"(\S+) V\S+ SN:(\S+)", identity):
        fields = ["", *labelled.groups()]
    return f"{fields[1]} {fields[2]}" if len(fields) > 2 and re.search("[1-9]", fields[2]) else None


def _lock(key: str) -> BaseFileLock:
    path = _folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.lock"
    return FileLock(path, mode=0o666, thread_local=False)


def _holder_note(lock: BaseFileLock) -> Path:
    return Path(lock.lock_file).with_suffix(".pid")


def holder(address: Address) -> int | None:
    """The number of the process that is driving the instrument at this address."""
    lock = _lock(address.key)
    with contextlib.suppress(OSError, ValueError):
        if _holder_note(lock).exists():
            try:
                lock.acquire(blocking=False)
            except Timeout:
                return int(_holder_note(lock).read_text(encoding="ascii"))
            lock.release()
    return None


class InstrumentLocks:
    def __init__(self) -> None:
        self._held: dict[str, tuple[str, BaseFileLock]] = {}

    def take_address(self, name: str, address: Address) -> None:
        self._take(name, address.key)

    def take_serial_number(self, name: str, address: Address, identity: str) -> None:
        """Catches one instrument on two links, such as LAN and USB.

        Loopback is exempt: it serves emulators, whose copies often share a serial number.
        """
        if not address.is_loopback and (serial := serial_number(identity)):
            self._take(name, f"serial number {serial}")

    def release(self) -> None:
        while self._held:
            _, (_, lock) = self._held.popitem()
            with contextlib.suppress(OSError):
                _holder_note(lock).unlink()
            lock.release()

    def _take(self, name: str, key: str) -> None:
        if key in self._held:
            raise InstrumentBusy(f"{name} and {self._held[key][0]} are the same instrument")
        lock = _lock(key)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InstrumentBusy(f"{name} is in use by another Cellbench process") from None
        self._held[key] = name, lock
        with contextlib.suppress(OSError):
            _holder_note(lock).unlink(missing_ok=True)
            _holder_note(lock).write_text(str(os.getpid()), encoding="ascii")
