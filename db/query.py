"""Users' SQL, which can read the database and do nothing else."""

import re
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from typing import Any, NamedTuple

from db.address import SqliteFile
from db.database import Database, driver, first_line, is_driver_error
from db.errors import DataError

MAX_QUERY_LENGTH = 100_000
_MAX_VALUE_BYTES = 100_000_000
_ROWS_PER_FETCH = 2000
_ONLY_SELECT = "only one SELECT can be run, and it cannot change anything"

_SQLITE_READS = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_RECURSIVE}
_SQLITE_REFUSED_FUNCTIONS = {"load_extension", "fts3_tokenizer"}
_SQLITE_PRAGMAS = {"table_info", "table_xinfo", "table_list", "index_list", "index_info", "foreign_key_list"}
_SQLITE_PRAGMAS |= {"integrity_check", "quick_check"}

# A read-only transaction still lets a privileged user read files, signal processes and change settings.
# Every function that can is declared volatile.
_VOLATILE_FUNCTIONS = """
    SELECT proname FROM pg_catalog.pg_proc
    WHERE provolatile = 'v' AND lower(proname) = ANY(%s) AND NOT 'internal'::regtype::oid = ANY(proargtypes)
        AND proname !~ '^(random|clock_timestamp|pg_.*_size)$'"""


class Rows(NamedTuple):
    columns: Sequence[str]
    rows: Iterator[tuple[Any, ...]]


@contextmanager
def read_only(database: Database, query: str, timeout_s: float) -> Iterator[Rows]:
    """Rows arrive as they are asked for, and `timeout_s` bounds the wait for each two thousand."""
    if not query.strip() or len(query) > MAX_QUERY_LENGTH:
        raise DataError(f"a query needs from 1 to {MAX_QUERY_LENGTH} characters")
    if re.search("[\0\ud800-\udfff]", query):
        raise DataError("the query holds bytes that are not text")
    if isinstance(database.address, SqliteFile):
        opened = _on_sqlite(database.address, query, timeout_s)
    else:
        opened = _on_postgres(database, query, timeout_s)
    with opened as (columns, fetch):
        yield Rows(_distinct(columns), chain(fetch(), chain.from_iterable(iter(fetch, []))))


Opened = Iterator[tuple[list[str], Callable[[], list[Any]]]]


@contextmanager
def _on_sqlite(file: SqliteFile, query: str, timeout_s: float) -> Opened:
    def before_deadline(work: Callable[[], Any]) -> Any:
        deadline_s = time.monotonic() + timeout_s
        connection.set_progress_handler(lambda: time.monotonic() > deadline_s, 100_000)
        try:
            return work()
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", None)
            if code == sqlite3.SQLITE_INTERRUPT and time.monotonic() <= deadline_s:
                raise KeyboardInterrupt from None  # sqlite3 swallows it when it lands in the handler.
            if code == sqlite3.SQLITE_INTERRUPT:
                raise _too_slow(timeout_s) from error
            refused = code == sqlite3.SQLITE_AUTH
            raise _failed(error, refused) from error

    with closing(file.connect("ro")) as connection:
        connection.execute("PRAGMA query_only = ON")
        connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _MAX_VALUE_BYTES)
        connection.set_authorizer(_authorize)
        cursor = before_deadline(lambda: connection.execute(query))
        if cursor.description is None:
            raise DataError(_ONLY_SELECT)
        columns = [column[0] for column in cursor.description]
        yield columns, lambda: before_deadline(lambda: cursor.fetchmany(_ROWS_PER_FETCH))


def _authorize(action: int, first: str | None, second: str | None, *_: str | None) -> int:
    allowed = (
        action in _SQLITE_READS
        or (action == sqlite3.SQLITE_FUNCTION and second not in _SQLITE_REFUSED_FUNCTIONS)
        or (action == sqlite3.SQLITE_PRAGMA and str(first).lower() in _SQLITE_PRAGMAS)
        # SQLite asks this when it sets up json_each and its like, but writes nothing.
        or (action == sqlite3.SQLITE_UPDATE and first == "sqlite_master")
    )
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


@contextmanager
def _on_postgres(database: Database, query: str, timeout_s: float) -> Opened:
    def explained(work: Callable[[], Any]) -> Any:
        try:
            return work()
        except Exception as error:
            state = getattr(error, "sqlstate", None)
            if not is_driver_error(error) or state is None or server.closed:
                raise
            if state == "57014":
                raise _too_slow(timeout_s) from error
            raise _failed(error, refused=state in ("25006", "42601", "0A000")) from error

    with database.reading() as connection:
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {max(1, round(timeout_s * 1000))}")
        server = driver(connection)
        _refuse_volatile_functions(server, query)
        # A cursor can be declared only for a single SELECT, and the server keeps its rows until they are due.
        with server.cursor("user_query") as cursor:
            explained(lambda: cursor.execute(query))
            columns = [column.name for column in cursor.description or ()]
            yield columns, lambda: explained(lambda: cursor.fetchmany(_ROWS_PER_FETCH))


def _refuse_volatile_functions(server: Any, query: str) -> None:
    """Looks at every word, quoted or not, so that no reading of the quotes can hide a call."""
    if re.search('u&"', query, re.IGNORECASE):
        raise DataError(f"names with Unicode escapes are refused: {_ONLY_SELECT}")
    words = list(set(re.findall(r"[^\W\d][\w$]*", query.lower())))
    if found := server.execute(_VOLATILE_FUNCTIONS, [words]).fetchone():
        raise DataError(f"the function {found[0]} is refused: {_ONLY_SELECT}")


def _failed(error: Exception, refused: bool) -> DataError:
    return DataError(f"the query failed: {first_line(error)}" + (f" ({_ONLY_SELECT})" if refused else ""))


def _too_slow(timeout_s: float) -> DataError:
    return DataError(f"the query ran past its time-out of {timeout_s:g} s; narrow it with WHERE run = ...")


def _distinct(names: Sequence[str]) -> list[str]:
    distinct: dict[str, None] = {}
    for name in names:
        candidate, copy = name, 1
        while candidate in distinct:
            copy += 1
            candidate = f"{name}_{copy}"
        distinct[candidate] = None
    return list(distinct)
