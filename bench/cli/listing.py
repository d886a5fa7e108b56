"""What the commands that list things share: filters on runs, and CSV output."""

import csv
import math
import sys
from collections.abc import Iterable, Sequence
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
    typer.Argument(metavar="RUN", help="Only these runs, by number or name.", show_default=False),
]
Campaign = Annotated[str | None, typer.Option(metavar="NAME", help="Only runs of this campaign.")]
CellName = Annotated[str | None, typer.Option(metavar="NAME", help="Only runs of this cell.")]
SequenceName = Annotated[str | None, typer.Option(metavar="NAME", help="Only runs of this sequence.")]
Temperature = Annotated[float | None, typer.Option(metavar="C", help="Only runs within 0.5 °C of this.")]
Tags = Annotated[
    list[str] | None, typer.Option(metavar="TAG", help="Only runs with this tag. May be repeated.")
]

_RUN_KEYS = (
    *("campaign", "cell", "channel", "sequence", "temperature_c", "source", "outcome", "reason", "status"),
    *("started_at", "ended_at", "updated_at", "duration_s", "sample_count", "first_time_s", "last_time_s"),
    *("capacity_ah", "anchor", "measured_capacity_ah", "state_of_health", "resistance_ohm"),
    *("tags", "origin", "uuid", "fingerprint"),
)


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("give either --json or --csv")


def select_runs(store: "Store", named: Sequence[str] | None, **filters: Any) -> list["RunRecord"]:
    """The runs that pass the filters of `Store.runs`, out of those named or else out of all."""
    if not math.isfinite(filters.get("temperature_c") or 0.0):
        raise InputError("--temperature must be a finite number")
    numbers = {store.run(run).number for run in named or ()}
    return [run for run in store.runs(**filters) if not numbers or run.number in numbers]


def identify(run: "RunRecord") -> dict[str, Any]:
    """How every JSON object about a run begins."""
    return {"run": run.number, "name": run.name, "simulated": run.simulated}


def run_as_json(run: "RunRecord") -> dict[str, Any]:
    values = {name: getattr(run, name) for name in _RUN_KEYS}
    return identify(run) | {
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
