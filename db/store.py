"""The database of runs, in an SQLite file or on a PostgreSQL server."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from db import versioning
from db.database import Database
from db.extras import require
from db.live import LiveStore
from db.overview import OverviewReader
from db.query import Rows, read_only
from db.records import RunRef
from db.writing import RunWriter

if TYPE_CHECKING:
    import pandas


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

    def arrays(self, run: RunRef) -> dict[str, NDArray[Any]]:
        """A run's samples by column, then `soc_<label>` and `soc_std_<label>` from its latest comparison."""
        record = self.run(run)
        columns = dict(vars(self.samples(record, stop=record.sample_count)))
        comparison = self.latest_comparison(record)
        if comparison is None:
            return columns
        if comparison.own_reference:
            columns["soc_reference"] = self.reference(comparison, stop=record.sample_count)
        for track in comparison.tracks:
            estimates = self.estimates(track, stop=record.sample_count)
            for prefix, values in (("soc", estimates.soc), ("soc_std", estimates.soc_std)):
                column = np.full(record.sample_count, np.nan)
                column[estimates.sample_index] = values
                name = f"{prefix}_{track.label}"
                columns[f"{name}_estimate" if name in columns else name] = column
        return columns

    def frame(self, run: RunRef) -> "pandas.DataFrame":
        """`arrays` as a pandas frame."""
        return require("pandas", extra="pandas").DataFrame(self.arrays(run)).set_index("sample_index")

    def query(self, sql: str, timeout_s: float = 60.0) -> AbstractContextManager[Rows]:
        """One read-only SELECT: `with store.query(sql) as (columns, rows)`."""
        return read_only(self.database, sql, timeout_s)

    def query_frame(self, sql: str, timeout_s: float = 60.0) -> "pandas.DataFrame":
        """`query` as a pandas frame."""
        with self.query(sql, timeout_s) as (columns, rows):
            return require("pandas", extra="pandas").DataFrame(list(rows), columns=columns)

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
