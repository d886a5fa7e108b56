"""The database of runs, in an SQLite file or on a PostgreSQL server."""

from pathlib import Path
from typing import Self

from db import versioning
from db.database import Database
from db.live import LiveStore
from db.overview import OverviewReader
from db.writing import RunWriter


class Store(RunWriter, LiveStore, OverviewReader):
    """Takes a path or a URL, and migrates an older database. Threads may share one store.

    A database that is missing or empty is made only with `create`. One that is newer, foreign or corrupt
    raises DataError and is left as it is; one that is locked, full or out of reach raises StoreError.
    """

    def __init__(self, target: str | Path = "cellbench.db", create: bool = False) -> None:
        self.database = Database(target, create)
        try:
            versioning.make_current(self.database, create)
        except BaseException:
            self.close()
            raise

    @property
    def name(self) -> str:
        """The path or URL, without any password."""
        return self.database.name

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
