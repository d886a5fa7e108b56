"""`cellbench note`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, Run, print_json, say
from bench.cli.listing import identify

if TYPE_CHECKING:
    from db.records import RunRecord
    from db.store import Store


def note(
    run: Run,
    text: Annotated[str | None, typer.Argument(metavar="TEXT", help="The note to add.")] = None,
    add_tag: Annotated[
        list[str] | None,
        typer.Option("--add-tag", "--tag", metavar="TAG", help="Tag the run. May be repeated."),
    ] = None,
    remove_tag: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="Take a tag off the run. May be repeated.")
    ] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Add a note or tags to a run, and print those that it has."""
    from db.store import Store

    with Store(db) as store:
        record = store.run(run)
        if text is not None or add_tag or remove_tag:
            record = store.annotate(record, text, add_tag or (), remove_tag or ())
        notes = notes_as_json(store, record)
    if json:
        print_json({**identify(record), "tags": record.tags, "notes": notes})
        return
    say(f"Tags of run {record.label}: {', '.join(record.tags) or 'none'}")
    print_notes(notes)


def notes_as_json(store: "Store", run: "RunRecord") -> list[dict[str, Any]]:
    return [{"created_at": each.created_at.isoformat(), "text": each.text} for each in store.notes(run)]


def print_notes(notes: list[dict[str, Any]]) -> None:
    for each in notes:
        text = each["text"].replace("\n", "\n  ")
        say(f"{each['created_at'][:16].replace('T', ' ')}  {text}")
