"""From what the user gave for a database to an engine, and to a name that is safe to print."""

import os
import re
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import sqlalchemy as sa

from db.errors import DataError
from db.extras import require
from db.text import is_writable

_URL = re.compile(r"[A-Za-z][\w+]+://")
# A server that was set up with no locale has no encoding either, and psycopg would then return bytes.
_SERVER_DEFAULTS = {"client_encoding": "utf8", "connect_timeout": 10, "keepalives_idle": 30}
_SMALLEST_PAGE_BYTES = 512
_LOG_SHRINKS_TO_BYTES = 64 * 2**20


@dataclass(frozen=True)
class SqliteFile:
    path: Path
    name: str

    def is_same(self, other: object) -> bool:
        return isinstance(other, SqliteFile) and self.path.samefile(other.path)

    def connect(self, mode: str) -> sqlite3.Connection:
        location = quote(self.path.as_posix(), safe="/:", errors="surrogateescape")
        uri = f"file://{'' if location.startswith('/') else '/'}{location}?mode={mode}"
        if self._is_archived():
            uri += "&immutable=1"
        return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)

    def _is_archived(self) -> bool:
        """With no log there is no writer, and in a read-only folder SQLite fails to make one to read by."""
        path = self.path.resolve()
        return not os.access(path.parent, os.W_OK) and not path.with_name(f"{path.name}-wal").exists()

    def engine(self, create: bool) -> sa.Engine:
        if self.path.is_dir():
            raise DataError(f"{self.name} is a folder, not a database")
        if not create and not self.path.exists():
            raise DataError(f"{self.name} does not exist; `run`, `import` and `demo` create a database")
        if self.path.is_file() and 0 < self.path.stat().st_size < _SMALLEST_PAGE_BYTES:
            raise DataError(f"{self.name} is not a database")  # SQLite would take one byte for an empty one.
        if not self.path.parent.is_dir():
            raise DataError(f"cannot create {self.name}: its folder does not exist")
        if create and not is_writable(self.path):
            raise DataError(f"{self.name} cannot be written: it or its folder is read-only")

        def connect() -> sqlite3.Connection:
            connection = self.connect("rwc" if create else "rw")
            try:
                connection.execute("PRAGMA foreign_keys = ON")
                connection.execute("PRAGMA synchronous = FULL")
                connection.execute(f"PRAGMA journal_size_limit = {_LOG_SHRINKS_TO_BYTES}")
            except sqlite3.Error:
                connection.close()
                raise
            return connection

        return sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool, max_overflow=-1)


@dataclass(frozen=True)
class PostgresServer:
    url: sa.URL
    name: str

    def is_same(self, other: object) -> bool:
        return self == other

    def engine(self, create: bool) -> sa.Engine:
        require("psycopg", extra="postgres")
        options = {name: value for name, value in _SERVER_DEFAULTS.items() if name not in self.url.query}
        return sa.create_engine(self.url, connect_args=options, pool_pre_ping=True)


def parse(target: str | Path) -> SqliteFile | PostgresServer:
    text = str(target)
    if not _URL.match(text):
        return _file(text)
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # After a bare @ the rest of a password would be taken for the host, and be printed with it.
    if url is None or "@" in f"{url.host}{url.database if url.password else ''}":
        raise DataError(
            "the database URL is not of the form postgresql://user:password@host:port/database; "
            "write @ in a password as %40"
        )
    backend = url.get_backend_name()
    if backend == "sqlite":
        return _file(url.database or "")
    if backend not in ("postgresql", "postgres"):
        raise DataError(f"{backend} databases are not supported; give an SQLite file or a postgresql:// URL")
    name = url.set(query={}).render_as_string(hide_password=True)
    return PostgresServer(url.set(drivername="postgresql+psycopg"), name)


def _file(text: str) -> SqliteFile:
    if text in ("", ":memory:") or "\0" in text:
        raise DataError("the database must be a file or a postgresql:// URL")
    # A mistyped URL ends up here, password and all.
    name = re.sub(r"(?<=\w\w):[^:/\\@]+@", ":***@", text)
    return SqliteFile(Path(text).expanduser().absolute(), name)
