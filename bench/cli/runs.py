"""`cellbench runs`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli import listing
from bench.cli.common import DEFAULT_DB, Db, Json, duration, number, print_json, print_table, say
from bench.errors import InputError

if TYPE_CHECKING:
    from db.records import RunRecord
    from db.store import Store

_MOST_TRENDS = 10


class Outcome(StrEnum):
    RUNNING = "running"
    COMPLETED = "completed"
    STOPPED = "stopped"
    LIMIT = "limit"
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    IMPORTED = "imported"


_CSV_COLUMNS = (
    *("run", "name", "campaign", "cell", "channel", "sequence", "temperature_c", "source", "simulated"),
    *("outcome", "reason", "started_at", "ended_at", "duration_s", "sample_count", "capacity_ah"),
    *("measured_capacity_ah", "state_of_health", "resistance_ohm", "tags", "origin", "uuid"),
)
_TABLE_COLUMNS: dict[str, Callable[["RunRecord"], object]] = {
    "Run": lambda run: run.number,
    "Name": lambda run: run.name,
    "Campaign": lambda run: run.campaign,
    "Cell": lambda run: run.cell,
    "Sequence": lambda run: run.sequence,
    "°C": lambda run: None if run.temperature_c is None else f"{run.temperature_c:g}",
    "Started (UTC)": lambda run: f"{run.started_at:%Y-%m-%d %H:%M}",
    "Duration": lambda run: duration(run.duration_s),
    "Samples": lambda run: run.sample_count,
    "Outcome": lambda run: f"{run.outcome} (simulated)" if run.simulated else run.outcome,
    "Ah": lambda run: number(run.measured_capacity_ah, 3),
    "SOH %": lambda run: number(run.state_of_health, 1, 100),
    "mΩ": lambda run: number(run.resistance_ohm, 1, 1e3),
    "Tags": lambda run: ", ".join(run.tags) or None,
    "From": lambda run: run.origin,
}


def runs(
    named: listing.SomeRuns = None,
    campaign: listing.Campaign = None,
    cell: listing.CellName = None,
    sequence: listing.SequenceName = None,
    temperature: listing.Temperature = None,
    day: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="Only runs started on this day (UTC).")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only runs started at or after this date or time.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only runs started by the end of this date or time.")
    ] = None,
    outcome: Annotated[
        Outcome | None, typer.Option(case_sensitive=False, help="Only runs with this outcome.")
    ] = None,
    tag: listing.Tags = None,
    note: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Add this note to the runs listed.")
    ] = None,
    add_tag: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="Tag the runs listed. May be repeated.")
    ] = None,
    remove_tag: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="Take a tag off the runs listed. May be repeated.")
    ] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
    csv: listing.Csv = False,
) -> None:
    """List and filter runs. Gives their state of health, and can add notes and tags to them."""
    from db.store import Store

    listing.check_one_format(json, csv)
    given: dict[str, Any] = {
        "campaign": campaign,
        "cell": cell,
        "sequence": sequence,
        "temperature_c": temperature,
    }
    given |= {"outcome": outcome, "tags": tag, **_period(day, since, until)}
    filters = {name: value for name, value in given.items() if value is not None}
    annotating = note is not None or add_tag or remove_tag
    if annotating and not (named or filters):
        raise InputError("say which runs get the note or tag: name them, or give a filter")
    with Store(db) as store:
        found = listing.select_runs(store, named, **filters)
        if annotating:
            found = [store.annotate(run, note, add_tag or (), remove_tag or ()) for run in found]
        if json:
            print_json([listing.run_as_json(run) for run in found])
        elif csv:
            documents = (listing.run_as_json(run) | {"tags": ", ".join(run.tags)} for run in found)
            listing.print_csv(
                _CSV_COLUMNS, ([document[name] for name in _CSV_COLUMNS] for document in documents)
            )
        elif found:
            _print_runs(found)
            _print_trends(store, found)
        else:
            say("No run matches." if filters else f"{store.name} holds no runs yet.")


def _period(day: str | None, since: str | None, until: str | None) -> dict[str, Any]:
    if day is not None and (since is not None or until is not None):
        raise InputError("give either --date, or --since and --until")
    if day is not None:
        start, end = _span("--date", day)
        return {"since": start, "until": end}
    return {
        "since": None if since is None else _span("--since", since)[0],
        "until": None if until is None else _span("--until", until)[1],
    }


def _span(option: str, text: str) -> tuple[datetime, datetime]:
    """The start and end of a day, or of the second at a time of day."""
    try:
        moment = datetime.fromisoformat(text)
        start = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        is_day = len(text) <= len(date.max.isoformat())
        return start, start + (timedelta(days=1) if is_day else timedelta(seconds=1))
    except (ValueError, OverflowError):
        raise InputError(f"{option} takes a date as 2025-03-31 or 2025-03-31T14:30, not {text!r}") from None


def _print_runs(found: Sequence["RunRecord"]) -> None:
    columns = {header: list(map(cell_of, found)) for header, cell_of in _TABLE_COLUMNS.items()}
    used = {header: cells for header, cells in columns.items() if any(cell is not None for cell in cells)}
    print_table(list(used), zip(*used.values(), strict=True))


def _print_trends(store: "Store", found: Sequence["RunRecord"]) -> None:
    from bench.health import trend

    by_cell = defaultdict(list)
    for run in found:
        if run.cell is not None and run.state_of_health is not None:
            by_cell[run.cell, run.simulated].append(run)
    if len(by_cell) > _MOST_TRENDS:
        say("\nFor a cell's trend in health, give --cell.")
    elif trends := [str(each) for of_cell in by_cell.values() if (each := trend(store, of_cell))]:
        say("\n".join(["", *trends]))
    elif sum(run.cell is None and run.state_of_health is not None for run in found) > 1:
        say("\nFor a trend in health, import a cell's runs with the same --cell NAME.")
