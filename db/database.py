"""Connections and transactions, with the drivers' errors put into ours."""

import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

from db import address
from db.errors import DataError, StoreError


class Patience(NamedTuple):
    """How long a writer waits for the lock, and how often it tries. Whoever tries most often goes first."""

    wait_s: float
    retry_s: float


LIVE = Patience(wait_s=1.0, retry_s=0.002)
ORDINARY = Patience(wait_s=10.0, retry_s=0.01)
BULK = Patience(wait_s=30.0, retry_s=0.05)

_READ_WAIT_MS = 5000
_ADVISORY_LOCK = 0x63656C6C  # Any number that all clients agree on.
_PAUSE_BETWEEN_CHUNKS_S = 0.01


class Database:
    def __init__(self, target: str | Path, create: bool) -> None:
        self.target = str(target)
        self.address = address.parse(target)
        self.name = self.address.name
        self.is_sqlite = isinstance(self.address, address.SqliteFile)
        self._engine = self.address.engine(create)
        self._chunk_ended_s = 0.0

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._our_errors(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """For several reads that must agree with each other."""
        with self.reading() as connection:
            isolate = "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            connection.exec_driver_sql(isolate)
            yield connection

    @contextmanager
    def writing(self, patience: Patience = ORDINARY) -> Iterator[sa.Connection]:
        """One transaction, which is on the disk when the block ends."""
        with self._our_errors(), self._engine.begin() as connection:
            if self.is_sqlite:
                _when_unlocked(driver(connection), "BEGIN IMMEDIATE", patience)
            else:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {round(patience.wait_s * 1000)}")
            yield connection

    @contextmanager
    def writing_chunk(self) -> Iterator[sa.Connection]:
        """One of a long job's transactions. SQLite has no queue, so a gap is left for a running test."""
        if self.is_sqlite:
            time.sleep(max(0.0, self._chunk_ended_s + _PAUSE_BETWEEN_CHUNKS_S - time.monotonic()))
        with self.writing(BULK) as connection:
            yield connection
        self._chunk_ended_s = time.monotonic()

    def use_write_ahead_log(self) -> None:
        if self.is_sqlite:
            with self.reading() as connection:
                _when_unlocked(driver(connection), "PRAGMA journal_mode = WAL", ORDINARY)

    @contextmanager
    def _our_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = error.orig if isinstance(error, sa.exc.DBAPIError) else error
            if cause is None or not is_driver_error(cause):
                raise
            raise self._explain(cause) from error

    def _explain(self, error: BaseException) -> Exception:
        cause = first_line(error)
        code = _sqlite_code(error)
        if code == sqlite3.SQLITE_NOTADB:
            return DataError(f"{self.name} is not a database, or its header is damaged")
        if code == sqlite3.SQLITE_CORRUPT:
            return DataError(f"{self.name} is corrupt: {cause}")
        if code == sqlite3.SQLITE_BUSY:
            return StoreError(f"{self.name} is locked by another program")
        if code == sqlite3.SQLITE_FULL:
            return StoreError(f"cannot write {self.name}: the disk is full")
        if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN):
            return StoreError(f"cannot use {self.name}: {cause}. The file and its folder must be writable")
        return StoreError(f"cannot use {self.name}: {cause}")


def driver(connection: sa.Connection) -> Any:
    """The sqlite3 or psycopg connection, for work in which SQLAlchemy's cost per row would tell."""
    return connection.connection.driver_connection


def take_turns(connection: sa.Connection) -> None:
    """Holds back others who call this until the transaction ends. SQLite's writers take turns anyway."""
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADVISORY_LOCK)))


def is_driver_error(error: BaseException) -> bool:
    psycopg = sys.modules.get("psycopg")
    return isinstance(error, sqlite3.Error) or (psycopg is not None and isinstance(error, psycopg.Error))


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def _sqlite_code(error: BaseException) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _when_unlocked(connection: sqlite3.Connection, statement: str, patience: Patience) -> None:
    """SQLite's own wait backs off to a try every 100 ms, and would miss the gaps that long writers leave."""
    deadline_s = time.monotonic() + patience.wait_s
    connection.execute("PRAGMA busy_timeout = 0")
    try:
        while True:
            try:
                connection.execute(statement).fetchall()
                return
            except sqlite3.OperationalError as error:
                if _sqlite_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline_s:
                    raise
            time.sleep(patience.retry_s)
    finally:
        connection.execute(f"PRAGMA busy_timeout = {_READ_WAIT_MS}")
