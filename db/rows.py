"""Moves rows between the database and Python, in bulk where there are many."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa

from db.database import driver
from db.records import Floats

CHUNK_ROWS = 16_384
"""As many rows as a long job writes in one transaction: some 50 ms of the lock."""

_ROWS_PER_STATEMENT = 256


def insert_many(connection: sa.Connection, table: sa.Table, rows: Sequence[Sequence[Any]]) -> None:
    """Rows hold every column, in the table's order. NaN is stored as NULL."""
    if not rows:
        return
    if connection.dialect.name == "sqlite":
        _insert_values(driver(connection), table, rows)
    else:
        _copy(driver(connection), table, rows)


def _insert_values(connection: sqlite3.Connection, table: sa.Table, rows: Sequence[Sequence[Any]]) -> None:
    # executemany gives up the GIL at every row, and beside a busy thread waits 5 ms to get it back.
    # Statements of many rows do not, and halving their size keeps few enough of them to stay cached.
    width = len(table.columns)
    placeholders = f"({','.join('?' * width)})"
    size = min(_ROWS_PER_STATEMENT, connection.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // width)
    done = 0
    while done < len(rows):
        while done + size > len(rows):
            size //= 2
        statement = f"INSERT INTO {table.name} VALUES {','.join([placeholders] * size)}"
        connection.execute(statement, list(chain.from_iterable(rows[done : done + size])))
        done += size


def _copy(connection: Any, table: sa.Table, rows: Sequence[Sequence[Any]]) -> None:
    types = {int: "int4", float: "float8", bytes: "bytea"}
    with connection.cursor() as cursor, cursor.copy(f"COPY {table.name} FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types([types[column.type.python_type] for column in table.columns])
        for row in rows:
            copy.write_row([value if value == value else None for value in row])


def select_range(
    connection: sa.Connection, table: sa.Table, columns: Sequence[str], owner: int, start: int, stop: int
) -> Iterable[tuple[Any, ...]]:
    """An owner's rows of a long table, in order, from position `start` to just before `stop`."""
    owner_column, position = table.primary_key.columns.keys()
    mark, options = ("?", {}) if connection.dialect.name == "sqlite" else ("%s", {"binary": True})
    query = (
        f"SELECT {', '.join(columns)} FROM {table.name} "
        f"WHERE {owner_column} = {mark} AND {position} >= {mark} AND {position} < {mark} ORDER BY {position}"
    )
    cursor = driver(connection).execute(query, (int(owner), int(start), int(stop)), **options)
    return cursor.fetchall() if options else cursor  # type: ignore[no-any-return]


def select_columns(
    connection: sa.Connection, table: sa.Table, columns: Sequence[str], owner: int, start: int, stop: int
) -> dict[str, Floats]:
    """`select_range` as arrays, with NaN for NULL."""
    rows = select_range(connection, table, columns, owner, start, stop)
    matrix = np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, len(columns))
    return dict(zip(columns, np.ascontiguousarray(matrix.T), strict=True))


def insert_missing(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(_insert(connection, table).on_conflict_do_nothing(), rows)


def upsert(
    connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]], newer: str | None = None
) -> None:
    """A row replaces that of the same primary key; with `newer`, only if it is greater in that column."""
    if rows:
        insert = _insert(connection, table)
        statement = insert.on_conflict_do_update(
            index_elements=list(table.primary_key),
            set_={column.name: insert.excluded[column.name] for column in table.c if not column.primary_key},
            where=insert.excluded[newer] > table.c[newer] if newer else None,
        )
        connection.execute(statement, rows)


def _insert(connection: sa.Connection, table: sa.Table) -> Any:
    # Imported late, because PostgreSQL's dialect would add a tenth to the time that a listing takes.
    return import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)


def values_for(table: sa.Table, record: Any, **others: Any) -> dict[str, Any]:
    """Those of a dataclass's fields that the table has columns for."""
    return {part.name: getattr(record, part.name) for part in fields(record) if part.name in table.c} | others


def columns_for(table: sa.Table, record_type: Any) -> list[sa.Column[Any]]:
    return [table.c[part.name] for part in fields(record_type) if part.name in table.c]


def among(column: sa.ColumnElement[int], numbers: Sequence[int]) -> sa.ColumnElement[bool]:
    """An IN of any length: the numbers go into the statement, where parameters would be limited."""
    return column.in_(sa.bindparam(None, numbers, literal_execute=True))


def insert_one(connection: sa.Connection, table: sa.Table, values: Mapping[str, Any]) -> int:
    """Returns the key that the database gave the row."""
    key: Any = connection.execute(table.insert(), values).inserted_primary_key
    return int(key[0])


def in_chunks(records: Sequence[Any], size: int = 2000) -> Iterator[Sequence[Any]]:
    """For rows that go through SQLAlchemy, which takes longer over each than `insert_many` does."""
    return (records[start : start + size] for start in range(0, len(records), size))
