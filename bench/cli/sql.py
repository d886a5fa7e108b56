"""`cellbench sql`."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import islice
from json import dumps
from typing import Annotated, Any

import typer

from bench.cli import listing
from bench.cli.common import DEFAULT_DB, Db, Json, print_table, warn
from bench.errors import InputError

_MOST_TABLE_ROWS = 10_000
_LONGEST_TIMEOUT_S = 86_400


def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One SELECT.", show_default=False)],
    timeout: Annotated[
        float, typer.Option(metavar="S", help="Give up when the next rows take longer than this.")
    ] = 60.0,
    db: Db = DEFAULT_DB,
    json: Json = False,
    csv: listing.Csv = False,
) -> None:
    """Run a read-only query.

    The views are sample_estimates, step_summary, cycle_summary and scores. The main tables are runs,
    samples, steps, events, capacities and resistances. The column `run` holds a run's number:

    cellbench sql "SELECT * FROM cycle_summary WHERE run = 1"
    """
    from db.store import Store

    listing.check_one_format(json, csv)
    if not 0 < timeout <= _LONGEST_TIMEOUT_S:
        raise InputError(f"--timeout must be above 0 and at most {_LONGEST_TIMEOUT_S} s")
    with Store(db) as store, store.query(query, timeout) as (columns, stored_rows):
        rows = ([_plain(value) for value in row] for row in stored_rows)
        if json:
            _stream_json(columns, rows)
        elif csv:
            listing.print_csv(columns, rows)
        else:
            print_table(columns, ([_short(value) for value in row] for row in islice(rows, _MOST_TABLE_ROWS)))
            if next(rows, None) is not None:
                warn(f"a table stops at {_MOST_TABLE_ROWS} rows; --csv and --json give them all")


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return value.hex() if isinstance(value, bytes) else value


def _short(value: Any) -> Any:
    """Seven digits, but a time in seconds keeps its milliseconds."""
    if not isinstance(value, float):
        return value
    return f"{value:.3f}".rstrip("0").rstrip(".") if 1e4 <= abs(value) < 1e12 else f"{value:.7g}"


def _stream_json(columns: Sequence[str], rows: Iterator[list[Any]]) -> None:
    print("[", end="")
    for position, row in enumerate(rows):
        print(
            "," if position else "",
            dumps(dict(zip(columns, row, strict=True)), default=str),
            sep="\n  ",
            end="",
        )
    print("\n]")
