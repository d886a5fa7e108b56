"""What the commands that list things share: filters on runs, and CSV output."""

import csv
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.common import printable
from bench.errors import InputError

if TYPE_CHECKING:
    from db.records import RunRecord
    from db.store import Store

Csv = Annotated[bool, typer.Option("--csv", help="Print the result as CSV.")]
SomeRuns = Annotated[
    list[str] | None,
    typer.Argument(metavar="[RUN]...", help="Only these runs, by number or name.", show_default=False),
]
Campaign = Annotated[str | None, typer.Option(metavar="NAME", help="Only runs of this campaign.")]
CellName = Annotated[str | None, typer.Option(metavar="NAME", help="Only runs of this cell.")]
SequenceName = Annotated[str | None, typer.Option(metavar="NAME", help="Only runs of this sequence.")]
Temperature = Annotated[float | None, typer.Option(metavar="C", help="Only runs within 0.5 °C of this.")]
Tags = Annotated[list[str] | None, typer.Option(metavar="TAG", help="Only runs with this tag. Repeatable.")]


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("give either --json or --csv")


def select_runs(store: "Store", named: Sequence[str] | None, **filters: Any) -> list["RunRecord"]:
    """The runs that pass the filters of `Store.runs`, out of those named or else out of all."""
    if not math.isfinite(filters.get("temperature_c") or 0.0):
        raise InputError("--temperature must be a finite number")
    numbers = {store.run(run).number for run in named or ()}
    return [run for run in store.runs(**filters) if not numbers or run.number in numbers]


def run_as_json(run: "RunRecord") -> dict[str, Any]:
    values = {"number": run.number} | asdict(run)
    values |= {"duration_s": run.duration_s, "state_of_health": run.state_of_health}
    return {
        name: value.isoformat() if isinstance(value, datetime) else value for name, value in values.items()
    }


def print_csv(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_csv_cell, headers))
    writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t") else text
