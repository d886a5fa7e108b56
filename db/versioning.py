"""Checks a database's format version, and migrates it when it is new or older."""

from pathlib import Path

import sqlalchemy as sa

from db import schema, views
from db.database import BULK, Database, take_turns
from db.errors import DataError

MIGRATIONS = Path(__file__).with_name("migrations")


def make_current(database: Database, create: bool) -> None:
    """Only reads, unless there is something to migrate."""
    with database.reading() as connection:
        version = _version(connection, database.name)
    if create:
        database.use_write_ahead_log()
    if version == schema.VERSION:
        return
    if version is None and not create:
        raise DataError(f"{database.name} is empty; `run`, `import` and `sync` put runs into it")

    from alembic import command, config

    settings = config.Config()
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with database.writing(BULK) as connection:
        take_turns(connection)
        if _version(connection, database.name) != schema.VERSION:
            settings.attributes["connection"] = connection
            views.drop(connection)
            command.upgrade(settings, schema.VERSION)
            views.create(connection)


def _version(connection: sa.Connection, name: str) -> str | None:
    tables = sa.inspect(connection).get_table_names()
    if not tables:
        return None
    if schema.VERSION_TABLE not in tables:
        raise DataError(f"{name} is not a Cellbench database: it holds other tables, such as {tables[0]!r}")
    version = str(connection.scalar(sa.text(f"SELECT version_num FROM {schema.VERSION_TABLE}")))
    if not version.isdecimal() or len(version) != len(schema.VERSION) or not int(version):
        raise DataError(f"{name} is corrupt: its format version reads {version!r}")
    if version > schema.VERSION:
        raise DataError(
            f"{name} was written by a newer Cellbench (format {int(version)}; this one reads up to "
            f"{int(schema.VERSION)}). Upgrade Cellbench to open it"
        )
    if version == schema.VERSION and (missing := sorted(schema.metadata.tables.keys() - set(tables))):
        raise DataError(f"{name} is corrupt: its table {missing[0]!r} is missing")
    return version
