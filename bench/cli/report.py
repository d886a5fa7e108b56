"""`cellbench report`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, print_json, say
from bench.cli.listing import identify
from bench.errors import InputError


def report(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.", show_default=False),
    ],
    runs: Annotated[
        list[str] | None,
        typer.Argument(metavar="RUN", help="Runs, by number or name.", show_default=False),
    ] = None,
    campaign: Annotated[str | None, typer.Option(metavar="NAME", help="Every run of this campaign.")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Write a self-contained HTML report. It has the figures, scores and provenance of the runs."""
    from bench.report.page import write_report
    from db.store import Store

    if bool(runs) == (campaign is not None):
        raise InputError("give either runs or --campaign")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report's name must end in .html")
    with Store(db) as store:
        records = [store.run(run) for run in runs] if runs else store.campaign_runs(campaign or "")
        write_report(store, records, output, title or (campaign and f"Campaign {campaign}"))
    if json:
        distinct = {run.number: identify(run) for run in records}
        print_json({"output": output, "runs": list(distinct.values())})
    else:
        say(f"Wrote {output}")
